"""Users' codecs. The first two are the manual's."""

import math
import struct
import sys
import time

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.live import running
from harness.manual import save_class
from harness.support import mrs
from mrs import LineCodec
from mrs.config.settings import ExistingPath, check
from mrs.devices.codecs.registry import codec_type
from mrs.devices.settings import DeviceSettings
from mrs.errors import InputError
from mrs.sim.drive import simulate
from mrs.sim.emulators.rig import emulate
from mrs.sim.settings import Scenario
from mrs_messages import GnssFix, OdometerSample, TimeReference, topics
from tests.devices.wires import Plug, first_on


class Wheel(LineCodec):
    """Prints its distance so far, and has no clock."""

    publishes = (topics.ODOMETER,)
    rate_hz: float = 10
    table: ExistingPath | None = None
    _last_m: float | None = None

    def decode(self, line):
        last_m, self._last_m = self._last_m, float(line)
        if last_m is not None:
            yield OdometerSample(time_s=math.nan, speed_m_s=(self._last_m - last_m) * self.rate_hz)


class Beacon(LineCodec):
    publishes = (topics.GPS,)

    def decode(self, line):
        return [GnssFix(**dict(zip(("time_s", "lat_deg", "lon_deg"), line.split(), strict=True)))]

    def encode(self, fix):
        return f"{fix.time_s} {fix.lat_deg} {fix.lon_deg}"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, before = tmp_path_factory.mktemp("plugins"), list(sys.path)
    for name in ("Arduino", "Sonar"):
        codec_type(save_class("plugins.md", name, folder), folder)
    yield folder
    sys.path[:] = before


def line(millis):
    return b"%d,0,0,90,0,0,-1\r\n" % millis


def packet(millis, range_mm):
    body = b"\xaa\x55" + struct.pack("<HH", millis % 2**16, range_mm)
    return body + bytes([sum(body) % 256])


@given(st.binary(max_size=300), st.integers(0, 400))
def test_frames_are_found_after_any_noise_however_the_stream_is_cut(folder, noise, cut):
    for name, data in (
        ("arduino:Arduino", b"\n" + line(10) + line(20) + line(30)),
        ("sonar:Sonar", bytes(7) + packet(10, 1) + packet(20, 2) + packet(30, 3)),
    ):
        decoder, stream = codec_type(name)().decoder(), noise + data
        messages = decoder.feed(stream[:cut]) + decoder.feed(stream[cut:])
        assert [message.time_s for message in messages[-3:]] == [0.01, 0.02, 0.03]


def test_a_clock_that_wraps_runs_on_and_a_damaged_packet_is_dropped(folder):
    decoder = codec_type("sonar:Sonar")().decoder()
    messages = decoder.feed(packet(65500, 1) + packet(65520, 2)[:-1] + b"\0" + packet(65540, 3) * 2)
    assert [message.time_s for message in messages] == pytest.approx([65.5, 65.54, 65.54])
    assert decoder.counts.dropped == 1


def test_a_greeting_is_no_problem_but_a_run_of_rejected_lines_is(folder):
    decoder = codec_type("arduino:Arduino")().decoder()
    assert len(decoder.feed("IMU ready, 21 °C\n".encode() + line(1) + b"2,nan,0,0,0,0,0\n")) == 1
    assert (decoder.counts.rejected, decoder.problem) == (2, None)
    decoder.feed(line(3) + b"4,0,0\n" * 3)
    assert "Arduino rejects every frame, such as b'4,0,0': ValueError: not enough" in decoder.problem


def test_frames_are_counted_where_there_is_no_clock_and_state_lasts_for_one_opening():
    decoder = Wheel().decoder(time.time)
    first = decoder.feed(b"7\n10\n11\n13\n") + decoder.flush()  # the first line may be the end of one
    second = decoder.feed(b"\n500\n503\n")
    assert [(m.time_s, m.speed_m_s) for m in first + second] == [(0.1, 10), (0.2, 20), (0.3, 30)]


def test_a_live_fix_in_utc_gives_the_time_and_one_at_no_place_is_rejected():
    messages = Beacon().decoder(time.time).feed(b"\n1700000000 45 7\n1700000001 0 0\n")
    assert messages == [GnssFix(time_s=1.7e9, lat_deg=45, lon_deg=7), TimeReference(time_s=1.7e9)]


def test_its_keys_are_checked_and_a_path_starts_at_the_deployment(tmp_path):
    (tmp_path / "table.csv").touch()
    table = {"port": "p", "codec": f"{__name__}:Wheel"}
    settings = check(DeviceSettings, table | {"table": "table.csv"}, tmp_path / "x.toml")
    assert settings.codec_settings().table == tmp_path / "table.csv"
    with pytest.raises(InputError, match="did you mean 'rate_hz'"):
        check(DeviceSettings, table | {"rate": 5}, "x.toml")


def test_it_is_emulated_if_it_can_encode():
    drive = simulate(Scenario(duration_s=2, odometer={}))
    with pytest.raises(InputError, match="needs an encode"), emulate(drive, [f"{__name__}:Wheel"]):
        pass
    with emulate(drive, [f"{__name__}:Beacon"], speed=100) as rig, open(*rig.ports.values(), "rb", 0) as port:  # noqa: PTH123
        rig.start()
        (fix,) = Beacon().decoder().feed(port.readline())
    assert fix.lat_deg == drive.tables["gps"]["lat_deg"][0]


def test_a_capture_is_decoded_into_a_drive(folder):
    (folder / "imu.log").write_bytes(b"".join(map(line, range(0, 2000, 10))))
    mrs(
        "decode",
        "imu.log",
        "--codec",
        "arduino:Arduino",
        "--set",
        "m_s2_per_g=9.8",
        "-o",
        "drive",
        cwd=folder,
    )
    imu = pd.read_csv(folder / "drive/imu.csv")
    assert (len(imu), imu.accel_z_m_s2[0], imu.gyro_z_rad_s[0]) == (200, -9.8, pytest.approx(math.pi / 2))


def test_its_device_is_stamped_in_utc_and_comes_back_after_being_unplugged(folder):
    with Plug(folder / "imu") as imu, Plug(folder / "sonar") as sonar:
        (folder / "robot.toml").write_text(f"""
            system.process = "all"
            [components]
            imu = {{port = "{imu.path}", codec = "arduino:Arduino", silence_s = 600}}
            sonar = {{type = "device", port = "{sonar.path}", codec = "sonar:Sonar", silence_s = 600}}
            sysman = {{}}
            hostcom = {{}}
        """)

        def sample():
            return first_on(system, "imu", lambda: imu.send(line(time.monotonic() * 1000 % 1e9)))

        with running(folder / "robot.toml") as system:
            assert sample().time_s == pytest.approx(time.time(), abs=60)
            imu.unplug()
            system.wait_for(lambda status: "unplugged" in status.components["imu"].detail.get("problem", ""))
            imu.plug_in()
            assert sample().accel_z_m_s2 == -9.80665
            ranges = codec_type("sonar:Sonar").publishes[0]
            assert first_on(system, ranges, lambda: sonar.send(packet(5, 1500))).range_m == 1.5
            status = system.wait_for(lambda status: "problem" not in status.components["imu"].detail)
            assert (status.components["imu"].state, status.components["imu"].restarts) == ("ready", 0)
