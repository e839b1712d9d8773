"""A receiver's pulse per second, as the Linux kernel stamps it."""

import time
from pathlib import Path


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
