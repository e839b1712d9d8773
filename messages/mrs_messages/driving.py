"""What a controller tells the simulated vehicle, and what that vehicle really does.

These topics are in a deployment only if a component names them, so their names stay free for users' own.
"""

from mrs_messages.base import Stamped
from mrs_messages.topics import Topic


class DriveCommand(Stamped):
    """A forward speed, and a turn rate that is positive to the right. The default is to stop."""

    speed_m_s: float = 0.0
    turn_rate_rad_s: float = 0.0


class Truth(Stamped):
    """The true state of a simulated vehicle's control point."""

    lat_deg: float
    lon_deg: float
    height_m: float
    yaw_deg: float
    speed_m_s: float
    turn_rate_rad_s: float


DRIVE_COMMAND = Topic("drive_command", DriveCommand)
TRUTH = Topic("truth", Truth)
