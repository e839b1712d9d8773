"""What users stored with a release opens whole.

Estimators may improve, so today's solutions need only be near the stored ones. Reading must be exact.
"""

import json
import shutil
import tomllib
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import pymap3d
import pytest
from mcap.reader import make_reader

from harness.live import free_address
from harness.support import mrs

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.txt"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
NEAR_M = 0.5
ONE_HZ = "--set", "components.filter.rate_hz=1"
SENSORS = {
    "accel": ([f"accel_{axis}_m_s2" for axis in "xyz"], "accel_bias_m_s2"),
    "gyro": ([f"gyro_{axis}_rad_s" for axis in "xyz"], "gyro_bias_rad_s"),
    "mag": ([f"mag_{axis}_ut" for axis in "xyz"], "mag_bias_ut"),
}


def each_file(pattern):
    paths = [path for release in RELEASES for path in sorted(release.glob(pattern))]
    return pytest.mark.parametrize(
        "path", paths, ids=lambda p: f"{p.parents[pattern.count('/')].name}-{p.stem}"
    )


def toml(path):
    return tomllib.loads(path.read_text(encoding="utf-8"))


def recorded(path):
    """A recording's messages by topic and its metadata, as the package `mcap` reads them."""
    messages = defaultdict(list)
    with path.open("rb") as file:
        reader = make_reader(file)
        for _, channel, message in reader.iter_messages():
            messages[channel.topic].append(json.loads(message.data))
        return messages, next(record.metadata for record in reader.iter_metadata() if record.name == "mrs")


def replayed(drive, folder, *keys):
    """What a whole system publishes when it plays this drive or recording."""
    sets = [word for key in ("system.process=all", *keys) for word in ("--set", key)]
    mrs(
        "replay",
        drive,
        "--speed",
        "max",
        "--record",
        folder / "again.mcap",
        "--listen",
        free_address(),
        *sets,
    )
    return recorded(folder / "again.mcap")[0]


def processed(drive, folder, *arguments):
    mrs("process", drive, "-o", folder / "solution.csv", *arguments)
    return pd.read_csv(folder / "solution.csv")


def assert_same(stored, found, atol=0.0):
    """Every stored column is there, with the same rows."""
    pd.testing.assert_frame_equal(found[stored.columns], stored, check_dtype=False, rtol=1e-15, atol=atol)


def assert_has_keys(stored, found):
    for key, value in stored.items():
        if isinstance(value, dict):
            assert_has_keys(value, found[key])
        else:
            assert found[key] == value, key


def largest_distance_m(track, other):
    """At the times of `track` that `other` spans, which must be nearly all."""
    within = track[track.time_s.between(other.time_s.min(), other.time_s.max())]
    assert len(within) >= len(track) - 1
    names = "lat_deg", "lon_deg", "height_m"
    there = [np.interp(within.time_s, other.time_s, other[name]) for name in names]
    return np.linalg.norm(pymap3d.geodetic2ned(*there, *(within[n].to_numpy() for n in names)), axis=0).max()


@each_file("deployments/*.toml")
def test_a_deployment_is_still_sound(path, tmp_path):
    copy = shutil.copytree(path.parents[1], tmp_path / "release") / "deployments" / path.name
    tables = toml(copy)
    if key := tables.get("security", {}).get("key"):
        mrs("keygen", (copy.parent / key).with_suffix(""))
    listed = mrs("check", copy, "--listen", free_address()).stdout
    assert set(tables["components"]) <= {line.split()[0] for line in listed.splitlines() if line.strip()}


@each_release
def test_every_cell_of_a_drive_is_read(release, tmp_path):
    mrs("decode", release / "drive", "-o", tmp_path / "copy")
    for table in (release / "drive").glob("*.csv"):
        assert_same(pd.read_csv(table), pd.read_csv(tmp_path / "copy" / table.name))
    assert_has_keys(toml(release / "drive/vehicle.toml"), toml(tmp_path / "copy/vehicle.toml"))


@each_file("solution*.csv")
def test_a_drive_gives_its_solution_with_new_columns_only_at_the_end(path, tmp_path):
    drive, stored = path.parent / "drive", pd.read_csv(path)
    roads = ("--roads", drive / "roads.osm") if "road_id" in stored else ()
    solution = processed(drive, tmp_path, *ONE_HZ, *roads)
    assert list(solution.columns[: len(stored.columns)]) == list(stored.columns)
    assert list(solution.time_s) == list(stored.time_s)
    assert largest_distance_m(stored, solution) < NEAR_M
    last = stored.iloc[-1].dropna().index.drop(["reset_n_m", "reset_e_m", "reset_d_m"], errors="ignore")
    assert solution.iloc[-1][last].notna().all()


@each_release
def test_a_solution_is_read(release, tmp_path):
    stored = pd.read_csv(release / "solution.csv")
    mrs("export", release / "solution.csv", "-o", tmp_path / "track.geojson")
    assert_same(stored[["time_s", "lat_deg", "lon_deg", "mode"]], track(tmp_path), atol=1e-8)
    assert_same(stored[["height_m"]], track(tmp_path), atol=1e-3)
    mrs("export", release / "solution.csv", "-o", tmp_path / "track.txt", "--format", "tum")
    x, y, z, w = np.loadtxt(tmp_path / "track.txt")[:, 4:].T
    yaw_deg = 90 - np.degrees(np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)))  # from east-north-up
    assert abs((yaw_deg - stored.yaw_deg + 180) % 360 - 180).max() < 0.01


