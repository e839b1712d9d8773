"""A filter's status once its reports have stopped, since the verdict of the last one holds no longer."""

from mrs_messages import FilterStatus


def without_position(status: FilterStatus, advice: str) -> FilterStatus:
    changes = {
        "mode": "coasting" if status.mode == "aided" else status.mode,
        "health": "unusable",
        "faults": ("no_position",),
        "advice": status.advice | {"no_position": advice},
    }
    return status.model_copy(update=changes)
