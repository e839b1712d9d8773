"""Device components in a running system. The numbers are those of the field faults."""

import random
import socket
import time
from types import SimpleNamespace

import numpy as np
import pytest

from harness.live import free_address, running
from harness.support import ROOT, mrs
from mrs.devices.codecs.gnss.novatel_logs import write_binary
from mrs.devices.codecs.registry import codec_type
from mrs.devices.codecs.sentences import gga
from mrs.devices.component import LinkMonitor, pulse_age_s
from mrs.devices.settings import GpsSettings
from mrs.devices.timing.playback import Pacer
from mrs_components.ins import Ins
from mrs_messages import GnssFix, ImuSample, InsUpdate
from tests.devices.wires import Plug, first_on

STARTUP = b"$PUBX,00*33\r\n\xb5\x62"
NO_SKY = b"$GPGGA,,,,,,0,00,99.99,,,,,,*48\r\n"
EPOCHS = iter(range(10**6))


def epoch(lat_deg):
    return gga(GnssFix(time_s=1710504000 + next(EPOCHS), lat_deg=lat_deg, lon_deg=7.25, height_m=148.0))


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bench")
    with (
        Plug(folder / "gps") as gps,
        Plug(folder / "imu") as imu,
        socket.create_server(("127.0.0.1", 0)) as caster,
    ):
        (folder / "bench.toml").write_text(f"""
            system.process = "all"
            [components]
            gps = {{port = "{gps.path}", startup = ["$PUBX,00*33", "hex:B5 62"], silence_s = 99, pps = "pps"}}
            imu = {{port = "{imu.path}", codec = "vectornav", silence_s = 600}}
            odometer = {{port = "{folder}/absent", metres_per_tick = 0.1}}
            ntrip = {{caster = "127.0.0.1:{caster.getsockname()[1]}/ROOF", user = "me", silence_s = 600}}
            filter = {{estimator = "gnss"}}
            sysman = {{}}
            hostcom = {{}}
        """)
        (folder / "pps").write_text("")
        caster.settimeout(60)
        with running(folder / "bench.toml", env={"MRS_NTRIP_PASSWORD": "hunter2"}) as system:
            assert gps.receive(len(STARTUP)) == STARTUP
            yield SimpleNamespace(system=system, gps=gps, imu=imu, caster=caster, folder=folder)
            assert all(part.restarts == 0 for part in system.client.status().components.values())
            assert "Traceback" not in system.log()


def detail_when(system, name, key, text):
    status = system.wait_for(lambda status: text in str(status.components[name].detail.get(key)))
    return status.components[name].detail


def position_at(bench, lat_deg):
    send = lambda: bench.gps.send(epoch(lat_deg))  # noqa: E731
    return first_on(bench.system, "position", send, lambda report: abs(report.lat_deg - lat_deg) < 1e-6)


def test_an_absent_device_is_a_problem_of_its_own_component_only(bench):
    detail_when(bench.system, "odometer", "problem", "does not exist: the device is unplugged")
    assert position_at(bench, 45.5).mode == "gnss_only"
    assert first_on(bench.system, "raw", lambda: bench.gps.send(NO_SKY)).component == "gps"


def test_1_a_receiver_with_no_sky_is_alive_and_has_no_fix(bench):
    bench.gps.send(NO_SKY * 3)
    detail_when(bench.system, "gps", "receiver", "alive, no fix")


def test_11_a_wrong_baud_rate_is_named(bench):
    bench.gps.send(bytes(byte | 0x80 for byte in random.Random(1).randbytes(2_000_000)))
    detail = detail_when(bench.system, "gps", "problem", "baud rate is probably not 9600")
    assert str(bench.gps.path) in detail["problem"]
    assert detail["problem"] in bench.system.log()
    position_at(bench, 46.0)
    bench.system.wait_for(lambda status: "baud" not in status.components["gps"].detail.get("problem", ""))


