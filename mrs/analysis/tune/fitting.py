"""What a candidate costs, and whether the best one holds on data that it has not seen."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from mrs.analysis.series import Array
from mrs.analysis.tune.search import ParameterSpace, Search
from mrs.analysis.tune.trials import decimated, figures, trial_runner, trials
from mrs.logs.drive import Drive
from mrs.nav.settings import EstimatorSettings
from mrs.progress import progress

Method = Literal["both", "local", "evolutionary"]
Figures = dict[str, float]

EVOLUTION_SHARE = 0.65
HONEST_WITHIN_95 = 0.9
REGULARISATION = 0.05
"""The cost of moving one parameter across its whole range, so that those which do not matter stay put."""


@dataclass(frozen=True)
class Tuning:
    """The figures and each parameter are (before, after). `keys` are the tuned ones only if `improved`."""

    keys: dict[str, Any]
    parameters: dict[str, tuple[float, float]]
    fitted: tuple[Figures, Figures]
    held_out: tuple[Figures, Figures]
    improved: bool
    evaluations: int


def tune(
    drives: Mapping[str, Drive],
    settings: EstimatorSettings,
    *,
    method: Method = "both",
    evaluations: int = 150,
    outage_s: float = 30.0,
    seed: int = 0,
    jobs: int = 1,
) -> Tuning:
    """Search for less horizontal error on the first part of each drive, and judge on the rest."""
    space = ParameterSpace(settings)
    parts = [trials(name, decimated(drive, settings), outage_s) for name, drive in drives.items()]
    fit, held_out = ([trial for part in parts for trial in part[i]] for i in (0, 1))
    fitting, judging = range(len(fit)), range(len(fit), len(fit) + len(held_out))
    settings.create(fit[0].drive.vehicle)  # refuses or compiles once, here, and not in every worker

    with trial_runner(fit + held_out, jobs) as run, progress("Tuning", evaluations) as advance:

        def score(points: Sequence[Array] | Array, numbers: range) -> Iterator[Figures]:
            candidates = [settings.model_copy(update=space.keys(point)) for point in points]
            runs = run([(number, candidate) for candidate in candidates for number in numbers])
            for _ in candidates:
                yield figures([next(runs) for _ in numbers])

        fitted: dict[bytes, Figures] = {}

        def costs(points: Array) -> Array:
            for point, found in zip(points, score(points, fitting), strict=True):
                fitted[point.tobytes()] = found
                advance(1)
            start = fitted[space.start.tobytes()]
            relative = [_relative_cost(fitted[point.tobytes()], start) for point in points]
            return relative + REGULARISATION * ((points - space.start) ** 2).sum(axis=1)

        search = Search(costs, space.start)
        if method != "local":
            search.evolve(round(evaluations * EVOLUTION_SHARE) if method == "both" else evaluations, seed)
        if method != "evolutionary":
            search.descend(evaluations)
        best = search.best
        before, after = score([space.start, best], judging)

    improved = _relative_cost(after, before) < 1
    return Tuning(
        keys=space.keys(best if improved else space.start),
        parameters={p.name: (p.start, v) for p, v in zip(space.parameters, space.values(best), strict=True)},
        fitted=(fitted[space.start.tobytes()], fitted[best.tobytes()]),
        held_out=(before, after),
        improved=improved,
        evaluations=len(search.tried),
    )


def _relative_cost(found: Figures, start: Figures) -> float:
    """RMS error as a share of the start's, raised where the stated sigmas have become less honest."""
    overconfidence = max(0.0, min(start["within_95"], HONEST_WITHIN_95) - found["within_95"])
    return (found["horizontal_rms_m"] + 1e-6) / (start["horizontal_rms_m"] + 1e-6) * (1 + overconfidence)
