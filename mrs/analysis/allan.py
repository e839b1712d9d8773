"""The Allan deviation of a still IMU and its noise terms, as text, JSON, config or a plot."""

import logging
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import tomli_w
from scipy.optimize import nnls

from mrs.analysis.page.document import Figure, Page, table, tag
from mrs.analysis.page.plots import AXIS_COLOURS
from mrs.analysis.rests import GAP_S, ImuArrays, find_rests
from mrs.analysis.series import Array
from mrs.errors import InputError
from mrs.units import STANDARD_GRAVITY_M_S2

log = logging.getLogger(__name__)

SHORTEST_S = 5.0
FIT_FROM_S = 0.1
"""Below this, a sensor's own low-pass filter bends the curve."""
SLOW_S = 10.0
"""A bias wanders more slowly than this."""
FLICKER = np.sqrt(2 * np.log(2) / np.pi)
"""The floor of the curve, for a bias instability of 1 (IEEE 952)."""
ROUNDING = 1e-28
"""A variance this small is that of a constant."""
SI_UNITS = {"gyro": "rad_s", "accel": "m_s2"}

DEG_H_PER_RAD_S = np.degrees(3600.0)
MICRO_G_PER_M_S2 = 1e6 / STANDARD_GRAVITY_M_S2


@dataclass(frozen=True)
class TriadNoise:
    """`deviation` and `fitted` have a row for each τ, and all but `wander` a value an axis."""

    deviation: Array
    fitted: Array
    white: Array
    """Angle or velocity random walk: the −1/2 slope, at τ = 1 s."""
    instability: Array
    """From the curve's lowest point. Only an upper limit where `wander` is None."""
    random_walk: Array
    """Of the bias: the +1/2 slope, at τ = 3 s."""
    wander: float | None
    """The sigma of the Gauss-Markov bias that the filter models; None if the curve does not show it."""


@dataclass(frozen=True)
class Allan:
    start_s: float
    end_s: float
    tau_s: Array
    sensors: dict[str, TriadNoise]
    bias_time_s: float | None

    def config(self) -> dict[str, float]:
        """Keys of `[components.filter]`, each the RMS of three axes. What was not seen is left out."""
        keys = {}
        for name, sensor in self.sensors.items():
            keys[f"{name}_noise_{SI_UNITS[name]}_rthz"] = np.sqrt(np.mean(sensor.white**2))
            keys[f"{name}_bias_instability_{SI_UNITS[name]}"] = sensor.wander
        keys["bias_time_s"] = self.bias_time_s
        return {key: float(f"{value:.3g}") for key, value in keys.items() if value}


