"""The settings that may be tuned, as a unit cube for a search to move in."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrs.analysis.arrays import Array
from mrs.errors import InputError
from mrs.nav.settings import EstimatorSettings, Tunable

DIGITS = 3


@dataclass(frozen=True)
class Parameter:
    """A key, or one term of a key that is a table."""

    key: str
    term: str | None
    start: float
    low: float
    high: float

    @property
    def name(self) -> str:
        return self.key if self.term is None else f"{self.key}.{self.term}"


class Space:
    """Each axis runs over the logarithm of one parameter's range."""

    def __init__(self, settings: EstimatorSettings) -> None:
        self._settings = settings
        self.parameters: list[Parameter] = []
        for key, field in type(settings).model_fields.items():
            for span in (mark for mark in field.metadata if isinstance(mark, Tunable)):
                value = getattr(settings, key)
                if isinstance(value, dict):
                    # A term outside the range, such as a weight of 0 or 1, is meant so.
                    terms = [(term, at) for term, at in value.items() if span.low <= at <= span.high]
                    self.parameters += [Parameter(key, term, at, span.low, span.high) for term, at in terms]
                elif value:
                    self.parameters.append(
                        Parameter(key, None, value, min(span.low, value), max(span.high, value))
                    )
        if not self.parameters:
            raise InputError(f"the {settings.estimator} filter has no parameter to tune")
        self.start: Array = np.array([math.log(p.start / p.low, p.high / p.low) for p in self.parameters])

    def values(self, point: Array) -> list[float]:
        """The parameters at a point, rounded as they will be written: what is scored is what is used."""
        values = [
            p.start if share == start else float(f"{p.low * (p.high / p.low) ** share:.{DIGITS}g}")
            for p, share, start in zip(self.parameters, point.clip(0, 1), self.start, strict=True)
        ]
        for key in {p.key for p in self.parameters}:  # terms keep their order: small stays below large
            terms = sorted((p.start, values[at], at) for at, p in enumerate(self.parameters) if p.key == key)
            for (*_, at), value in zip(terms, sorted(value for _, value, _ in terms), strict=True):
                values[at] = value
        return values

    def keys(self, point: Array) -> dict[str, Any]:
        """The keys of `[components.filter]` at a point."""
        keys: dict[str, Any] = {}
        for p, value in zip(self.parameters, self.values(point), strict=True):
            if p.term is None:
                keys[p.key] = value
            else:
                keys.setdefault(p.key, dict(getattr(self._settings, p.key)))[p.term] = value
        return keys
