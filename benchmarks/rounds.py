"""Measures contenders in alternating rounds, and prints medians, spread and ratios."""

from collections import defaultdict
from collections.abc import Callable
from statistics import median

Figures = dict[str, float]


def alternate(contenders: dict[str, Callable[[], Figures]], rounds: int) -> None:
    """The first contender is ours; each other's line ends in our figure over its own."""
    results: defaultdict[str, defaultdict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for _ in range(rounds):
        for name, measure in contenders.items():
            for figure, value in measure().items():
                results[figure][name].append(value)
    for figure, by_name in results.items():
        print(f"{figure}")
        ours = median(next(iter(by_name.values())))
        for rank, (name, values) in enumerate(by_name.items()):
            ratio = f"   mrs is {ours / median(values):.3g} times this" if rank else ""
            middle, low, high = (_plain(pick(values)) for pick in (median, min, max))
            print(f"  {name:<16}{middle:>10}   ({low} to {high}){ratio}", flush=True)


def _plain(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
