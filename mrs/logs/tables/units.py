"""The units that people write, and what each is in ours."""

import re
import unicodedata

from mrs.units import FOOT_M, KNOT_M_S, RAD_PER_DEG, STANDARD_GRAVITY_M_S2

_SPELLINGS = {
    "time": {
        "s sec secs second seconds": 1.0,
        "ms msec millis milliseconds": 1e-3,
        "us usec micros microseconds": 1e-6,
        "ns nsec nanos nanoseconds": 1e-9,
        "min minutes": 60.0,
    },
    "gyro": {
        "rad/s rad/sec radps rps radians/s radians/second rads-1": 1.0,
        "deg/s deg/sec dps degps degrees/s degrees/sec degrees/second degs-1": RAD_PER_DEG,
        "deg/h deg/hr dph": RAD_PER_DEG / 3600,
        "mrad/s": 1e-3,
        "mdps mdeg/s": RAD_PER_DEG / 1000,
    },
    "accel": {
        "m/s2 m/s/s mps2 m/sec2": 1.0,
        "g gs": STANDARD_GRAVITY_M_S2,
        "mg": STANDARD_GRAVITY_M_S2 / 1000,
        "cm/s2": 0.01,
        "mm/s2": 0.001,
        "ft/s2": FOOT_M,
    },
    "mag": {
        "uT microtesla": 1.0,
        "nT": 1e-3,
        "mT": 1e3,
        "T tesla": 1e6,
        "gauss G Ga": 100.0,
        "mgauss mG": 0.1,
    },
    "speed": {
        "m/s mps m/sec": 1.0,
        "km/h kph kmph": 1 / 3.6,
        "mph": 0.44704,
        "kn kt kts knot knots": KNOT_M_S,
        "cm/s": 0.01,
        "mm/s": 0.001,
        "ft/s": FOOT_M,
    },
    "length": {"m meter meters metre metres": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft feet": FOOT_M},
    "angle": {
        "deg degree degrees dd degN degE": 1.0,
        "rad radians": 1 / RAD_PER_DEG,
        "degE7 e7 1e-7deg": 1e-7,
    },
    "temperature": {"degC C celsius": 1.0},
    "number": {},
}


def squashed(text: str) -> str:
    """Only the letters and digits, in one case: 'Gyro X (°/s)' and 'gyro_x_deg_s' come out the same."""
    plain = unicodedata.normalize("NFKC", text.replace("º", "°")).casefold()
    return re.sub(r"[\W_]", "", plain.replace("°", "deg").replace("μ", "u"))


SCALES = {
    quantity: {squashed(name): scale for names, scale in units.items() for name in names.split()}
    for quantity, units in _SPELLINGS.items()
}
"""For each quantity, what a number in a (squashed) unit is multiplied by."""


def unit_names(quantity: str) -> dict[str, float]:
    """The usual spelling of each of a quantity's units, with its scale."""
    return {names.split()[0]: scale for names, scale in _SPELLINGS[quantity].items()}


def is_unit(text: str) -> bool:
    return any(squashed(text) in scales for scales in SCALES.values())
