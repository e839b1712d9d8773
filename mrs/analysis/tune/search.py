"""The tunable settings as a unit cube, and SciPy's searches on it: within a budget, and in batches."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from mrs.analysis.series import Array
from mrs.errors import InputError
from mrs.nav.settings import EstimatorSettings, Tunable

DIGITS = 3

Costs = Callable[[Array], Array]
"""Takes points as rows, and gives the cost of each."""

GRADIENT_STEP = 0.04
"""Wide, because gates and thresholds make the cost rough at small scales."""
SPREAD = 0.2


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


class ParameterSpace:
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


class _BudgetSpent(Exception):
    """The budget is used up."""


class Search:
    """Remembers every point tried. The result depends on the seed, and not on the number of processes."""

    def __init__(self, costs: Costs, start: Array) -> None:
        self._costs, self._start = costs, start
        self._limit = 1
        self.tried: dict[tuple[float, ...], float] = {}
        self._evaluate(start[None])

    @property
    def best(self) -> Array:
        return np.array(min(self.tried, key=self.tried.__getitem__))

    def evolve(self, until: int, seed: int) -> None:
        """Differential evolution from a population around the start, until so many points have been tried."""
        self._limit, size = until, len(self._start)
        members = int(np.clip((until - len(self.tried)) // 6, 5, max(5, 4 * size)))
        rng = np.random.default_rng(seed)
        population = (self._start + SPREAD * rng.standard_normal((members, size))).clip(0, 1)
        population[0] = self._start
        with contextlib.suppress(_BudgetSpent):
            optimize.differential_evolution(
                lambda columns: self._within_budget(columns.T), [(0, 1)] * size, init=population, seed=rng,
                vectorized=True, updating="deferred", polish=False, tol=0, maxiter=until,
            )  # fmt: skip

    def descend(self, until: int) -> None:
        """Quasi-Newton descent (SLSQP) from the best point so far, until so many points have been tried."""
        self._limit = until

        def gradient(point: Array) -> Array:
            steps = np.where(point + GRADIENT_STEP <= 1, GRADIENT_STEP, -GRADIENT_STEP)
            costs = self._within_budget(np.vstack([point, point + np.diag(steps)]))
            return (costs[1:] - costs[0]) / steps

        with contextlib.suppress(_BudgetSpent):
            optimize.minimize(
                lambda point: self._within_budget(point[None])[0], self.best, jac=gradient, method="SLSQP",
                bounds=[(0, 1)] * len(self._start), options={"ftol": 1e-4, "maxiter": until},
            )  # fmt: skip

    def _within_budget(self, points: Array) -> Array:
        costs = self._evaluate(points)
        if np.isnan(costs).any():
            raise _BudgetSpent
        return costs

    def _evaluate(self, points: Array) -> Array:
        """NaN for the points that the budget does not reach."""
        keys = [tuple(point) for point in points.tolist()]
        new = [key for key in dict.fromkeys(keys) if key not in self.tried][: self._limit - len(self.tried)]
        if new:
            self.tried.update(zip(new, self._costs(np.array(new)).tolist(), strict=True))
        return np.array([self.tried.get(key, np.nan) for key in keys])
