"""Measures contenders in alternating rounds, and prints medians, spread and ratios."""

from collections import defaultdict
from collections.abc import Callable
from operator import truediv
from statistics import median

from harness import Figures


def alternate(contenders: dict[str, Callable[[], Figures]], rounds: int) -> None:
    """The first contender is ours; each other's line ends in our figure over its own, round by round."""
    results: defaultdict[str, defaultdict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for _ in range(rounds):
        for name, measure in contenders.items():
            for figure, value in measure().items():
                results[figure][name].append(value)
    for figure, by_name in results.items():
        print(f"{figure}")
        ours = next(iter(by_name.values()))
        for rank, (name, values) in enumerate(by_name.items()):
            ratio = f"   mrs over this: {_spread(list(map(truediv, ours, values)))}" if rank else ""
            print(f"  {name:<16}{_spread(values):<32}{ratio}", flush=True)


def _spread(values: list[float]) -> str:
    return f"{_plain(median(values))} ({_plain(min(values))} to {_plain(max(values))})"


def _plain(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
