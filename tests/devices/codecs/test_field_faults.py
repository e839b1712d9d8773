"""Faults that users have met: first as they were reported, then others of the same kind."""

import math
import random
import struct
from itertools import pairwise

import pytest
from pytest import approx

from harness.support import shared
from mrs.devices.codecs.gnss.novatel_logs import write_binary
from mrs.devices.codecs.imu import mip
from mrs.devices.codecs.sentences import sentence
from mrs.devices.timing.gps_time import gps_from_utc, utc_from_gps
from mrs_messages import GnssFix, ImuSample
from tests.devices.codecs.helpers import NOON, PLACE, codec, decode, example, fixes, gga, only, rmc, utc


def case(number):
    return example("field-faults.md", f"**{number}. ")


def bestpos(week, seconds, status=0, lat_deg=45.5, sigma_m=1.0):
    return write_binary(
        "BESTPOS", week, seconds, status, 16, lat_deg, 7.25, 100, -30, 61, *[sigma_m] * 3, *[0] * 5
    )


def prtka(week, seconds):
    return sentence("PRTKA", week, seconds, "1,8,7,7,45.5,7.25,100,48,61,0.1,0.1,0.2,0,0,3,42,119")


@pytest.mark.parametrize("number", [1, 6])
def test_a_receiver_without_a_fix_is_alive_and_gives_none(number):
    messages, decoder = decode("nmea", case(number), now=NOON)
    assert (messages, decoder.has_fix, decoder.counts.rejected) == ([], False, 0)


@pytest.mark.parametrize(
    "data",
    [
        gga("120000", quality=0),
        gga("120000", quality=7),
        gga("120000", quality=8) + rmc("120000"),
        gga("120000", place=("",) * 4),
        gga("120000", place=("0000.0", "N", "00000.0", "E")),
        gga("120000", place=("9130.0", "N", "00715.0", "E")),
        gga("120000", place=("4599.0", "N", "00715.0", "E")),
        gga("120000", place=("4530.0", "", "00715.0", "")),
        gga("250000"),
        sentence("GPGGA", "120000", *PLACE, 1, "9" * 30, "1.0,100.0,M,48.0,M,,"),  # too large for msgpack
        rmc("120000", status="V"),
        sentence("GPGLL", *PLACE, "120000", "V", "N"),
        sentence("GNGNS", "120000", *PLACE, "NNN", "00", "", "", "", "", ""),
        sentence("PASHR", "POS", "", "00", "120000.00", *[""] * 14),
        bestpos(2305, 1.0, status=1),
        bestpos(0, 1.0),
        bestpos(2305, 1.0, lat_deg=math.nan),
    ],
)
def test_what_is_void_or_impossible_is_no_fix(data):
    assert fixes(data, "novatel") == fixes(data, "ashtech") == []


def test_an_empty_track_leaves_the_position_and_date():
    (fix,) = fixes(case(2))
    assert (fix.time_s, fix.lat_deg, fix.vel_n_m_s, fix.heading_deg) == (NOON, 45.5, None, None)


def test_time_without_decimals():
    assert [fix.time_s for fix in fixes(case(3))] == [43200.0]


def test_any_talker():
    assert len(fixes(case(4))) == 2
    assert len(fixes(gga("120000", name="ZZGGA"))) == 1


def test_a_long_sentence():
    assert [fix.fix_kind for fix in fixes(case(5))] == ["rtk_fixed"]


def test_noise_at_opening_is_counted():
    messages, decoder = decode("nmea", bytes.fromhex("C606FF00") + case(8))
    assert (len(messages), decoder.counts.skipped_bytes, decoder.counts.dropped) == (1, 4, 0)


def test_a_sentence_cut_off_by_the_next():
    messages, decoder = decode("nmea", case(9))
    assert ([fix.height_m for fix in messages], decoder.counts.dropped) == ([148.0], 1)


@pytest.mark.parametrize(
    "start", [b"\xb5\x62\x01\x07\x5c\x00", b"\xd3\x00\x40", b"\xb5\x62\x01\x07\xff\x1f", b"$"]
)
def test_a_cut_off_frame_swallows_nothing(start):
    assert len(fixes(start + gga("120000") + gga("120001"))) == 2


