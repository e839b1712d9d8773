"""One solution measured against another."""

from collections.abc import Sequence
from typing import Any, Literal

from mrs.analysis.compare import during, errors, figure_rows, fit_offsets, summarise
from mrs.config.settings import Settings, check
from mrs.config.vehicle import Triple
from mrs.errors import InputError, blaming
from mrs.library.arguments import PathLike, as_path, is_path, plain
from mrs.library.columns import Columns, TableLike
from mrs.library.drive import Drive
from mrs.logs.plausibility import check_positions
from mrs.logs.sensors import require
from mrs.logs.solution import read_solution
from mrs.logs.tables.memory import from_memory
from mrs.table import Table, row_count

MAX_OFFSET_M = 10_000

Fit = Literal["time", "offset", "both"]


class Comparison(dict[str, Any]):
    """The figures by name, such as `horizontal_rms_m`. It prints as a table."""

    errors: Columns
    """The errors at each epoch."""

    def __repr__(self) -> str:
        lines = [
            f"A minus B at {self['samples']} epochs, from {self['start_s']:.3f} to {self['end_s']:.3f} s"
        ]
        if self["time_offset_s"]:
            lines.append(f"with {self['time_offset_s']:+.4f} s added to A's times")
        if any(self["offset_m"]):
            arm = "with B's point {:.3f} m forward, {:.3f} m right and {:.3f} m down of A's"
            lines.append(arm.format(*self["offset_m"]))
        lines += ["", f"{'':20}{'mean':>10}{'RMS':>10}{'95 %':>10}{'max':>10}"]
        for label, unit, values in figure_rows(self):
            lines.append(f"{label:16}{unit:4}" + "".join(f" {value:z9.3f}" for value in values))
        if "within_95" in self:
            share = f"{100 * self['within_95']:.1f} %"
            lines += ["", f"{share} of the horizontal errors lie inside A's own 95 % ellipse."]
        return "\n".join(lines)


class _Options(Settings):
    offset_m: Triple
    time_offset_s: float
    fit: Fit | None
    between_s: tuple[float, float] | None


def compare(
    solution: TableLike | PathLike,
    reference: TableLike | PathLike | Drive | None,
    *,
    offset_m: Sequence[float] = (0.0, 0.0, 0.0),
    time_offset_s: float = 0.0,
    fit: Fit | None = None,
    between_s: Sequence[float] | None = None,
) -> Comparison:
    """The figures of `mrs compare`: the solution (A) minus the reference (B). Each is a table or a file.

    A drive stands for its `reference`.
    `offset_m` is B's point seen from A's, forward, right and down, and `time_offset_s` is added to A's times.
    `fit` finds either or both. `between_s` is a start and an end among B's times.
    """
    given = {"offset_m": offset_m, "time_offset_s": time_offset_s, "fit": fit, "between_s": between_s}
    options = check(_Options, plain(given), "")
    if max(map(abs, options.offset_m)) > MAX_OFFSET_M:
        raise InputError(f"offset_m: should be within ±{MAX_OFFSET_M} m")
    if isinstance(reference, Drive):
        reference = reference.reference
    if reference is None:
        raise InputError("reference: it is None; for a drive that has none, compare with its gnss")
    (ours, a), (theirs, b) = _track(solution, "solution"), _track(reference, "reference")
    window = during(theirs, *options.between_s) if options.between_s else theirs
    if row_count(theirs) and not row_count(window):
        first, last = theirs["time_s"][[0, -1]]
        raise InputError(f"between_s: {b} has no row there; it runs from {first:.3f} to {last:.3f} s")
    offsets = options.model_dump(include={"offset_m", "time_offset_s"})
    with blaming(f"{a} against {b}"):
        if fit := options.fit:
            found = fit_offsets(ours, window, time=fit != "offset", lever_arm=fit != "time", **offsets)
            offsets = dict(zip(offsets, found, strict=True))
        table = errors(ours, theirs, **offsets)
    if options.between_s:
        first, last = table["time_s"][[0, -1]]
        if not row_count(table := during(table, *options.between_s)):
            raise InputError(f"between_s: no epoch lies there; the two share {first:.3f} to {last:.3f} s")
    comparison = Comparison(summarise(table) | offsets)
    comparison.errors = Columns(table)
    return comparison


def _track(data: Any, role: str) -> tuple[Table, str]:
    """The table, and what to call it in a message."""
    if is_path(data):
        return read_solution(as_path(data, role)), str(data)
    table = from_memory(data, role)
    require(table, ("time_s", "lat_deg", "lon_deg"), role)
    check_positions(table, role)
    return table, role
