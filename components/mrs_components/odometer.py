"""Wheel ticks, and perhaps a steering angle, from a port."""

from mrs.devices.component import Device
from mrs.devices.settings import OdometerSettings


class Odometer(Device):
    Config = OdometerSettings  # type: ignore[assignment]