def test_several_protocols_on_one_port():
    messages, decoder = decode("nmea", shared("captures/ubx/ublox-zed-f9r.ubx").read_bytes(), now=NOON)
    assert len({fix.time_s for fix in only(GnssFix, messages)}) == len(only(GnssFix, messages)) == 30
    assert decoder.counts.dropped == decoder.counts.rejected == decoder.counts.time_steps == 0


def test_a_wrong_baud_rate_shows_in_the_counts():
    noise = bytes(byte | 0x80 for byte in random.Random(0).randbytes(100_000))
    messages, decoder = decode("nmea", noise)
    assert (messages, decoder.counts.frames, decoder.counts.skipped_bytes) == ([], 0, len(noise))


def test_a_frame_half_read_when_the_port_was_lost_is_discarded():
    decoder, line = codec("nmea").decoder(), gga("120000")
    assert decoder.feed(line[:30]) + decoder.flush() + decoder.feed(line[30:]) + decoder.flush() == []
    assert len(decoder.feed(line) + decoder.flush()) == 1


def test_heights():
    for fix in fixes(case(13)) + fixes(bestpos(2305, 1.0), "novatel"):
        assert (fix.msl_height_m, fix.height_m, fix.geoid_separation_m) == (100, 70, -30)


def test_without_a_separation_the_ellipsoid_height_is_unknown():
    (fix,) = fixes(gga("120000", separation=""))
    assert (fix.msl_height_m, fix.height_m, fix.geoid_separation_m) == (100, None, None)


@pytest.mark.parametrize("now", [None, NOON, 1.0])
def test_midnight(now):
    first_s = utc("2024-12-31T23:59:59")
    assert [fix.time_s - first_s for fix in fixes(case(14), now=now)] == [0, 1, 2]


def test_midnight_with_no_date_at_all():
    data = gga("235959") + gga("000000") + gga("000001")
    assert [fix.time_s for fix in fixes(data)] == [86399, 86400, 86401]
    midnight_s = utc("2024-03-16T00:00:00")
    for now in (midnight_s - 600, midnight_s + 600):
        assert [fix.time_s - midnight_s for fix in fixes(data, now=now)] == [-1, 0, 1]


@pytest.mark.parametrize(
    ("week", "seconds", "moment"), [(2305, 475218, "2024-03-15T12:00:00"), (1800, 16, "2014-07-06T00:00:00")]
)
def test_the_leap_count_is_that_of_the_day(week, seconds, moment):
    assert utc_from_gps(week, seconds) == utc(moment)
    assert gps_from_utc(utc(moment)) == (week, seconds)
    assert fixes(bestpos(week, seconds), "novatel")[0].time_s == utc(moment)


def test_a_step_back_is_counted_and_fixes_go_on():
    messages, decoder = decode("nmea", case(16))
    assert ([fix.time_s - 43200 for fix in messages], decoder.counts.time_steps) == ([10, 9, 10, 11], 1)


def test_a_true_leap_second():
    moments = [("235959", "311216"), ("235960", "311216"), ("000000", "010117"), ("000001", "010117")]
    messages, decoder = decode("nmea", b"".join(rmc(*moment) + gga(moment[0]) for moment in moments))
    assert [fix.time_s - utc("2017-01-01T00:00:00") for fix in messages] == [-1, 0, 1]
    assert decoder.counts.rejected == decoder.counts.time_steps == 0


@pytest.mark.parametrize("log", [bestpos, prtka])
@pytest.mark.parametrize(("week", "next_week"), [(2305, 2306), (1023, 0)])
def test_the_week_ends_before_its_number_changes(log, week, next_week):
    if log is bestpos:
        next_week = week + 1  # its weeks do not wrap
    data = log(week, 604799.8) + log(week, 0.0) + log(week, 0.2) + log(next_week, 0.4)
    times_s = [fix.time_s for fix in fixes(data, "rt20")]
    assert [b - a for a, b in pairwise(times_s)] == approx([0.2] * 3, abs=1e-6)
    assert times_s[1] == utc_from_gps(week + 1, 0)