def test_12_an_unplugged_device_is_reopened_asked_again_and_its_half_frame_discarded(bench):
    cut = epoch(10.0)
    first_on(bench.system, "raw", lambda: bench.gps.send(cut[:30]))
    bench.gps.unplug()
    detail_when(bench.system, "gps", "problem", "unplugged")
    bench.gps.plug_in()
    assert bench.gps.receive(len(STARTUP)) == STARTUP
    before = detail_when(bench.system, "gps", "openings", "2")
    bench.gps.send(cut[30:])
    after = detail_when(bench.system, "gps", "received_bytes", str(before["received_bytes"] + len(cut[30:])))
    assert after["frames"] == before["frames"]
    position_at(bench, 47.0)


def test_21_samples_in_bursts_keep_the_steps_of_the_devices_clock(bench):
    encoder, counts = codec_type("vectornav")().encoder(), iter(range(10**6))
    still = dict.fromkeys(ImuSample.model_fields, 0.0) | {"accel_z_m_s2": -9.8}

    def burst():
        samples = (ImuSample(**still | {"time_s": 1.7e9 + next(counts) / 100}) for _ in range(10))
        bench.imu.send(b"".join(map(encoder.encode, samples)))
        time.sleep(0.1)

    with bench.system.client.subscribe("imu", stale_s=None) as stream:
        first_on(bench.system, "imu", burst)
        for _ in range(10):
            burst()
        steps_s = np.diff([stream.receive(60).time_s for _ in range(100)])
    assert np.percentile(steps_s, [10, 90]) == pytest.approx(0.01, abs=6e-4)  # slewing may add 5 %


def test_the_pulse_per_second_is_used_where_there_is_one(bench):
    def send():
        (bench.folder / "pps").write_text(f"{time.time():.9f}#7\n")
        bench.gps.send(epoch(45.5))

    assert first_on(bench.system, "time", send, lambda now: now.source == "pulse").time_s > 1e9


def test_corrections_from_the_network_and_from_a_caster_reach_the_receiver_byte_for_byte(bench):
    rtcm = random.Random(2).randbytes(3000)
    bench.system.client.send_corrections(rtcm)
    assert bench.gps.receive(len(rtcm)) == rtcm
    position_at(bench, 48.0)
    with bench.caster.accept()[0] as client, client.makefile("rb") as lines:
        while lines.readline().strip():
            pass
        client.sendall(b"ICY 200 OK\r\n" + rtcm)
        assert b"GGA," in (sentence := lines.readline())
        assert b",4800.0" in sentence
        assert bench.gps.receive(len(rtcm)) == rtcm
    assert "hunter2" not in bench.system.log() + bench.system.client.status().model_dump_json()


def test_a_silent_device_is_reported_and_asked_again_whatever_it_last_said(tmp_path):
    unscaled = write_binary("RAWIMU", 2305, 1, 2305, 1, *[0] * 7)
    with Plug(tmp_path / "gps") as gps:
        keys = (f"port={gps.path}", "silence_s=0.2", 'startup=["GO"]', "codec=novatel", "log_hz=0")
        sets = [word for key in keys for word in ("--set", f"components.gps.{key}")]
        with running("deploy/nmea.toml", *sets, "--set", "system.process=all") as system:
            detail_when(system, "gps", "problem", "is silent")
            assert gps.receive(8) == b"GO\r\nGO\r\n"
            system.wait_for(lambda status: status.components["gps"].detail["rejected"] or gps.send(unscaled))
            detail_when(system, "gps", "problem", "is silent")


def test_a_capture_gives_positions_to_a_consumer(tmp_path):
    (tmp_path / "capture.nmea").write_bytes(b"".join(epoch(45 + n * 1e-5) for n in range(3000)))
    sets = (
        f"components.gps.port=file://{tmp_path}/capture.nmea",
        "components.gps.speed=20",
        "system.process=all",
    )
    with running("deploy/nmea.toml", *(word for text in sets for word in ("--set", text))) as system:
        with system.client.positions(stale_s=None) as positions:
            first, second = positions.receive(60), positions.receive(60)
        assert second.time_s - first.time_s == pytest.approx(1.0)
        assert second.lat_deg - first.lat_deg == pytest.approx(1e-5, rel=0.05)


