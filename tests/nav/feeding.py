"""Running an estimator message by message."""

import json
import marshal

from mrs.config.vehicle import Vehicle
from mrs.nav.settings import estimator_settings
from mrs.table import to_table
from mrs_messages import GnssFix, PositionReport


def fed(estimator, messages):
    outputs = (output for message in messages for output in estimator.feed(message))
    return to_table((output for output in outputs if isinstance(output, PositionReport)), keep_empty=True)


def saved(estimator):
    """Its snapshot, as it comes back from a restart and from a state file alike."""
    snapshot = marshal.loads(marshal.dumps(estimator.snapshot()))  # makes bytes of a numpy scalar
    return json.loads(json.dumps(snapshot, allow_nan=False))


def unfiltered(vehicle=None, **keys):
    return estimator_settings({"estimator": "gnss", **keys}, "test").create(Vehicle(**vehicle or {}))


def fix(time_s, **fields):
    return GnssFix(**{"time_s": time_s, "lat_deg": 45.5, "lon_deg": 7.25, "height_m": 148.0} | fields)
