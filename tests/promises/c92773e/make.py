"""Makes the files here. Run it in an empty folder, with the Python of a checkout of c92773e."""

import csv
import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
from mcap.reader import make_reader

import mrs

MRS = [sys.executable, "-m", "mrs"]
HERE = Path(__file__).parent
CHECKOUT = Path(mrs.__file__).parent.parent
LISTEN = "--listen", "tcp://127.0.0.1:25555"

CAR = [
    "imu.rate_hz=20",
    "imu.offset_m=[0.3, 0.1, -0.2]",
    "imu.mounting_error_deg=[0, 2, -3]",
    "imu.gyro_bias_deg_h=[500, -700, 900]",
    "imu.gyro_scale_ppm=[1000, -2000, 9000]",
    "imu.accel_bias_mg=[8, -6, 12]",
    "imu.accel_scale_ppm=[3000, -2000, 1000]",
    "imu.misalignment_mrad=0",
    "gnss.rate_hz=2",
    "gnss.offset_m=[0.5, 0, -1.2]",
    "odometer.scale=1.04",
    "odometer.rate_hz=5",
    "steering.rate_hz=5",
    "steering.ratio=17.5",
]


def command(*arguments):
    subprocess.run([*MRS, *map(str, arguments)], check=True)


def sets(keys):
    return [word for key in keys for word in ("--set", key)]


def calibration():
    """A bench with six faces, three turns and a magnetometer, and then an oven."""
    sys.path.append(str(CHECKOUT / "tests/analysis"))
    from bench import Bench

    errors = {
        "accel_bias_m_s2": [0.3, -0.2, 0.4],
        "accel_matrix": [[1.02, 0.01, -0.004], [0.003, 0.98, 0.008], [-0.006, 0.002, 1.01]],
        "gyro_bias_rad_s": [0.01, -0.02, 0.015],
        "gyro_matrix": [[0.99, 0.004, 0.007], [-0.005, 1.02, 0.002], [0.009, -0.003, 1.03]],
        "mag_bias_ut": [12.0, -7.0, 4.0],
        "mag_matrix": [[1.05, 0.03, 0.0], [0.03, 0.96, -0.02], [0.0, -0.02, 1.0]],
    }
    bench = Bench().six_faces().drive(errors, 1e-3, 1e-2, 0.1).tables
    oven = Bench().rest(600).drive(errors, 1e-3, 1e-2).tables
    imu = oven["imu"]
    imu["temperature_c"] = np.linspace(5, 45, len(imu["time_s"]))
    warming_c = imu["temperature_c"] - 25
    for axis, share in zip("xyz", (1, -0.5, 0.8), strict=True):
        imu[f"gyro_{axis}_rad_s"] += share * (1e-4 * warming_c + 2e-6 * warming_c**2)
        imu[f"accel_{axis}_m_s2"] += share * (1e-3 * warming_c + 2e-5 * warming_c**2)
    bench["imu"]["temperature_c"] = np.full(len(bench["imu"]["time_s"]), 25.0)
    for folder, tables in (("bench", bench), ("oven", oven)):
        Path(folder).mkdir()
        Path(folder, "vehicle.toml").write_text("[start]\nlat_deg = 45.0\nlon_deg = 7.0\n")
        for name, table in tables.items():
            rows = np.column_stack(list(table.values()))
            np.savetxt(f"{folder}/{name}.csv", rows, delimiter=",", header=",".join(table), comments="")
    command("calibrate", "bench", "-o", "calibration.toml")
    command("calibrate", "oven", "--base", "calibration.toml", "-o", "calibration.toml")


def drive_and_solutions():
    """The drive starts where an earlier one of the same car was parked."""
    command("simulate", "-o", "earlier", "--route", "town", "--duration", 396, "--seed", 1, *sets(CAR))
    *_, parked = csv.DictReader(Path("earlier/reference.csv").read_text().splitlines())
    start = [f"{key}={parked[key]}" for key in ("lat_deg", "lon_deg", "height_m")]
    start += [f"heading_deg={parked['yaw_deg']}", "rest_s=4"]
    more = ["reference_hz=1", "mag.rate_hz=2", "ins.rate_hz=1"]
    command("simulate", "-o", "drive", "--route", "city", "--duration", 30, *sets(CAR + start + more))
    slow = sets(["components.filter.rate_hz=1"])
    command("process", "drive", "-o", "solution.csv", *slow)
    command("process", "drive", "-o", "solution-on-roads.csv", "--roads", "drive/roads.osm", *slow)


