"""The EKF through GNSS outages on simulated cars, all with its defaults: python -m benchmarks.simulated"""

from functools import partial

from benchmarks.trials import main
from harness import Figures
from harness.scoring import outage_score, rms, solution_errors
from harness.trials import AXLE_M, IMU, car, navigation, tactical
from mrs.analysis.compare import during, errors
from mrs.sim.drive import simulate
from mrs.sim.settings import Scenario
from mrs.table import Table

SINGLE_POINT = {"rate_hz": 1, "noise_m": 0.5, "wander_m": 1.2, "velocity_noise_m_s": 0.1}
SPEEDOMETER = {"scale": 1.03, "signed": False, "noise_m_s": 0.05, "offset_m": AXLE_M}

CARS = {
    "consumer_rtk": {},
    "industrial_rtk": {"imu": {"grade": "industrial"}},
    "single_point": {"gnss": SINGLE_POINT},
    "positions_only": {"gnss": SINGLE_POINT | {"velocity": False}},
    "white_fixes": {"gnss": {"rate_hz": 1, "noise_m": 3, "velocity": False}},
    "speedometer": {"gnss": SINGLE_POINT, "odometer": SPEEDOMETER},
    "slipping_wheel": {"odometer": SPEEDOMETER | {"slips_s": [(110, 113), (200, 204), (320, 322)]}},
    "two_antennas": {"gnss": {"two_antennas": True, "heading_offset_deg": 90}},
    "reversing": {"reverse": True, "gnss": SINGLE_POINT, "odometer": SPEEDOMETER},
    "highway_moving": {"route": "highway", "rest_s": 0, "gnss": SINGLE_POINT},
    "slow_robot": {"route": "highway", "speed_m_s": 0.8, "hills_m": 0},
    "mountain": {"route": "climb", "lat_deg": -45},
    "multipath": {"route": "city", "gnss": SINGLE_POINT | {"multipath_m": 15}},
    "late_stamps": {"imu": {"time_offset_s": 0.08, "mounting_error_deg": (2, 3, -5)}},
    "polar": {"lat_deg": 85, "lon_deg": 179.99},
}


def outages(keys: dict, seed: int) -> Figures:
    """Nine outages of 30 s, scored as the recorded drives are."""
    score = outage_score(simulate(car(seed, **keys, duration_s=381)))
    return {name: score[name] for name in ("outage_rms_m", "within_95", "sigma_ratio", "protected")}


def against_pyins(gnss: dict, seed: int) -> Figures:
    """Three outages. The peer gets a no-sideslip aid, the true start, and the best of three noise settings.

    It takes no lever arms, so here the IMU and the antenna are both on the rear axle.
    """
    from benchmarks import pyins_peer

    windows_s = [(60, 90), (120, 150), (180, 210)]
    imu, gnss = IMU | {"offset_m": (0, 0, 0)}, gnss | {"outages_s": windows_s}
    drive = simulate(Scenario(seed=seed, duration_s=210, imu=imu, gnss=gnss))

    def score_m(error: Table) -> float:
        return rms([during(error, *window_s)["horizontal_m"].max() for window_s in windows_s])

    start = during(drive.reference, 1, 2)
    peers = (pyins_peer.solve(drive, start, noise_scale=scale) for scale in (0.1, 0.3, 1))
    peer_m = min(score_m(errors(peer, drive.reference)) for peer in peers)
    ours_m = score_m(solution_errors(drive))
    return {"outage_rms_m": ours_m, "pyins_outage_rms_m": peer_m, "ratio": ours_m / peer_m}


if __name__ == "__main__":
    cars = {name: partial(outages, keys) for name, keys in CARS.items()}
    slow = {
        "pyins_rtk": partial(against_pyins, {}),
        "pyins_single_point": partial(against_pyins, SINGLE_POINT),
    }
    main(__doc__, {"tactical": tactical, "navigation": navigation} | cars, on_request=slow)
