"""Running an estimator message by message."""

import json
import marshal

from mrs.table import to_table


def fed(estimator, messages):
    return to_table((report for message in messages for report in estimator.feed(message)), keep_empty=True)


def saved(estimator):
    """Its snapshot, as it comes back from a restart and from a state file alike."""
    snapshot = marshal.loads(marshal.dumps(estimator.snapshot()))  # makes bytes of a numpy scalar
    return json.loads(json.dumps(snapshot, allow_nan=False))