def states():
    """Each estimator's state after the earlier drive, and what it then first says that it has learned."""
    Path("states").mkdir()
    shutil.copytree("drive", "next", ignore=shutil.ignore_patterns("mag.csv"))
    for name in ("ekf", "planar"):
        state = f"components.filter.state_file=states/{name}.json"
        command("process", "earlier", "-o", "earlier.csv", "--filter", name, "--set", state)
        shutil.copy(f"states/{name}.json", "state.json")
        first = {}
        for start, keys in (("warm", ["components.filter.state_file=state.json"]), ("cold", [])):
            keys = sets([f"components.filter.estimator={name}", *keys])
            command("replay", "next", "--speed", "max", "--record", "x.mcap", "--overwrite", *LISTEN, *keys)
            with Path("x.mcap").open("rb") as file:
                statuses = [
                    json.loads(m.data) for *_, m in make_reader(file).iter_messages(["filter_status"])
                ]
            first[start] = {k: v for status in reversed(statuses) for k, v in status["learned"].items()}
        warm, cold = first["warm"], first["cold"]
        # Only values that tell a warm start from a cold one.
        telling = {
            key: [round(value, 6), round(abs(value - cold[key]) / 3, 6)]
            for key, value in warm.items()
            if key in cold and abs(value - cold[key]) > 2 * warm.get(f"sigma_{key}", np.inf)
        }
        lines = [
            f"{key} = {{ value = {value}, within = {margin} }}\n" for key, (value, margin) in telling.items()
        ]
        Path(f"states/{name}-learned.toml").write_text("".join(lines))


RECORDED = """
[vehicle]
kind = "car"

[imu]
offset_m = [0.3, 0.1, -0.2]
calibration = "calibration.toml"

[gnss]
offset_m = [0.5, 0.0, -1.2]

[components.imu]
port = "imu-port"
codec = "mip"
rate_hz = 20

[components.gps]
port = "gps-port"
codec = "ubx"

[components.filter]
rate_hz = 2

[components.sysman]

[components.hostcom]
"""


def recording():
    """Live, from emulated devices. The IMU has the calibration's biases, and no other error."""
    Path("recorded.toml").write_text(RECORDED)
    keys = [
        *["duration_s=7", "rest_s=2", "imu.rate_hz=20", "imu.perfect=true", "mag.rate_hz=20"],
        *["imu.gyro_bias_deg_h=[2063, -4125, 3094]", "imu.accel_bias_mg=[30.6, -20.4, 40.8]"],
        *["mag.hard_iron_ut=[12, -7, 4]", "imu.offset_m=[0.3, 0.1, -0.2]"],
        *["gnss.rate_hz=2", "gnss.offset_m=[0.5, 0, -1.2]"],
    ]
    play = [*MRS, "simulate", *sets(keys), "--play", "recorded.toml"]
    with subprocess.Popen(play, stdout=subprocess.PIPE, text=True) as devices:
        for word in devices.stdout.readline().split():
            key, _, port = word.partition(".port=")
            if port:  # a link keeps the pseudo-terminal's path out of the recording
                Path(f"{key.removeprefix('components.')}-port").symlink_to(port)
        record = "--record", "/proc/self/cwd/recording.mcap"  # the recorder's heartbeat has its full path
        with subprocess.Popen([*MRS, "run", "recorded.toml", *record, *LISTEN]) as run:
            devices.wait()
            run.send_signal(signal.SIGTERM)


def deployments():
    shutil.copytree(CHECKOUT / "deploy", "deployments", ignore=shutil.ignore_patterns("*.service"))
    command("keygen", "display")
    shutil.copy("display.key", "deployments")


def surface():
    script = (HERE.parent / "surface.py").read_text().replace("mrs.nav.settings", "mrs.nav.registry")
    Path("surface.txt").write_text(subprocess.check_output([sys.executable, "-c", script], text=True))


if __name__ == "__main__":
    for step in (surface, deployments, calibration, drive_and_solutions, states, recording):
        step()
