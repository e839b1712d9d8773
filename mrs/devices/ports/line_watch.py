"""What is likely wrong with a device whose port is open."""

import math

from mrs.devices.ports.address import scheme
from mrs.devices.settings import DeviceSettings

GARBLED_BYTES = 16 * 1024  # more than any one frame
GARBLED_FOR_S = 2.0


class LineWatch:
    """Tells silence, bytes that make no frames, and frames that hold nothing of use, apart."""

    def __init__(self, settings: DeviceSettings) -> None:
        self._settings = settings
        self._is_serial = scheme(settings.port) == "serial"
        self.restart(0.0)

    def restart(self, now_s: float) -> None:
        """The device has come, or come back."""
        self._heard_s = now_s
        self._unframed_bytes = 0
        self._unframed_since_s = self._useless_since_s = math.inf
        self._complaint, self._complained_s = "", -math.inf

    def hear(self, now_s: float, size: int, *, framed: bool, useful: bool) -> None:
        """One read: whether it completed a frame, and whether the device said something that we want."""
        self._heard_s = now_s
        self._unframed_bytes = 0 if framed else self._unframed_bytes + size
        self._unframed_since_s = math.inf if framed else min(self._unframed_since_s, now_s)
        self._useless_since_s = math.inf if useful else min(self._useless_since_s, now_s)

    def hear_complaint(self, now_s: float, complaint: str) -> None:
        """The decoder says why good frames give nothing. That holds only while it keeps saying so."""
        self._complaint, self._complained_s = complaint, now_s

    def silent_s(self, now_s: float) -> float:
        return now_s - self._heard_s

    def problem(self, now_s: float) -> str | None:
        port, codec, silence_s = self._settings.port, self._settings.codec, self._settings.silence_s
        if self._unframed_bytes > GARBLED_BYTES or self._heard_s - self._unframed_since_s > GARBLED_FOR_S:
            baud = f"the baud rate is probably not {self._settings.baud}, or " if self._is_serial else ""
            return f"bytes from {port} make no frames: {baud}the device does not speak {codec}"
        if self.silent_s(now_s) > silence_s:
            return (
                f"{port} is silent: check the device's power and cable, and that its output is switched on"
                f"{' (the key startup sends commands)' if not self._settings.startup else ''}"
            )
        if now_s - self._complained_s < silence_s:
            return self._complaint
        if self._heard_s - self._useless_since_s > 2 * silence_s:
            wanted = " or ".join(topic.name for topic in self._settings.measured())
            return f"{port} speaks {codec} but gives no {wanted} data: switch those messages on"
        return None
