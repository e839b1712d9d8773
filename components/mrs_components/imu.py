"""An inertial measurement unit, with its magnetometer or wheel counter if it has one."""

from mrs.devices.component import Device
from mrs.devices.settings import ImuSettings


class Imu(Device):
    Config = ImuSettings  # type: ignore[assignment]
