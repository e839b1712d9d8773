"""Each codec against bytes that it did not write: worked examples, real captures, and other libraries."""

import math
import struct

import pynmeagps
import pytest
from pytest import approx
from pyubx2 import GET, UBXMessage

from harness.support import shared
from mrs.devices.codecs import base, sentences
from mrs.devices.codecs.gnss.novatel_logs import write_binary
from mrs.devices.codecs.imu import hg1700, mip, xsens
from mrs.devices.codecs.sentences import sentence
from mrs.devices.timing.gps_time import utc_from_gps
from mrs_messages import GnssFix, ImuSample, InsSolution, InsUpdate, MagSample, OdometerSample, SteeringSample
from mrs_messages.sensors import TimeReference
from tests.devices.codecs.helpers import NOON, codec, decode, example, fixes, gga, only, utc


def worked(heading):
    return example("formats.md", heading)


def six(sample):
    return base.gyro_of(sample) + base.accel_of(sample)


def capture(name, path):
    return decode(name, shared(f"captures/{path}").read_bytes())[0]


@pytest.mark.parametrize(
    ("name", "heading", "count", "expected"),
    [
        ("novatel", "### Raw IMU counts", 1, (0, 0, 0.1, 0, -0.0999, 9.8066)),
        ("gx1", "## MicroStrain 3DM-GX1", 1, (0, 0, 0.1001, 0, 0, -9.8065)),
        ("mip", "## MicroStrain MIP", 1, (0, 0, 0.125, 0, 0, -9.80665)),
        ("xsens", "## Xsens", 1, (0, 0, 0.125, 0, 0, 9.75)),
        ("vectornav", "## VectorNav", 2, (0, 0, 0.125, 0, 0, -9.75)),
        ("crossbow", "## Crossbow", 2, (0, 0, math.radians(10), 0, 0, -9.81)),
    ],
)
def test_worked_imu_examples(name, heading, count, expected):
    samples = only(ImuSample, decode(name, worked(heading))[0])
    assert [six(sample) for sample in samples] == [approx(expected, abs=3e-4)] * count
    if name == "crossbow":
        assert samples[1].time_s - samples[0].time_s == approx(0.0079)


@pytest.mark.parametrize(
    ("name", "heading", "time_s", "down_m_s", "kind"),
    [
        ("rt20", "## NovAtel OEM3", utc_from_gps(872, 174963), -0.5, "rtk_fixed"),
        ("ashtech", "### `$PASHR,CBN`", 43200, -0.5, "rtk_fixed"),
        ("oncore", "## Motorola", utc("1998-06-15T12:00:00"), None, "single"),
    ],
)
def test_worked_receiver_examples(name, heading, time_s, down_m_s, kind):
    (fix,) = fixes(worked(heading), name)
    assert (fix.time_s, fix.lat_deg, fix.lon_deg, fix.height_m) == (time_s, 45.5, -7.25, 148)
    assert (fix.vel_n_m_s, fix.vel_e_m_s) == approx((0, 10))
    assert (fix.vel_d_m_s, fix.fix_kind) == (down_m_s, kind)


def test_marks():
    def marks(name, data):
        return [m.time_s for m in only(TimeReference, decode(name, data, now=NOON)[0]) if m.source == "pulse"]

    assert marks("novatel", write_binary("MARKTIME", 2305, 0, 2305, 475218.5, 0.25, 0, -18, 0)) == [
        NOON + 0.25
    ]
    timed = {"wnR": 2305, "towMsR": 475218500, "timeBase": 1, "time": 1, "newRisingEdge": 1}
    assert marks("ubx", UBXMessage("TIM", "TIM-TM2", GET, **timed).serialize()) == [NOON + 0.5]
    assert marks("rt20", worked("## NovAtel OEM3")) == [approx(utc_from_gps(872, 174963.5), abs=1e-6)]


