"""A GNSS receiver. It gives the system its time, and is given corrections byte for byte."""

from mrs.devices.component import Device
from mrs.devices.settings import GpsSettings
from mrs_messages import Corrections, topics


class Gps(Device):
    Config = GpsSettings  # type: ignore[assignment]
    to_device = (topics.CORRECTIONS,)

    def bytes_for(self, message: Corrections) -> bytes:
        return message.data