def allan_deviation(values: Array, sizes: Array) -> Array:
    """The overlapping Allan deviation of each column, for clusters of these many samples."""
    result = np.empty((len(sizes), values.shape[1]))
    for axis, series in enumerate(values.T):
        x = np.r_[0.0, np.cumsum(series - series.mean())]
        for row, m in enumerate(sizes):
            # σ²(m) = ⟨(x[k+2m] − 2 x[k+m] + x[k])²⟩ / 2m². Starts closer than m/64 would add nothing.
            every = max(1, m // 64)
            second = x[2 * m :: every] - 2 * x[m:-m:every] + x[: -2 * m : every]
            result[row, axis] = np.sqrt(second @ second / len(second) / 2) / m
    return result


def analyse(imu: ImuArrays) -> Allan:
    """Uses the longest stretch in which the IMU is still."""
    rows = _still_rows(imu)
    count, seconds = rows.stop - rows.start, imu.seconds(rows)
    longest = count // 8
    sizes = np.unique(np.geomspace(1, longest, round(10 * np.log10(longest)) + 1).round().astype(int))
    tau_s = sizes * seconds / (count - 1)
    curves = {
        "gyro": allan_deviation(imu.gyro_rad_s[rows], sizes),
        "accel": allan_deviation(imu.accel_m_s2[rows], sizes),
    }
    model = _NoiseModel(tau_s, sizes, count)
    pooled = {name: np.mean(curve**2, axis=1) for name, curve in curves.items()}
    if any(_has_hump(tau_s, variance) for variance in pooled.values()):
        log.warning("The curve has a hump: the IMU was rocked or shaken, so its noise reads high.")
        wandering = {}
    else:
        wandering = {name: variance for name, variance in pooled.items() if model.shows_wander(variance)}
    bias_time_s = model.correlation_time_s(wandering.values()) if wandering else None
    sensors = {
        name: model.triad(curve, bias_time_s if name in wandering else None) for name, curve in curves.items()
    }
    start_s = float(imu.time_s[rows.start])
    return Allan(start_s, start_s + seconds, tau_s, sensors, bias_time_s)


class _NoiseModel:
    """σ² = 3Q²/τ² + N²/τ + (0.664 B)² + K²τ/3: quantisation, white noise, instability and random walk."""

    WHITE, WALK = 1, 3
    QUICK = slice(2)
    """The terms that averaging lowers."""

    def __init__(self, tau_s: Array, sizes: Array, samples: int) -> None:
        self._tau_s, self._clusters = tau_s, samples / sizes
        self._shapes = np.column_stack([3 / tau_s**2, 1 / tau_s, np.full(len(tau_s), FLICKER**2), tau_s / 3])
        self._used = tau_s >= min(FIT_FROM_S, tau_s[-1] / 10)
        # A variance from n clusters is good to √(2/n), and no real sensor follows the model better than 5 %.
        self._weight = 1 / np.hypot(np.sqrt(2 * sizes / samples), 0.05) * self._used

    def shows_wander(self, variance: Array) -> bool:
        """Whether the curve, at some long τ, stands well above what the quick terms leave."""
        terms, _ = _fit(self._shapes, variance, self._weight)
        quick = self._shapes[:, self.QUICK] @ terms[self.QUICK]
        return bool((variance > ROUNDING + 3 * quick)[self._tau_s >= SLOW_S].any())

    def correlation_time_s(self, variances: Collection[Array]) -> float:
        """The filter has one for all biases. A longer one than the curve reaches could not be told apart."""
        times_s = np.geomspace(SLOW_S / 2, max(SLOW_S, 2 * self._tau_s[-1]), 60)
        misfits = [sum(self._markov(variance, time_s)[1] for variance in variances) for time_s in times_s]
        return float(times_s[np.argmin(misfits)])

    def triad(self, deviation: Array, bias_time_s: float | None) -> TriadNoise:
        """`bias_time_s` is None for a curve that shows no wander."""
        variance = deviation**2
        shapes, sure, wander = self._shapes, self._used, None
        if bias_time_s is not None:
            shapes = np.column_stack([shapes, _gauss_markov(self._tau_s, bias_time_s)])
            wander, _ = self._markov(variance.mean(axis=1), bias_time_s)
            # The floor is sought where there are 50 clusters: the scatter beyond would pull it down.
            if (many := self._used & (self._clusters >= 50)).any():
                sure = many
        terms = self._terms(shapes, variance)
        # Where dither or vibration hides the white noise, take the most that the curve allows.
        white, most = terms[:, self.WHITE], (variance * self._tau_s[:, None])[self._used].min(axis=0)
        return TriadNoise(
            deviation=deviation,
            fitted=np.sqrt(shapes @ terms.T),
            white=np.sqrt(np.where(white > most / 4, white, most)),
            instability=deviation[sure].min(axis=0) / FLICKER,
            random_walk=np.sqrt(self._terms(self._shapes, variance)[:, self.WALK]),
            wander=wander,
        )

    def _terms(self, shapes: Array, variance: Array) -> Array:
        """A row for each axis."""
        return np.array([_fit(shapes, axis, self._weight)[0] for axis in variance.T])

    def _markov(self, variance: Array, time_s: float) -> tuple[float, float]:
        """The sigma of a Gauss-Markov bias in place of the slow terms, and the misfit."""
        shapes = np.column_stack([self._shapes[:, self.QUICK], _gauss_markov(self._tau_s, time_s)])
        terms, misfit = _fit(shapes, variance, self._weight)
        return float(np.sqrt(terms[-1])), misfit


def _has_hump(tau_s: Array, variance: Array) -> bool:
    """With averaging, a sensor's own noise falls and then rises. A hump at short times is motion."""
    quick = variance[tau_s <= SLOW_S]
    if not len(quick):
        return False
    return bool(((quick > 2 * np.minimum.accumulate(quick)) & (quick > 1.5 * quick[-1])).any())


def _gauss_markov(tau_s: Array, time_s: float) -> Array:
    """The Allan variance of a first-order process of variance 1."""
    x = tau_s / time_s
    return np.where(x < 1e-3, 2 * x / 3, (2 * x + 4 * np.expm1(-x) - np.expm1(-2 * x)) / x**2)


def _fit(shapes: Array, variance: Array, weight: Array) -> tuple[Array, float]:
    """Non-negative least squares in relative terms, and its misfit."""
    if not (variance > ROUNDING).all():
        return np.zeros(shapes.shape[1]), 0.0
    model = variance
    for _ in range(4):  # relative to the model, since relative to the data would favour low points
        design = shapes * (weight / model)[:, None]
        norms = np.linalg.norm(design, axis=0)
        terms = nnls(design / norms, weight * variance / model)[0] / norms
        model = shapes @ terms
    return terms, float(np.sum((weight * np.log(variance / model)) ** 2))


def _still_rows(imu: ImuArrays) -> slice:
    """The longest rest. A tremor of a second or two that leaves the pose as it was does not end one."""
    stretches: list[slice] = []
    before = slice(0, 0)
    for rest in find_rests(imu):
        if stretches and _same_rest(imu, before, rest):
            stretches[-1] = slice(stretches[-1].start, rest.stop)
        else:
            stretches.append(rest)
        before = rest
    rows = max(stretches, key=imu.seconds, default=None)
    if rows is None or imu.seconds(rows) < SHORTEST_S or rows.stop - rows.start < 100:
        raise InputError(
            f"the IMU is never still for {SHORTEST_S:.0f} s and 100 samples; record it at rest,"
            " for hours if you can"
        )
    if imu.seconds(rows) < 0.9 * (whole_s := imu.seconds(slice(0, len(imu.time_s)))):
        log.warning(
            "The IMU moves or the recording pauses, so only its longest rest is used: %.0f s of %.0f s,"
            " from %.1f s.",
            imu.seconds(rows),
            whole_s,
            imu.time_s[rows.start],
        )
    if imu.temperature_c is not None and (span := np.ptp(imu.temperature_c[rows])) > 3:
        log.warning("The temperature changes by %.0f °C, which will read as a wandering bias.", span)
    return rows


def _same_rest(imu: ImuArrays, first: slice, second: slice) -> bool:
    times_s = imu.time_s[first.stop - 1 : second.start + 1]
    if times_s[-1] - times_s[0] > 3.0 or np.diff(times_s).max() > GAP_S:
        return False
    tilted = np.linalg.norm(imu.accel_m_s2[second].mean(axis=0) - imu.accel_m_s2[first].mean(axis=0))
    rate = imu.gyro_rad_s[first.stop - 1 : second.start + 1].mean(axis=0) - imu.gyro_rad_s[first].mean(axis=0)
    return bool(tilted < 0.05 and np.linalg.norm(rate) < 0.005)


class SheetUnits(NamedTuple):
    """The units of data sheets, each with the factor that leads there from SI."""

    title: str
    level: tuple[str, float]
    white: tuple[str, float]


SHEET_UNITS = {
    "gyro": SheetUnits("Gyros", ("°/h", DEG_H_PER_RAD_S), ("°/√h", DEG_H_PER_RAD_S / 60)),
    "accel": SheetUnits("Accelerometers", ("µg", MICRO_G_PER_M_S2), ("m/s/√h", 60.0)),
}


def as_config(allan: Allan) -> str:
    keys = {"components": {"filter": allan.config()}}
    hidden = [SHEET_UNITS[name].title.lower() for name, sensor in allan.sensors.items() if not sensor.wander]
    note = f"# The bias instability of the {' and '.join(hidden)} needs a longer or calmer recording.\n"
    return tomli_w.dumps(keys) + (note if hidden else "")


def as_json(allan: Allan) -> dict[str, Any]:
    result: dict[str, Any] = {"start_s": allan.start_s, "end_s": allan.end_s, "config": allan.config()}
    for name, sensor in allan.sensors.items():
        unit = SI_UNITS[name]
        result |= {
            f"{name}_noise_{unit}_rthz": sensor.white.tolist(),
            f"{name}_bias_instability_{unit}": sensor.instability.tolist() if sensor.wander else None,
            f"{name}_bias_walk_{unit}_rts": sensor.random_walk.tolist() if sensor.wander else None,
            f"{name}_deviation_{unit}": sensor.deviation.T.tolist(),
        }
    return result | {"tau_s": allan.tau_s.tolist()}


def as_text(allan: Allan) -> str:
    """Valid TOML: the table is a comment above the config."""
    lines = [_span(allan), ""]
    for name, sensor in allan.sensors.items():
        rows = [(SHEET_UNITS[name].title, "x", "y", "z"), *_terms(sensor, SHEET_UNITS[name])]
        lines += [f"{label:28}{x:>11}{y:>11}{z:>11}" for label, x, y, z in rows] + [""]
    return "".join(f"# {line}".rstrip() + "\n" for line in lines[:-1]) + "\n" + as_config(allan)


def as_page(allan: Allan, name: str) -> Page:
    page = Page(f"Allan deviation: {name}", _span(allan))
    halves = [
        tag(
            "div",
            page.figure(key, _figure(allan, sensor, SHEET_UNITS[key])),
            table((SHEET_UNITS[key].title, "x", "y", "z"), _terms(sensor, SHEET_UNITS[key])),
        )
        for key, sensor in allan.sensors.items()
    ]
    how = (
        "Dots are measured, and lines are the fitted terms. White noise falls with averaging;"
        " a wandering bias flattens the curve, then lifts it."
    )
    page.section("Noise against averaging time", tag("p", how), tag("div", *halves, class_="columns"))
    page.section("Config", tag("pre", as_config(allan)))
    return page


def _span(allan: Allan) -> str:
    return f"{allan.end_s - allan.start_s:.0f} s at rest, from time_s {allan.start_s:.1f}"


def _terms(sensor: TriadNoise, units: SheetUnits) -> list[tuple[str, ...]]:
    def row(label: str, values: Any, prefix: str = "") -> tuple[str, ...]:
        return (label, *(f"{prefix}{float(f'{value:.3g}'):g}" for value in values))

    level, factor = units.level
    rows = [
        row(f"white noise, {units.white[0]}", sensor.white * units.white[1]),
        row(f"bias instability, {level}", sensor.instability * factor, "" if sensor.wander else "< "),
    ]
    if sensor.wander:
        rows.append(row(f"bias random walk, {level}/√h", sensor.random_walk * factor * 60))
    return rows


def _figure(allan: Allan, sensor: TriadNoise, units: SheetUnits) -> Figure:
    unit, factor = units.level
    traces = []
    for axis, colour, measured, fitted in zip(
        "xyz", AXIS_COLOURS, sensor.deviation.T, sensor.fitted.T, strict=False
    ):
        both = {"x": allan.tau_s, "name": axis, "legendgroup": axis}
        hover = f"%{{y:.3~g}} {unit} at %{{x:.3~g}} s"
        dots = {"mode": "markers", "marker": {"color": colour, "size": 5}, "hovertemplate": hover}
        line = {"mode": "lines", "line": {"color": colour, "width": 1}, "showlegend": False}
        traces.append(both | {"y": measured * factor} | dots)
        traces.append(both | {"y": fitted * factor} | line | {"hoverinfo": "skip"})
    log_axis = {"type": "log", "exponentformat": "none", "minor": {"showgrid": True, "gridcolor": "#f4f6f9"}}
    layout = {
        "height": 420,
        "xaxis": log_axis | {"dtick": 1, "title": {"text": "averaging time τ, s"}},
        "yaxis": log_axis
        | {"minorloglabels": "complete", "title": {"text": f"{units.title}: Allan deviation, {unit}"}},
    }
    return {"data": traces, "layout": layout}
