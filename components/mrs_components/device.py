"""Any device: it publishes all that its codec gives."""

from mrs.devices import component
from mrs.devices.settings import DeviceSettings


class Device(component.Device):
    Config = DeviceSettings  # type: ignore[assignment]
