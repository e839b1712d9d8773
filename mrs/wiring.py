"""What a positioning system makes of a deployment's topics, of which the runtime knows only the names."""

import logging
from pathlib import Path

from mrs.logs.folder import drive_topics, drive_vehicle, open_recording
from mrs.runtime.deploy.connections import ComponentSpec
from mrs.runtime.deploy.loader import Playback
from mrs.runtime.plan import Plan
from mrs_messages.topics import GPS, MEASUREMENTS, POSITION

_IF_SHARED = {
    topic.name: "the filter will take them for one sensor, and its position may be wrong by more than its "
    "stated bound. Keep one; a device's `topics` key chooses what it publishes"
    for topic in MEASUREMENTS
} | {POSITION.name: "consumers will get their reports mixed, jumping in place and in time. Keep one"}

_log = logging.getLogger(__name__)


def warn_of_shared_topics(plan: Plan) -> None:
    """A message does not name its sender, so a listener cannot tell two publishers of a topic apart."""
    for topic, consequence in _IF_SHARED.items():
        if len(names := plan.publishers(topic)) > 1:
            _log.warning("warning: %s each publish '%s': %s", " and ".join(names), topic, consequence)


def playback(drive: Path) -> Playback:
    """What the loader needs to know to play a drive or a recording."""
    vehicle, recording = drive_vehicle(drive), open_recording(drive)
    return Playback(drive, vehicle, recording.topics if recording else drive_topics(drive), _sensed)


def _sensed(spec: ComponentSpec) -> list[str]:
    """A component that makes measurements out of others is no sensor. Sensors hear `gps` for its time."""
    measurements = {topic.name for topic in MEASUREMENTS}
    if (measurements - {GPS.name} | {POSITION.name}).intersection(spec.names(spec.subscribes)):
        return []
    return [name for name in spec.names(spec.publishes) if name in measurements]
