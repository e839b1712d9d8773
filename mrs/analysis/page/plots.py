"""Plots against time, thinned so that a long drive stays small and no peak is lost."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mrs.analysis.page.document import Figure, Html, Page, plot_text, tag
from mrs.analysis.series import Array

AXIS_COLOURS = ("#1f6fd0", "#d9730d", "#1a9466", "#8a56c9", "#b0578d", "#6b7785")
RED, INK = "#d3342b", "#17212e"
SHADE = "rgba(240,160,30,0.12)"
BINS = 2500
"""A line keeps its lowest and its highest point in each of this many slices of time."""
DOTS = 1200
MAX_SHADES = 200
PANEL_PX, BETWEEN_PX, MARGINS_PX = 120, 34, 62

Trace = dict[str, Any]


def extremes(time: Array, values: Array, bins: int = BINS) -> Array:
    """The rows to draw, in order: each slice's lowest and highest, and one NaN where the line breaks."""
    if len(values) <= 2 * bins:
        return np.arange(len(values))
    edges = np.unique(np.searchsorted(time, np.linspace(time[0], time[-1], bins, endpoint=False)))
    rows = {0, len(values) - 1}
    for first, piece in zip(edges.tolist(), np.split(values, edges[1:]), strict=True):
        missing = np.isnan(piece)
        if missing.any():
            rows.add(first + int(missing.argmax()))
        if not missing.all():
            rows |= {first + int(np.nanargmin(piece)), first + int(np.nanargmax(piece))}
    return np.array(sorted(rows))


def _broken(time: Array, values: Array) -> tuple[Array, Array]:
    """With a NaN in each gap of time, so that no line pretends to cross it."""
    steps = np.diff(time)
    longest = max(5 * np.median(steps), np.ptp(time) / BINS) if len(steps) else 0.0
    gaps = np.flatnonzero(steps > longest) + 1
    return np.insert(time, gaps, time[gaps - 1]), np.insert(values.astype(float), gaps, np.nan)


def line(time: Array, values: Array, name: str, colour: str = AXIS_COLOURS[0], bins: int = BINS) -> Trace:
    time, values = _broken(time, values)
    rows = extremes(time, values, bins)
    return _trace(time[rows], values[rows], name) | {"mode": "lines", "line": {"color": colour, "width": 1.3}}


