"""A small running system: a receiver that goes north at a steady speed, and no IMU."""

import socket
from contextlib import contextmanager

from harness.live import running

START_S = 1710438000.0  # 2024-03-14 17:40:00 UTC
LAT_DEG, LON_DEG, HEIGHT_M = -33.85, 151.21, 40.0
NORTH_DEG_S, NORTH_M_S = 1e-4, 11.092


def lat_at(time_s):
    return LAT_DEG + NORTH_DEG_S * (time_s - START_S)


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def write_drive(folder, duration_s=600):
    folder.mkdir(exist_ok=True)
    (folder / "vehicle.toml").write_text("[gnss]\ngeoid_separation_m = 22.0\n")
    times = (START_S + step / 10 for step in range(10 * duration_s))
    (folder / "gnss.csv").write_text(
        "time_s,lat_deg,lon_deg,height_m,sigma_n_m,sigma_e_m,sigma_d_m,vel_n_m_s,vel_e_m_s,vel_d_m_s,"
        "heading_deg,satellites\n"
        + "".join(f"{t},{lat_at(t)},{LON_DEG},{HEIGHT_M},0.3,0.4,1.2,{NORTH_M_S},0,0,10,12\n" for t in times)
    )
    return folder


@contextmanager
def cruising(folder, *settings, arguments=(), process="all", **options):
    """All in one process unless told otherwise, since starting each costs a second."""
    settings = (
        "components.filter.estimator=gnss",
        *settings,
        *([f"system.process={process}"] if process else ()),
    )
    changes = [part for setting in settings for part in ("--set", setting)]
    drive = write_drive(folder / "drive")
    with running("deploy/replay.toml", "--drive", drive, *changes, *arguments, **options) as system:
        yield system
        assert "Traceback" not in system.log()