def test_the_era_is_corrected_only_against_a_reference():
    old_s = utc("2004-07-30T12:00:00")
    assert fixes(case(18))[0].time_s == old_s
    assert fixes(case(18), now=NOON + 86400 * 300)[0].time_s == old_s  # an old recording, played into a port
    assert fixes(case(18), now=NOON + 3600)[0].time_s == NOON
    assert fixes(case(18), reference_date="2020-01-01")[0].time_s == NOON


def test_a_wrapped_week_gets_the_leap_count_of_its_true_date():
    assert fixes(prtka(2305 % 1024, 475218), "rt20", now=NOON)[0].time_s == NOON


def test_a_step_of_the_computers_clock_changes_no_date():
    now = [NOON]
    decoder = codec("nmea").decoder(lambda: now[0])
    messages = decoder.feed(rmc("120000", "300704"))
    now[0] = 0.0
    messages += decoder.feed(rmc("120001", "300704") + gga("120002")) + decoder.flush()
    assert [fix.time_s - NOON for fix in only(GnssFix, messages)] == [0, 1, 2]


def test_a_default_clock_sets_no_date():
    assert [fix.time_s for fix in fixes(case(19))] == [NOON]
    default = rmc("235958", "050180", "V") + sentence("GPZDA", "235958", "05", "01", "1980", "", "")
    assert [fix.time_s for fix in fixes(default + gga("120000"))] == [43200]


def test_a_later_date_replaces_the_first():
    assert fixes(rmc("120000", "060180") + rmc("120001") + gga("120002"))[-1].time_s == NOON + 2


def test_a_tick_counter_wraps():
    first, second = decode("gx1", case(20))[0]
    assert second.time_s - first.time_s == approx(0.0131072)


def test_the_same_fix_twice():
    assert len(fixes(case(23))) == len(fixes(case(23), now=NOON)) == 1
    assert len(fixes(bestpos(2305, 475218) * 2 + gga("120000"), "novatel")) == 1


@pytest.mark.parametrize("bad", [math.nan, math.inf, 1e30])
def test_an_impossible_sample_is_rejected_and_counted(bad):
    def packet(x):
        return mip.packet(0x80, {4: struct.pack(">3f", x, 0, -1), 5: bytes(12)})

    messages, decoder = decode("mip", packet(0) + packet(bad) + packet(0))
    assert ([m.time_s for m in only(ImuSample, messages)], decoder.counts.rejected) == ([0.01, 0.03], 1)


def test_a_nan_in_a_fix_is_rejected_and_counted():
    messages, decoder = decode("nmea", gga("120000", separation="nan") + gga("120001"))
    assert ([fix.time_s for fix in messages], decoder.counts.rejected) == ([43201], 1)


def test_a_zero_sigma_is_unknown():
    assert fixes(case(25))[0].sigma_n_m == 2.5


@pytest.mark.parametrize("sigma", ["0", "nan", "1e308", "-1", ""])
def test_an_absurd_sigma_gives_way_to_one_that_suits_the_kind(sigma):
    (fix,) = fixes(gga("120000", quality=4) + sentence("GPGST", "120000", *[sigma] * 7))
    assert (fix.sigma_n_m, fix.sigma_e_m, fix.sigma_d_m) == (0.02, 0.02, 0.04)


def test_the_antimeridian():
    assert [fix.lon_deg for fix in fixes(case(26))] == approx([179.99995, -179.99995], abs=1e-9)


def test_track_is_velocity_and_never_heading():
    (fix,) = fixes(case(30))
    assert (fix.vel_n_m_s, fix.vel_e_m_s, fix.heading_deg) == (approx(-2, abs=1e-3), approx(0), None)


@pytest.mark.parametrize("lost", [sentence("GPHDT", "", "T"), sentence("GPTHS", "12.0", "V")])
def test_a_lost_heading_is_no_measurement(lost):
    data = gga("120000") + sentence("GPHDT", "0.0", "T") + gga("120001") + lost
    assert [fix.heading_deg for fix in fixes(data)] == [0.0, None]