def test_the_z12s_own_layout_of_cbn():
    line = "12,0,5.00,SITE,08,1.8,45,3.0,N,007,15.0,W,148.0,0.1,0.2,0.3,0,0,0,220001,1,2,3,0.01,0.01,0.02"
    (fix,) = fixes(sentence("PASHR", "CBN", line), "ashtech")
    assert (fix.time_s, fix.lat_deg, fix.lon_deg, fix.fix_kind) == (43205, 45.05, -7.25, "rtk_float")
    assert (fix.sigma_e_m, fix.vel_e_m_s, fix.vel_n_m_s, fix.vel_d_m_s) == (0.2, 1, 2, -3)


@pytest.mark.parametrize(("code", "kind"), [(3, "rtk_fixed"), (10, "differential"), (22, "rtk_float")])
def test_pos_gives_its_kind_and_a_speed_in_knots(code, kind):
    line = sentence(
        "PASHR,POS", code, "08,120000.00,4530.0,N,00715.0,E,148.0,,90.0,36.0,0.0,2.0,1.0,1.5,1.0,"
    )
    assert [(fix.fix_kind, fix.vel_e_m_s) for fix in fixes(line, "ashtech")] == [(kind, approx(18.52))]


@pytest.mark.parametrize(
    ("name", "keys", "commands"),
    [
        ("novatel", {"log_hz": 10}, b"LOG BESTPOSB ONTIME 0.1\r\nLOG BESTVELB ONTIME 0.1\r\n"),
        ("crossbow", {}, b"Ra"),
        ("mip", {}, bytes.fromhex("75 65 01 02 02 06 E5 CB")),
        ("xsens", {}, bytes.fromhex("FA FF 10 00 F1")),
        (
            "ashtech",
            {"receiver_port": "B"},
            b"$PASHS,RCI,1.0\r\n$PASHS,NME,ZDA,B,ON\r\n$PASHS,OUT,B,CBN\r\n$PASHS,OUT,B,CBN,NMEA\r\n",
        ),
        ("ashtech", {"log_hz": 0}, b""),
    ],
)
def test_opening_commands(name, keys, commands):
    assert b"".join(codec(name, **keys).opening()) == commands


@pytest.mark.parametrize(
    ("line", "keys", "heading_deg"),
    [
        (sentence("ATTA", "2305,475218.0,12.5,1.0,0.4,0.8,0"), {}, 12.5),
        (sentence("ATTA", "2305,475218.0,12.5,1.0,0.4,0.8,1"), {}, None),
        (sentence("ATTA", "x,1.0,12.5"), {"atta_fields": ["skip", "pitch", "azimuth"]}, 12.5),
        (sentence("GPHDT", "12.5", "T"), {}, 12.5),
        (write_binary("HEADING2", 2305, 475218, 0, 50, -1, 12.5, 1, 0, 0.4, 0.8), {}, 12.5),
    ],
)
def test_beeline_heading(line, keys, heading_deg):
    position = sentence("RT20A", "2305,475218.00,8,45.5,7.25,100,48,61,0.15,0.15,0.3,0,0,119")
    assert [fix.heading_deg for fix in fixes(position + line, "beeline", **keys)] == [heading_deg]


def test_a_late_velocity_is_carried_to_its_epoch():
    def epoch(t):  # 2 m/s² northward, measured 0.25 s early
        position = sentence("RT20A", 2305, t, "8,45.5,7.25,100,48,61,0.15,0.15,0.3,0,0,119")
        return position + sentence("VLHA", 2305, t, 0.25, 1, 2 * (t - 0.25), 0, 0, 0, 0)

    assert fixes(epoch(1.0) + epoch(1.2), "rt20")[1].vel_n_m_s == approx(2.4, abs=1e-4)


def test_real_novatel_raw_imu_in_ascii():
    sample = only(ImuSample, capture("novatel", "novatel/ascii-logs.asc"))[1]
    assert six(sample) == approx((-0.000115, 0.000479, -0.002505, -0.0459, 0.1856, 9.7902), abs=5e-5)


