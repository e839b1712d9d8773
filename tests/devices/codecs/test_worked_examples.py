"""The codecs against worked examples of their formats: bytes that they did not write."""

import math

import pytest
from pytest import approx
from pyubx2 import GET, UBXMessage

from mrs.devices.codecs.gnss.novatel_logs import write_binary
from mrs.devices.timing.gps_time import utc_from_gps
from mrs_messages import ImuSample
from mrs_messages.sensors import TimeReference
from tests.devices.codecs.helpers import NOON, codec, decode, fixes, only, six, utc, worked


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
