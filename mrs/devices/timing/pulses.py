"""Time from electrical edges: a receiver's pulse per second, and the marks that we send to it."""

import time
from pathlib import Path

from mrs.devices.ports.port import Port
from mrs.devices.timing.time_sync import Timing
from mrs.runtime.clock import Clock

PULSE_LATE_S = 3.0
MARK_PERIOD_S = 1.0


class PulseSource:
    """Tells a device's `Timing` of each edge. `problem` says why there are none."""

    def __init__(self, timing: Timing, clock: Clock) -> None:
        self.problem: str | None = None
        self._timing = timing
        self._clock = clock

    def read_pps(self, device: Path, *, has_fix: bool) -> None:
        """Take the last pulse. A receiver without a fix need not send any."""
        self.problem = None
        try:
            age_s = pulse_age_s(device)
        except OSError as error:
            self.problem = f"cannot read pulses from {device}: {error.strerror}"
            return
        if age_s is not None and 0 <= age_s < PULSE_LATE_S:
            self._timing.pulse(self._clock.now() - age_s)
        elif has_fix:
            self.problem = f"no pulses on {device}: time comes from arrivals instead"

    async def send_marks(self, port: Port, line: str) -> None:
        """Pulse the receiver's mark input, which it answers with the GNSS time of each edge."""
        try:
            while port.is_open:
                await port.set_line(line, False)
                await self._clock.sleep(MARK_PERIOD_S)
                await port.set_line(line, True)  # asserted is low, at TTL levels
                self._timing.mark(self._clock.now())
        except OSError as error:
            self.problem = f"cannot pulse {line.upper()} of {port.address}: {error.strerror}"


def pulse_age_s(device: Path) -> float | None:
    """How long ago `/dev/ppsN` last pulsed, or None if it never has. Raises OSError if it is not there.

    The kernel shows the last edge as `SECONDS.NANOSECONDS#COUNT` on the computer's clock, so no thread need
    wait for it. Any path outside /dev is read as such a file.
    """
    if device.parent == Path("/dev"):
        device = Path("/sys/class/pps", device.resolve().name, "assert")
    with device.open("rb") as file:
        stamp, _, count = file.read(64).partition(b"#")
    try:
        return time.time() - float(stamp) if int(count) else None
    except ValueError:
        return None