def test_check_names_the_likely_cause_of_a_missing_device(tmp_path):
    check = (
        "check",
        ROOT / "deploy/nmea.toml",
        "--set",
        f"components.hostcom.listen={free_address()}",
        "--set",
    )
    assert "unplugged" in mrs(*check, f"components.gps.port={tmp_path}/tty").stderr
    assert "there is no file" in mrs(*check, f"components.gps.port=file://{tmp_path}/x", expect=2).stderr


def test_the_mark_input_is_pulsed_and_the_answer_gives_the_time(tmp_path):
    # A pseudo-terminal has no RTS, so a component of the test's own puts the edges on the data line.
    (tmp_path / "wired.py").write_text("""if True:
        from mrs_components.gps import Gps

        class Wired(Gps):
            async def initialize(self):
                await super().initialize()
                async def set_line(name, asserted):
                    self.port.write(b"v" if asserted else b"")
                self.port.set_line = set_line
    """)
    with Plug(tmp_path / "wired") as wired, Plug(tmp_path / "plain") as plain:
        keys = 'codec = "rt20", log_hz = 0, mark = "rts", silence_s = 99'
        (tmp_path / "marks.toml").write_text(f"""
            system.process = "all"
            [components]
            wired = {{type = "wired:Wired", port = "{wired.path}", {keys}}}
            gps = {{port = "{plain.path}", {keys}}}
            sysman = {{}}
            hostcom = {{}}
        """)

        def answer():
            assert wired.receive(1) == b"v"
            wired.send(b"$MKTA,872,174963.500500000,0.000500000,0.000000013,-11.000000000,0*3A\r\n")

        with running(tmp_path / "marks.toml") as system:
            assert first_on(system, "time", answer).source == "pulse"
            detail_when(system, "gps", "problem", "cannot pulse RTS")


def after(reads, now_s, port="/dev/ttyS1"):
    line = LinkMonitor(GpsSettings(port=port, baud=4800))
    for time_s, framed, useful in reads:
        line.hear(time_s, 40, framed=framed, useful=useful)
    return line.problem(now_s)


def test_each_fault_gets_its_own_cause():
    assert after([], 2.9) is None
    assert "/dev/ttyS1 is silent" in after([], 3.1)
    noise = [(t, False, False) for t in range(4)]
    assert "baud rate is probably not 4800" in after(noise, 3.0)
    assert "baud" not in after(noise, 3.0, port="tcp://127.0.0.1:1")
    assert "gives no gps data" in after([(t, True, False) for t in range(8)], 7.0)
    assert after([*noise, (4, True, True)], 4.0) is None


def test_the_start_of_a_frame_before_a_pause_is_not_a_wrong_baud_rate():
    assert after([(0, True, True), (0.1, False, False)], 2.9) is None


def test_a_decoders_complaint_lapses():
    line = LinkMonitor(GpsSettings(port="/dev/ttyS1"))
    line.hear_complaint(1.0, "set imu_type")
    line.hear(3.0, 40, framed=True, useful=True)
    assert [line.problem(now_s) for now_s in (3.0, 4.5)] == ["set imu_type", None]


def test_a_pulse_is_aged_on_the_kernels_own_clock(tmp_path, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 1700000000.5)
    for text, age_s in (("1700000000.250000000#8\n", 0.25), ("0.000000000#0\n", None), ("", None)):
        (tmp_path / "assert").write_text(text)
        assert pulse_age_s(tmp_path / "assert") == age_s


def test_the_ins_is_sent_an_update_unless_it_is_stale():
    component = SimpleNamespace(pace=Pacer(1), decoder=codec_type("maps")().decoder())
    component.pace.advance(1.7e9 + 1.5)
    fresh, stale = (InsUpdate(time_s=1.7e9 + late_s, kind="zero_velocity") for late_s in (1, 0))
    assert Ins.bytes_for(component, stale) == b""
    assert Ins.bytes_for(component, fresh).startswith(b"$MAPU,1,Z,1700000001.0")
