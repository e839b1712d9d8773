"""Simulated vehicles, each solved and scored for a seed."""

import numpy as np

from harness import Figures
from harness.scoring import rms, solution, solution_errors
from mrs.analysis.compare import aligned, during, errors, ned_from_body, summarise
from mrs.nav.math.earth import offset_ned_m
from mrs.sim.drive import simulate
from mrs.sim.routes import BOUT_S, MOVE_S, STOP_S
from mrs.sim.scenarios import scenario
from mrs.sim.settings import Scenario
from mrs.table import Table

SETTLED_S = 60.0
REST_S = 10.0


# As in a real car: it shakes, the IMU is a little askew, and nothing is at the control point.
IMU = {
    "accel_vibration_m_s2": 0.3,
    "gyro_vibration_deg_s": 0.3,
    "mounting_error_deg": (0.5, -1.0, 1.5),
    "offset_m": (-0.3, 0.1, 0.8),
}
AXLE_M = (-1.0, 0.0, 1.3)


def car(seed: int, imu: dict | None = None, **keys: object) -> Scenario:
    return Scenario(seed=seed, imu=IMU | (imu or {}), axle_offset_m=AXLE_M, **keys)


def tactical(seed: int) -> Figures:
    """1 °/h and 1 mg, with no odometer: five minutes in town with GNSS, then three without."""
    gnss = {"outages_s": [(300, 481)]}
    error = solution_errors(simulate(car(seed, {"grade": "tactical"}, duration_s=480, gnss=gnss)))
    return {f"{n}_min_max_m": during(error, 300, 300 + 60 * n)["horizontal_m"].max() for n in (1, 2, 3)} | {
        "within_95": summarise(during(error, 300, 480))["within_95"]
    }


def navigation(seed: int) -> Figures:
    """With an odometer: five minutes parked, ten on the highway with GNSS, then thirty (50 km) without."""
    keys = {"route": "highway", "rest_s": 300, "duration_s": 2700, "reference_hz": 1}
    sensors = {"gnss": {"rate_hz": 1, "outages_s": [(900, 2701)]}, "odometer": {"offset_m": AXLE_M}}
    imu = {"grade": "navigation", "gyro_vibration_deg_s": 0.1}
    error = during(solution_errors(simulate(car(seed, imu, **keys, **sensors))), 900, 2700)
    return {"30_min_max_m": error["horizontal_m"].max(), "within_95": summarise(error)["within_95"]}


def boat(seed: int) -> Figures:
    """Legs and turns at 3 m/s in a 0.8 m/s current and 0.5 m waves, then 20 s without GNSS."""
    setting = scenario("boat", seed=seed)
    drive, (outage_s,) = simulate(setting), setting.gnss.outages_s
    error = solution_errors(drive)
    aided = during(error, SETTLED_S, outage_s[0])
    receiver = during(errors(drive.tables["gps"], drive.reference), SETTLED_S, outage_s[0])
    return {
        "receiver_rms_m": rms(receiver["horizontal_m"]),
        "aided_rms_m": rms(aided["horizontal_m"]),
        "aided_over_receiver": rms(aided["horizontal_m"]) / rms(receiver["horizontal_m"]),
        "heading_rms_deg": rms(aided["yaw_deg"]),
        "heading_max_deg": np.abs(aided["yaw_deg"]).max(),
        "outage_max_m": during(error, *outage_s)["horizontal_m"].max(),
        "within_95": summarise(during(error, SETTLED_S, np.inf))["within_95"],
    }


def attitude(seed: int, **imu: float) -> Figures:
    """A minute in the hand, through both verticals, that ends as it began."""
    end_s = REST_S + BOUT_S
    drive = simulate(scenario("antenna", route="handheld", duration_s=end_s + STOP_S - 1, seed=seed, imu=imu))
    ours, truth = (np.array(ned_from_body(table)) for table in aligned(solution(drive), drive.reference))
    per_s = round(1 / np.diff(drive.reference["time_s"]).mean())
    start, end = (-1 - round((drive.reference["time_s"][-1] - time_s) * per_s) for time_s in (REST_S, end_s))
    # The thesis's measure: the last attitude against the first, which leaves out how the IMU is mounted.
    return {
        "end_against_start_deg": _angle_deg(ours[..., end], ours[..., start]),
        "after_the_stop_deg": _angle_deg(ours[..., -1], ours[..., start]),
        "worst_against_truth_deg": _angle_deg(ours[..., start:], truth[..., start:]).max(),
    }


def move(seed: int) -> Figures:
    """Two metres in 7.7 s, between two stops."""
    drive = simulate(scenario("antenna", duration_s=REST_S + MOVE_S + STOP_S - 1, seed=seed))
    return {
        f"{name}_max_m": _distance_m(solution_errors(drive, smooth=smooth)).max()
        for name, smooth in (("live", False), ("smoothed", True))
    }


def wheel(seed: int) -> Figures:
    """About 40 m over a hill 4 m high, with a wheel whose scale is off by 0.3 % (one sigma)."""
    scale = 1 + np.random.default_rng(seed).normal(0, 0.003)
    drive = simulate(scenario("antenna", route="hill", duration_s=61, odometer={"scale": scale}, seed=seed))
    points = np.array([drive.reference[name] for name in ("lat_deg", "lon_deg", "height_m")])
    walked_m = np.linalg.norm(offset_ned_m(points[:, :-1], points[:, 1:]), axis=0).sum()
    worst_m = _distance_m(solution_errors(drive, estimator="wheel")).max()
    return {"walked_m": walked_m, "max_m": worst_m, "percent_of_distance": 100 * worst_m / walked_m}


def _distance_m(error: Table) -> np.ndarray:
    return np.hypot(error["horizontal_m"], error["down_m"])


def _angle_deg(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Between two attitude matrices: trace(AᵀB) = 1 + 2 cos(angle)."""
    return np.degrees(np.arccos(np.clip(((a * b).sum(axis=(0, 1)) - 1) / 2, -1, 1)))