def test_raw_imu_without_a_type_asks_for_one():
    frame = write_binary("RAWIMU", 2305, 1, 2305, 1, 0, 2**27 // 100, 0, 0, 0, 0, 0)
    messages, decoder = decode("novatel", frame)
    assert messages == [] and "imu_type" in decoder.problem
    assert decode("novatel", frame, imu_type=11)[0][0].accel_z_m_s2 == approx(0.3048, rel=1e-5)


def test_an_isa_100c_counts_over_5_ms():
    frame = write_binary("RAWIMUX", 2305, 1, 0, 26, 2305, 1, 0, round(9.8 * 0.005 / 2e-8), 0, 0, 0, 0, 0)
    assert decode("novatel", frame)[0][0].accel_z_m_s2 == approx(9.8)


def test_real_mip():
    samples = only(ImuSample, capture("mip", "mip/mip-data.bin"))
    accel_m_s2 = [g * 9.80665 for g in (0.017418, -0.006665, -0.985640)]
    assert six(samples[0]) == approx((-0.003031, 0.000311, -0.004269, *accel_m_s2), abs=1e-5)
    assert (len(samples), samples[1].time_s - samples[0].time_s) == (4473, approx(0.008))


def test_mip_fix():
    fields = {
        0x03: struct.pack(">4d2fH", 45.5, 7.25, 148, 100, 1.5, 3, 0x1F),
        0x05: struct.pack(">8fH", 1, 2, 3, 0, 0, 0, 0.25, 0, 0x3F),
        0x09: struct.pack(">dHH", 475218, 2305, 3),
    }
    (fix,) = fixes(mip.packet(0x81, fields), "mip")
    assert (fix.time_s, fix.height_m, fix.sigma_d_m, fix.vel_d_m_s, fix.sigma_vel_m_s) == (
        NOON,
        148,
        3,
        3,
        0.25,
    )


@pytest.mark.parametrize(
    ("numbers", "accel_m_s2", "place"),
    [
        ("float32", (-0.01737, -7.25574, -1.20955), (57.6794472, 11.8825703)),
        ("fp1220", (0.03061, -7.26885, -1.25093), (57.6794443, 11.8825741)),
        ("fp1632", (0.04619, -7.26357, -1.21810), (57.6794421, 11.8825783)),
        ("float64", (0.00420, -7.25022, -1.21278), (57.6794408, 11.8825813)),
    ],
)
def test_real_xsens(numbers, accel_m_s2, place):
    messages = capture("xsens", f"xsens/mtdata2-{numbers}.bin")
    sample, solution, fix = (only(kind, messages)[0] for kind in (ImuSample, InsSolution, GnssFix))
    assert base.accel_of(sample) == approx(accel_m_s2, abs=1e-5)
    assert (solution.lat_deg, solution.lon_deg) == approx(place, abs=2e-7)
    assert (fix.lat_deg, fix.lon_deg) == approx(place, abs=1e-4)
    assert fix.time_s == approx(sample.time_s, abs=0.5, rel=0)


def test_xsens_increments():
    turn = struct.pack(">HB4f", 0x8030, 16, math.cos(0.005), 0, 0, math.sin(0.005))
    data = xsens.message_bytes(0x36, turn + struct.pack(">HB3f", 0x4010, 12, 0, 0, 0.098))
    assert six(decode("xsens", data)[0][0]) == approx((0, 0, 1, 0, 0, 9.8))


def test_xsens_free_acceleration_is_refused_with_the_reason():
    messages, decoder = decode("xsens", shared("captures/xsens/mtdata2-ecef-quaternion.bin").read_bytes())
    assert only(ImuSample, messages) == [] and "without gravity" in decoder.problem


def test_vectornav_sentences():
    solution = "$VNINS,475218.0,2305,0006,-90.0,2.0,1.0,45.5,7.25,148.0,1.0,2.0,3.0,1,1,1*XX\r\n"
    data = solution.replace("0006", "0005") + solution + "$VNIMU,0.1,0.2,0.3,4,5,6,1,2,3,20,100*XX\r\n"
    ins, field, sample = decode("vectornav", data.encode())[0]
    assert (ins.time_s, ins.roll_deg, ins.yaw_deg, ins.height_m, ins.vel_d_m_s) == (NOON, 1, 270, 148, 3)
    assert (field.mag_z_ut, six(sample)) == (approx(30), (1, 2, 3, 4, 5, 6))


def test_vectornav_packets_between_sentences_are_all_read():
    encoder, line = codec("vectornav").encoder(), sentence("VNRRG", "01", "VN-100")
    still = dict.fromkeys(ImuSample.model_fields, 0.0)
    data = b"".join(encoder.encode(ImuSample(**still | {"time_s": t})) + line for t in range(5))
    assert len(decode("vectornav", data)[0]) == 5


def test_ubx_without_pvt_and_with_an_older_leap_count():
    def frame(name, **fields):
        return UBXMessage("NAV", f"NAV-{name}", GET, iTOW=16_000, **fields).serialize()

    place = frame("POSLLH", lat=45.5, lon=7.25, height=148_000, hMSL=100_000, hAcc=2000, vAcc=3000)
    rest = frame("VELNED", velE=150) + frame("TIMEGPS", week=1800, towValid=1, weekValid=1)
    (fix,) = fixes(place + frame("STATUS", gpsFix=3, gpsFixOk=1) + rest)
    assert (fix.time_s, fix.height_m, fix.vel_e_m_s) == (utc("2014-07-06T00:00:00"), 148, 1.5)
    assert fixes(place + frame("STATUS", gpsFix=3, gpsFixOk=0) + rest) == []


def test_real_ecef_velocity_agrees_with_the_same_epochs_pvt():
    data = shared("captures/ubx/pyubx2-mixed.ubx").read_bytes()
    pairs = list(zip(fixes(data), fixes(data.replace(b"\xb5\x62\x01\x07", b"none")), strict=True))
    for name in ("vel_n_m_s", "vel_e_m_s", "vel_d_m_s"):
        assert 0 < max(abs(getattr(pvt, name) - getattr(sol, name)) for pvt, sol in pairs) < 0.02


def test_pynmeagps_reads_our_sentences():
    fix = GnssFix(
        time_s=NOON - 0.0001, lat_deg=-45.99999999999, lon_deg=-7.25, height_m=148, geoid_separation_m=48,
        vel_n_m_s=1852 / 3600, vel_e_m_s=-1e-9, sigma_n_m=1, sigma_e_m=2, heading_deg=359.99999,
    )  # fmt: skip
    writers = (sentences.gga, sentences.rmc, sentences.vtg, sentences.gst, sentences.hdt, sentences.zda)
    gga, rmc, vtg, gst, hdt, zda = (pynmeagps.NMEAReader.parse(write(fix)) for write in writers)
    assert (str(gga.time), gga.lat, gga.lon, gga.alt, gga.sep) == ("12:00:00", -46, -7.25, 100, 48)
    assert (str(rmc.date), rmc.spd, rmc.cog, vtg.sogk) == ("2024-03-15", 1, 0, 1.852)
    assert (gst.stdMajor, gst.stdLat, hdt.headingT, zda.year) == (2, 1, 0, 2024)


def test_sdlc_crc_has_the_catalogues_check_value():
    assert hg1700.sdlc_crc(b"123456789") == (0x906E).to_bytes(2, "little")  # CRC-16/IBM-SDLC


def test_hg1700_scales_and_shared_flags():
    def frame(body):
        return b"\x7e" + body + hg1700.sdlc_crc(body)

    inertial = frame(b"\x0a\x02" + bytes(16) + struct.pack("<6i", 2**23, 0, 0, 0, 0, -(2**25)))
    samples, decoder = decode("hg1700", (frame(b"\x0a\x01" + bytes(16)) * 5 + inertial) * 2 + b"\x7e")
    assert [sample.time_s for sample in samples] == [0.01, 0.02]
    assert six(samples[0]) == approx((100 / 1024, 0, 0, 0, 0, -25 * 0.3048))
    assert decoder.counts.frames == 12


def test_range_checks_hold_a_spike_but_follow_a_lasting_change():
    rates = [0, 11, 0.5, 5, 0.6, 6, 6, 6, 6, 6]
    samples, decoder = decode("imu_line", b"".join(b"$IMU,%f,0,0,0,0,9.8\r\n" % rate for rate in rates))
    assert [sample.gyro_x_rad_s for sample in samples] == [0, 0, 0.5, 0.5, 0.6, 0.6, 0.6, 0.6, 6, 6]
    assert (decoder.counts.rejected, samples[-1].time_s) == (5, approx(0.8))


def test_gx1_magnetometer_and_gains():
    body = struct.pack(">9hH", 16384, 0, 0, 0, 0, 4096, 0, 0, 4096, 7)
    frame = b"\x03" + body + ((3 + sum(struct.unpack(">10H", body))) % 65536).to_bytes(2)
    field, sample = decode("gx1", frame, accel_gain=8000, gyro_gain=4000)[0]
    assert isinstance(field, MagSample) and field.mag_x_ut == approx(100)
    assert six(sample) == approx((0, 0, 0.5, 0, 0, 9.80665))


@pytest.mark.parametrize(
    "row",
    ["0 {} 1.0 2.0 9.8 0 0 180 4.5", "0\t{}\t1,0\t2\t9,8\t0\t0\t180\t4,5", "0,{},1.0,2.0,9.8,0,0,180,4.5"],
)
def test_imar_log(row):
    names = ["Marker,", "TINTRPL, TINTRPL, [ s]", *(f"IACC, IAcc_{axis}, [ m/s2]" for axis in "XYZ")]
    names += [*(f"IOMG, IOmg_{axis}, [ °/s]" for axis in "XYZ"), "ODOVEL, OdoVel_0, [ m/s]"]
    lines = ["# Started: 01/17/2007 00:59:23 (local) 01/16/2007 23:59:23 (UTC)"]
    lines += [f"# Column {number}: {name}" for number, name in enumerate(names, start=1)]
    lines += [row.format(86399), row.format(0), ""]
    first, speed, second, _ = decode("imar", "\r\n".join(lines).encode("cp1252"))[0]
    assert (six(first), speed.speed_m_s) == (approx((0, 0, math.pi, 1, 2, 9.8)), 4.5)
    assert (first.time_s + 1, second.time_s) == (utc("2007-01-17T00:00:00"),) * 2


def test_ticks_through_wraps_reversal_and_a_reset():
    lines = b"4294967196 65500 65500 512\n0 64 84 612\nbooting\n100,65500,65520,512\n200 30000 30000 512\n"
    keys = {"columns": ["time_ms", "ticks", "ticks", "steering"], "counter_bits": 16}
    messages, decoder = decode("ticks", lines, steering_centre_ticks=512, steering_deg_per_tick=0.5, **keys)
    assert [m.speed_m_s for m in only(OdometerSample, messages)] == approx([11, -10])
    assert [m.steering_wheel_deg for m in only(SteeringSample, messages)] == [0, 50, 0, 0]
    assert (decoder.counts.dropped, decoder.counts.rejected) == (0, 2)


def test_ticks_per_line_on_a_port_that_opened_within_a_number():
    messages = decode("ticks", b"7\r\n10\r\n10\r\n20\r\n", now=NOON, cumulative=False)[0]
    assert [m.speed_m_s for m in messages] == approx([1, 2])


def test_lone_numbers_in_noise_are_no_ticks():
    assert decode("ticks", b"\xfe\n7\n\x01\xf0\n9\n\x80\n3\n\x90")[0] == []


def test_the_maps_record_as_documented():
    def record(version="1", clock="D", status="N"):
        return sentence("MAPS", version, clock, 12.08, status, "45.5,7.25,148,1,2,3,4,5,6,,,")

    (solution,), _ = decode("maps", record(status="A") + record(clock="U") + record())
    assert (solution.time_s, solution.vel_d_m_s, solution.yaw_deg, solution.rate_z_rad_s) == (
        12.08,
        3,
        6,
        None,
    )
    assert "version 2" in decode("maps", record(version="2") + gga("120000"))[1].problem


def test_updates_reach_the_ins():
    updates = [
        InsUpdate(time_s=NOON, kind="position", lat_deg=45.5, lon_deg=7.25, height_m=148),
        InsUpdate(time_s=NOON + 1, kind="zero_velocity"),
    ]
    device = codec("maps").encoder()
    for byte in b"noise" + sentence("MAPU", "1") + b"".join(map(codec("maps").decoder().request, updates)):
        device.answer(bytes([byte]))
    assert list(device.updates) == updates