def dots(time: Array, values: Array, name: str, colour: str, symbol: str = "circle", size: int = 3) -> Trace:
    """Of many, an even sample and the extremes: the extremes alone would hide where most of them lie."""
    rows = np.union1d(extremes(time, values, DOTS // 10), np.arange(0, len(time), len(time) // DOTS + 1))
    marker = {"color": colour, "size": size, "symbol": symbol}
    return _trace(time[rows], values[rows], name) | {"mode": "markers", "marker": marker}


def band(
    time: Array,
    centre: Array | float,
    half: Array,
    name: str,
    colour: str = AXIS_COLOURS[0],
    bins: int = BINS,
) -> Trace:
    """A shaded band, as wide in each slice of time as it is anywhere in it."""
    known = np.isfinite(centre + half)
    time, low, high = time[known], (centre - half)[known], (centre + half)[known]
    if len(time) > bins:
        edges = np.unique(np.searchsorted(time, np.linspace(time[0], time[-1], bins // 2, endpoint=False)))
        time = np.column_stack([time[edges], time[np.r_[edges[1:], len(time)] - 1]]).ravel()
        low, high = np.minimum.reduceat(low, edges).repeat(2), np.maximum.reduceat(high, edges).repeat(2)
    red, green, blue = bytes.fromhex(colour[1:])
    return {
        "x": np.r_[time, time[::-1]].astype("f4"),
        "y": np.r_[high, low[::-1]].astype("f4"),
        "name": name,
        "mode": "none",
        "fill": "toself",
        "fillcolor": f"rgba({red},{green},{blue},0.16)",
        "hoverinfo": "skip",
    }


def longest_spans(spans: Iterable[tuple[float, float]], count: int) -> list[tuple[float, float]]:
    """So many of them, the longest first."""
    return sorted(spans, key=lambda span: span[0] - span[1])[:count]


def _trace(time: Array, values: Array, name: str) -> Trace:
    x, y = time.astype("f4"), values.astype("f4")
    return {"x": x, "y": y, "name": plot_text(name), "hovertemplate": "%{y:.4~g} at %{x:.2~f} s"}


@dataclass(frozen=True)
class Panel:
    """One of the plots in a stack. `axis` holds plotly's keys for its y axis."""

    title: str
    traces: list[Trace]
    axis: dict[str, Any] = field(default_factory=dict)

    @property
    def heading(self) -> str:
        """The title, and where there are several lines, their names in their colours."""
        lines = [trace for trace in self.traces if "line" in trace]
        keys = [f'<span style="color:{trace["line"]["color"]}">— {trace["name"]}</span>' for trace in lines]
        return "<b>" + "\u2003".join([plot_text(self.title), *(keys if len(keys) > 1 else [])]) + "</b>"


@dataclass(frozen=True)
class TimeAxis:
    """Seconds since the start of a drive, however long: the same count as `withhold_gnss_s` takes."""

    start_s: float
    end_s: float
    shaded_s: Sequence[tuple[float, float]] = ()

    def __call__(self, time_s: Any) -> Any:
        return time_s - self.start_s

    def words(self, time_s: float) -> str:
        """An instant, as the axis shows it."""
        return f"{self(time_s):z.0f} s"

    def link(self, time_s: float) -> Html:
        """The same, which marks that moment in every plot when it is clicked."""
        return tag("a", self.words(time_s), href="#", data_moment=f"{self(time_s):z.3f}")

    def columns(self, page: Page, name: str, panels: Sequence[Panel]) -> Html:
        """The panels on a page: one stack, or two side by side where there are more than three."""
        half = (len(panels) + 1) // 2
        parts = [panels[:half], panels[half:]] if len(panels) > 3 else [panels]
        figures = [page.figure(f"{name}-{i}", self.stack(part)) for i, part in enumerate(parts, 1)]
        return tag("div", *figures, class_="columns")

    def stack(self, panels: Sequence[Panel], *, legend: bool = False) -> Figure:
        """Panels above one another."""
        inner_px = len(panels) * (PANEL_PX + BETWEEN_PX)
        shade = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below", "fillcolor": SHADE}
        layout: dict[str, Any] = {
            "height": inner_px + MARGINS_PX,
            "meta": {"timed": True},
            "xaxis": {
                "title": {"text": "time from the start, s"},
                "exponentformat": "none",
                "anchor": f"y{len(panels)}" if len(panels) > 1 else "y",
                "range": [0, max(self(self.end_s), 1e-3)],
                "zeroline": False,
            },
            "shapes": [
                shade | {"x0": self(a), "x1": self(b), "line": {"width": 1, "color": SHADE}}
                for a, b in longest_spans(self.shaded_s, MAX_SHADES)
            ],
            "annotations": [],
            "showlegend": legend,
            "margin": {"l": 52, "r": 8, "t": 30 if legend else 10, "b": 52},
            "legend": {"x": 1, "xanchor": "right", "tracegroupgap": 0},
        }
        data, named = [], set()
        for index, panel in enumerate(panels):
            number = str(index + 1) if index else ""
            bottom = (len(panels) - 1 - index) * (PANEL_PX + BETWEEN_PX) / inner_px
            top = bottom + PANEL_PX / inner_px
            layout[f"yaxis{number}"] = {
                "domain": [bottom, top],
                "nticks": 6,
                "exponentformat": "none",
            } | panel.axis
            place = {
                "xref": "paper",
                "yref": "paper",
                "x": 0,
                "y": top,
                "xanchor": "left",
                "yanchor": "bottom",
            }
            layout["annotations"].append(place | {"text": panel.heading, "showarrow": False})
            for trace in panel.traces:
                name = trace["name"]
                data.append(
                    {"yaxis": f"y{number}", "legendgroup": name, "showlegend": name not in named} | trace
                )
                named.add(name)
        return {"data": data, "layout": layout}
