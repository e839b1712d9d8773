"""Units that a header leaves out, told from gravity, the Earth's field and the fixes, or else asked for."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from mrs.errors import InputError
from mrs.logs.motion import GnssMotion, typical_size, vectors
from mrs.logs.tables.columns import without_unit
from mrs.logs.tables.units import unit_names
from mrs.table import Table, row_count
from mrs.units import STANDARD_GRAVITY_M_S2
from mrs_messages.fields import ACCEL, GYRO, MAG

log = logging.getLogger(__name__)

Fixes = Callable[[], Table | None]
Guess = Callable[[Table, list[str], Fixes], str | None]
_EARTH_FIELD_UT = 45.0


def with_units(chunks: Iterable[Table], topic: str, fixes: Fixes, source: Path | str) -> Iterator[Table]:
    """The chunks, with this topic's columns of no stated unit in ours. The first chunk decides."""
    scales: dict[str, float] | None = None
    for chunk in chunks:
        if scales is None:
            scales = {}
            for quantity, names, guess in _GUESSES.get(topic, ()):
                bare = [without_unit(name) for name in names]
                if "time_s" in chunk and all(name in chunk for name in bare):
                    unit = guess(chunk, bare, fixes) if row_count(chunk) else next(iter(unit_names(quantity)))
                    scales |= dict.fromkeys(names, _scale(quantity, unit, bare[0], source))
        yield chunk | {name: chunk[without_unit(name)] * scale for name, scale in scales.items()}


def _scale(quantity: str, unit: str | None, column: str, source: Path | str) -> float:
    units = unit_names(quantity)
    if unit is None:
        usual = list(units)[1]
        raise InputError(
            f"{source}: the header gives no known unit for {column}, and the drive does not show it; write "
            f"it there, as in '{column} [{usual}]', or pass `--units {quantity}={usual}` to `mrs decode` "
            f"(one of {', '.join(units)})"
        )
    log.info("%s: the header gives no unit for the %s; its numbers show %s", source, quantity, unit)
    return units[unit]


def _closest(ratio: float | None, units: Mapping[str, float], within: float) -> str | None:
    """The unit that makes 1 of `ratio`, which is what was measured over what was expected."""
    return next((u for u, scale in units.items() if ratio and 1 / within < ratio * scale < within), None)


def _accel_unit(table: Table, names: list[str], _: Fixes) -> str | None:
    """A size near 1000 is not guessed at: it may be mg, cm/s² or counts."""
    units = {unit: unit_names("accel")[unit] for unit in ("m/s2", "g")}
    return _closest(typical_size(vectors(table, names)[1]) / STANDARD_GRAVITY_M_S2, units, within=1.2)


def _mag_unit(table: Table, names: list[str], _: Fixes) -> str | None:
    units = {unit: unit_names("mag")[unit] for unit in ("uT", "nT", "T", "gauss")}
    return _closest(typical_size(vectors(table, names)[1]) / _EARTH_FIELD_UT, units, within=2.0)


def _gyro_unit(table: Table, names: list[str], fixes: Fixes) -> str | None:
    time_s, rates = vectors(table, names)
    motion = GnssMotion.of(fixes(), time_s)
    gain = float(np.linalg.norm([motion.turn_gain(time_s, rate) or 0.0 for rate in rates.T]))
    return _closest(gain, {unit: unit_names("gyro")[unit] for unit in ("rad/s", "deg/s")}, within=1.5)


def _speed_unit(table: Table, names: list[str], fixes: Fixes) -> str | None:
    time_s, speed = vectors(table, names)
    motion = GnssMotion.of(fixes(), time_s)
    if len(motion.speed_m_s) < 5:
        return None
    ratio = np.median(np.abs(motion.mean(time_s, speed[:, 0])) / motion.speed_m_s)
    return _closest(float(ratio), unit_names("speed"), within=1.07)


_GUESSES: dict[str, list[tuple[str, Sequence[str], Guess]]] = {
    "imu": [("accel", ACCEL, _accel_unit), ("gyro", GYRO, _gyro_unit)],
    "mag": [("mag", MAG, _mag_unit)],
    "odometer": [("speed", ("speed_m_s",), _speed_unit), ("speed", ("wheel_speed_m_s",), _speed_unit)],
}