def track(folder):
    """The points of the exported `track.geojson`. Lines of different modes share their ends."""
    lines = [
        pd.DataFrame(line["geometry"]["coordinates"], columns=["lon_deg", "lat_deg", "height_m"]).assign(
            time_s=line["properties"]["time_s"], mode=line["properties"]["mode"]
        )
        for line in json.loads((folder / "track.geojson").read_text())["features"]
    ]
    return pd.concat(lines).drop_duplicates("time_s", keep="last").reset_index(drop=True)


@each_release
def test_a_calibration_takes_out_the_errors_that_it_states(release, tmp_path):
    """measured = matrix × true + bias, and the bias drifts with temperature, within the measured range."""
    errors = toml(release / "calibration.toml")
    drift = errors["temperature"]
    spoilt = shutil.copytree(release / "drive", tmp_path / "spoilt")
    imu, mag = pd.read_csv(spoilt / "imu.csv"), pd.read_csv(spoilt / "mag.csv")
    imu["temperature_c"] = np.linspace(drift["min_c"] - 10, drift["max_c"] + 10, len(imu))
    warming_c = imu[["temperature_c"]].clip(drift["min_c"], drift["max_c"]).to_numpy() - drift["reference_c"]
    for sensor, (columns, bias) in SENSORS.items():
        table, per_c = mag if sensor == "mag" else imu, bias.replace("_bias", "") + "_per_c"
        table[columns] = table[columns].to_numpy() @ np.transpose(errors[f"{sensor}_matrix"]) + errors[bias]
        if per_c in drift:
            table[columns] += warming_c * drift[per_c] + warming_c**2 * drift[f"{per_c}2"]
    imu.to_csv(spoilt / "imu.csv", index=False)
    mag.to_csv(spoilt / "mag.csv", index=False)

    corrected = processed(spoilt, tmp_path, "--set", f"imu.calibration={release / 'calibration.toml'}")
    true = processed(release / "drive", tmp_path)
    assert_same(true.filter(regex="^(roll|pitch|yaw|vel)_"), corrected, atol=1e-3)
    assert_same(true.filter(regex="^rate_"), corrected, atol=1e-6)


@each_file("states/*.json")
def test_a_stored_state_is_used(path, tmp_path):
    """The drive starts where the state was left. Without its compass, only that state can give a heading."""
    drive = shutil.copytree(path.parents[1] / "drive", tmp_path / "drive", ignore=lambda *_: ["mag.csv"])
    state = shutil.copy(path, tmp_path)
    keys = f"components.filter.estimator={path.stem}", f"components.filter.state_file={state}"
    messages = replayed(drive, tmp_path, *keys)

    first = {k: v for status in reversed(messages["filter_status"]) for k, v in status["learned"].items()}
    learned = toml(path.with_name(f"{path.stem}-learned.toml"))
    assert learned
    assert {name: first.get(name) for name in learned} == {
        name: pytest.approx(told["value"], abs=told["within"]) for name, told in learned.items()
    }
    if path.stem == "ekf":
        parked = pd.read_csv(drive / "reference.csv").iloc[0]
        report = next(report for report in messages["position"] if report["time_s"] >= parked.time_s + 2)
        assert report["mode"] == "aided"
        assert report["yaw_deg"] == pytest.approx(parked.yaw_deg, abs=1)


@each_release
def test_a_recording_holds_every_measurement_and_its_vehicle(release, tmp_path):
    messages, metadata = recorded(release / "recording.mcap")
    mrs("decode", release / "recording.mcap", "-o", tmp_path)
    for topic, name in (("imu", "imu.csv"), ("mag", "mag.csv"), ("gps", "gnss.csv")):
        stored, found = pd.DataFrame(messages[topic]), pd.read_csv(tmp_path / name)
        assert_same(stored, found, atol=1e-4)  # a drive's numbers are rounded
        assert_same(stored.filter(regex="^(lat|lon|gyro)_"), found, atol=1e-9)
    deployment, vehicle = tomllib.loads(metadata["deployment"]), toml(tmp_path / "vehicle.toml")
    del deployment["components"], deployment["imu"]["calibration"]
    assert_has_keys(deployment, vehicle)


@each_release
def test_a_decoded_recording_keeps_its_calibration(release, tmp_path):
    mrs("decode", release / "recording.mcap", "-o", tmp_path)
    stored = tomllib.loads(recorded(release / "recording.mcap")[1]["calibration"])
    assert toml(tmp_path / toml(tmp_path / "vehicle.toml")["imu"]["calibration"]) == stored


@each_release
def test_a_recording_holds_every_position(release, tmp_path):
    stored = pd.DataFrame(recorded(release / "recording.mcap")[0]["position"])
    mrs("export", release / "recording.mcap", "-o", tmp_path / "track.geojson")
    assert_same(stored[["lat_deg", "lon_deg", "mode"]], track(tmp_path), atol=1e-8)


@each_release
def test_a_recording_is_replayed_and_processed(release, tmp_path):
    stored = recorded(release / "recording.mcap")[0]
    again = replayed(release / "recording.mcap", tmp_path)
    for topic in ("imu", "mag", "gps", "time", "raw"):
        assert stored[topic]
        assert_same(pd.DataFrame(stored[topic]), pd.DataFrame(again[topic]))
    live = pd.DataFrame(stored["position"])
    for solution in (pd.DataFrame(again["position"]), processed(release / "recording.mcap", tmp_path)):
        assert largest_distance_m(live, solution) < NEAR_M
        # Uncalibrated, this IMU's biases would tilt the first reports by 2°.
        assert solution.pitch_deg[5] == pytest.approx(live.pitch_deg[0], abs=0.5)
