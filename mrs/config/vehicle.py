"""The tables of `vehicle.toml`, which a deployment has too."""

from typing import Literal

from pydantic import Field

from mrs.config.settings import ExistingPath, Settings

Triple = tuple[float, float, float]
Kind = Literal["car", "boat", "free"]
Grade = Literal["consumer", "industrial", "tactical", "navigation"]


class Body(Settings):
    kind: Kind = "free"


class ImuMount(Settings):
    grade: Grade = "consumer"
    offset_m: Triple = (0.0, 0.0, 0.0)
    rotation_deg: Triple = (0.0, 0.0, 0.0)
    calibration: ExistingPath | None = None


class GnssMount(Settings):
    offset_m: Triple = (0.0, 0.0, 0.0)
    heading_offset_deg: float = 0.0
    geoid_separation_m: float | None = None


class OdometerMount(Settings):
    offset_m: Triple = (0.0, 0.0, 0.0)


class Start(Settings):
    lat_deg: float = Field(ge=-90, le=90)
    lon_deg: float = Field(ge=-180, le=180)
    height_m: float = 0.0
    yaw_deg: float | None = None


class Vehicle(Settings):
    """Where the sensors are. Offsets are from the control point, forward-right-down."""

    vehicle: Body = Body()
    imu: ImuMount = ImuMount()
    gnss: GnssMount = GnssMount()
    odometer: OdometerMount | None = None
    start: Start | None = None
