"""Rules that weigh a fix against dead reckoning: with hard thresholds, or by fuzzy inference."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

INPUTS = ("distance_m", "speed_m_s", "doubt_s", "sigma_m")
"""From the estimate to the fix; of the vehicle; for which fixes have been far off; the receiver's own."""
OUTPUTS = ("position", "heading")

Rule = dict[str, str]
"""A term for each of some inputs, all of which must hold, and a term of weight for each output."""
Sets = Mapping[str, Mapping[str, float]]


class Weigher(ABC):
    """Gives the share of the difference from GNSS that position and heading take up in a second."""

    def __init__(self, sets: Sets, weights: Mapping[str, float], rules: Sequence[Rule]) -> None:
        self._sets = {name: sorted((at, term) for term, at in terms.items()) for name, terms in sets.items()}
        self._weights, self._rules = weights, rules
        distances = self._sets["distance_m"]
        self.doubtful_m = distances[min(1, len(distances) - 1)][0]
        """`doubt_s` runs while fixes lie beyond the second term of distance."""

    @abstractmethod
    def weigh(self, inputs: Mapping[str, float]) -> tuple[float, float]:
        """The weights of position and heading. Both are zero if no rule holds."""


class CrispWeigher(Weigher):
    def weigh(self, inputs: Mapping[str, float]) -> tuple[float, float]:
        holds = {
            name: next((term for start, term in reversed(terms) if inputs[name] >= start), terms[0][1])
            for name, terms in self._sets.items()
        }
        for rule in self._rules:
            if all(rule.get(name, term) == term for name, term in holds.items()):
                return self._weights[rule["position"]], self._weights[rule["heading"]]
        return 0.0, 0.0


class FuzzyWeigher(Weigher):
    """Mamdani inference: AND is the minimum, OR the maximum, and the result is the centroid.

    Useful weights span decades, so their terms are triangles of one width on a logarithmic axis.
    """

    HALF_WIDTH = math.log(3)
    LEAST_WEIGHT = 1e-6
    SLICES = 64

    def weigh(self, inputs: Mapping[str, float]) -> tuple[float, float]:
        degrees = {name: memberships(terms, inputs[name]) for name, terms in self._sets.items()}
        position: dict[str, float] = {}
        heading: dict[str, float] = {}
        for rule in self._rules:
            if strength := min((degrees[n].get(rule[n], 0.0) for n in INPUTS if n in rule), default=1.0):
                for cuts, term in ((position, rule["position"]), (heading, rule["heading"])):
                    cuts[term] = max(cuts.get(term, 0.0), strength)
        weight = self._centroid(position)
        return weight, weight if heading == position else self._centroid(heading)

    def _centroid(self, cuts: Mapping[str, float]) -> float:
        """Of the union of the terms' triangles, each cut off at the strength of its strongest rule."""
        if not cuts:
            return 0.0
        peaks = [(math.log(max(self._weights[term], self.LEAST_WEIGHT)), cut) for term, cut in cuts.items()]
        low, high = min(peaks)[0] - self.HALF_WIDTH, max(peaks)[0] + self.HALF_WIDTH
        axis = [low + (high - low) * (i + 0.5) / self.SLICES for i in range(self.SLICES)]
        heights = [
            max(0.0, *(min(cut, 1 - abs(x - at) / self.HALF_WIDTH) for at, cut in peaks)) for x in axis
        ]
        return min(1.0, math.exp(sum(x * h for x, h in zip(axis, heights, strict=True)) / sum(heights)))


def memberships(peaks: Sequence[tuple[float, str]], value: float) -> dict[str, float]:
    """The terms that a value belongs to, from their sorted peaks. The first and last extend outwards."""
    below, term_below = peaks[0]
    if value > below:
        for above, term_above in peaks[1:]:
            if value < above:
                share = (value - below) / (above - below)
                return {term_below: 1 - share, term_above: share}
            below, term_below = above, term_above
    return {term_below: 1.0}
