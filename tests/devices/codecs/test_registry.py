"""What holds for all codecs alike."""

import math
import random
import subprocess
import sys
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from mrs.devices.codecs.framing import fletcher
from mrs.devices.codecs.gnss.novatel_logs import LAYOUTS, crc32
from mrs.devices.codecs.imu import mip, xsens
from mrs.devices.codecs.registry import CODECS, codec_settings
from mrs.devices.codecs.sentences import sentence
from mrs.devices.timing.gps_time import is_utc
from mrs.errors import InputError
from mrs.logs.importers.capture import find_codec
from mrs_messages import GnssFix, ImuSample, InsSolution, MagSample, OdometerSample
from tests.devices.codecs.helpers import NOON, codec, decode, only

every_codec = pytest.mark.parametrize("name", CODECS)
EPOCHS = 12
FIELDS = {
    MagSample: {"mag_x_ut": 20, "mag_y_ut": -3, "mag_z_ut": 40},
    OdometerSample: {"speed_m_s": 10},
    ImuSample: {"gyro_x_rad_s": 0.1, "gyro_y_rad_s": -0.2, "gyro_z_rad_s": 0.3}
    | {"accel_x_m_s2": 1, "accel_y_m_s2": -2, "accel_z_m_s2": -9.8},
    GnssFix: {
        "lat_deg": -45.1234567,
        "lon_deg": -7.7654321,
        "height_m": 148.25,
        "vel_n_m_s": 3,
        "vel_e_m_s": -4,
    },
    InsSolution: {
        "lat_deg": 45.5,
        "lon_deg": 7.25,
        "height_m": 148,
        "roll_deg": 1,
        "pitch_deg": -2,
        "yaw_deg": 200,
    }
    | {"vel_n_m_s": 1, "vel_e_m_s": 2, "vel_d_m_s": 3},
}


@cache
def played(name):
    """What an emulated device sends in a dozen epochs, once asked to, and the seconds between them."""
    device = codec(name)
    encoder, step_s = device.encoder(), 1 / (device.sample_rate_hz or 50)
    data = b"".join(map(encoder.answer, device.opening()))
    for epoch in range(EPOCHS):
        for kind, fields in FIELDS.items():
            data += encoder.encode(kind(time_s=NOON + epoch * step_s, **fields))
        data += encoder.answer(device.poll()[0]) if device.poll() else b""
    return data, step_s


def finite(messages):
    return all(math.isfinite(v) for message in messages for _, v in message if isinstance(v, float))


@every_codec
def test_an_emulated_device_is_read_back(name):
    data, step_s = played(name)
    messages, decoder = decode(name, data)
    assert messages and decoder.counts.dropped == decoder.counts.rejected == 0
    assert decoder.counts.skipped_bytes == (2 if name == "crossbow" else 0)  # its replies to the opening
    for kind in {type(message) for message in messages} & FIELDS.keys():
        got = only(kind, messages)
        assert kind in codec(name).gives and len(got) >= EPOCHS - (name == "ticks")
        assert got[-1].time_s - got[-11].time_s == approx(10 * step_s, abs=0.007)
        assert not is_utc(got[0].time_s) or got[0].time_s == approx(NOON, abs=1e-6, rel=0)
        for field, value in FIELDS[kind].items():
            assert getattr(got[-1], field) == approx(
                value, abs=2e-7 if field in ("lat_deg", "lon_deg") else 0.005
            ), field


@pytest.mark.parametrize("name", ["nmea", "ubx", "novatel", "beeline"])
def test_heading_sigma_and_kind_are_read_back(name):
    more = {"heading_deg": 123.5, "sigma_n_m": 0.25, "sigma_d_m": 0.5, "fix_kind": "rtk_float"}
    (fix,), _ = decode(name, codec(name).encoder().encode(GnssFix(time_s=NOON, **FIELDS[GnssFix], **more)))
    assert {field: getattr(fix, field) for field in more} == approx(more, abs=1e-4)


@pytest.mark.parametrize("name", ["gx1", "oncore", "crossbow"])
def test_a_device_that_must_be_asked_is_silent_until_then(name):
    assert not any(codec(name).encoder().encode(kind(time_s=NOON, **f)) for kind, f in FIELDS.items())


@pytest.mark.parametrize("name", [name for name in CODECS if name != "ticks"])
def test_its_capture_is_recognised(name, tmp_path):
    (tmp_path / "capture").write_bytes(played(name)[0])
    assert find_codec(tmp_path / "capture") == {"beeline": "rt20"}.get(name, name)


@every_codec
@pytest.mark.parametrize("now", [None, NOON])
def test_a_damaged_stream_gives_the_same_however_it_is_split(name, now):
    chance = random.Random(name)
    data = bytearray(played(name)[0])
    for _ in range(3):
        at = chance.randrange(len(data) // 2)
        data[at : at + chance.randrange(3)] = chance.randbytes(chance.randrange(9))
    whole, reference = decode(name, bytes(data), now)
    assert whole
    for most in (1, 7, 200):
        decoder, messages, at = codec(name).decoder(now and (lambda: now)), [], 0
        while at < len(data):
            messages += decoder.feed(bytes(data[at : (at := at + chance.randint(1, most))]))
        assert (messages + decoder.flush(), decoder.counts) == (whole, reference.counts)


@every_codec
def test_noise_gives_nothing_and_the_frames_after_it_are_found(name):
    decoder = codec(name).decoder()
    assert decoder.feed(random.Random(1).randbytes(200_000)) == []
    assert len(decoder._framer.pending) < 40_000
    after = decoder.feed(b"\n" + played(name)[0]) + decoder.flush()
    assert after == decode(name, played(name)[0])[0]


CELLS = st.sampled_from(
    [
        "",
        "0",
        "1",
        "2",
        "-1",
        "120000",
        "4530.0",
        "150324",
        "1e999",
        "1e300",
        "nan",
        "9" * 30,
        "A",
        "N",
        "E",
        "221001",
        "U",
    ]
)
NAMES = "GPGGA GPRMC GPGNS GPGLL GPGST GPGSA GPVTG GPZDA GPHDT GPTHS PRTKA RT20A VLHA MKTA ATTA"
NAMES += " PASHR,CBN PASHR,POS MAPS,1 VNINS VNYMR"


@settings(max_examples=150)
@given(
    st.lists(st.tuples(st.sampled_from(NAMES.split()), st.lists(CELLS, min_size=1, max_size=28)), max_size=4)
)
def test_good_checksums_on_nonsense_raise_nothing(lines):
    data = b"".join(sentence(name, *cells) for name, cells in lines)
    for name in ("beeline", "ashtech", "maps", "vectornav"):
        assert finite(decode(name, data, now=NOON)[0])


def test_good_checksums_on_random_payloads_raise_nothing():
    chance = random.Random(2)

    def payload(size):
        return bytes(chance.choice((0, 0, 1, 3, 0xFF, chance.randrange(256))) for _ in range(size))

    streams = {"ubx": b"", "novatel": b"", "mip": b"", "xsens": b""}
    for _ in range(400):
        size = chance.choice((0, 10, 36, 92, 130))
        body = chance.choice([*codec("ubx").decoder()._messages]) + size.to_bytes(2, "little") + payload(size)
        streams["ubx"] += b"\xb5\x62" + body + fletcher(body)
        body = (
            b"\xaa\x44\x13"
            + bytes([size])
            + chance.choice([*LAYOUTS]).to_bytes(2, "little")
            + payload(size + 6)
        )
        streams["novatel"] += body + crc32(body).to_bytes(4, "little")
        fields = {
            chance.choice((3, 4, 5, 6, 9, 0xD3)): payload(chance.choice((12, 34, 42))) for _ in range(4)
        }
        streams["mip"] += mip.packet(chance.choice((0x80, 0x81)), fields)
        items = (
            chance.choice((b"\x40\x20\x0c", b"\x80\x20\x0c", b"\x10\x10\x0c", b"\x70\x10\x5e"))
            for _ in range(2)
        )
        streams["xsens"] += xsens.message_bytes(0x36, b"".join(item + payload(item[2]) for item in items))
    for name, data in streams.items():
        messages, decoder = decode(name, data, now=NOON)
        assert finite(messages) and decoder.counts.frames == 400 and decoder.counts.rejected > 0


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"codec": "nema"}, "gps.codec: .*did you mean 'nmea'"),
        ({"codec": "gx1", "gyro_gian": 1}, "did you mean 'gyro_gain'"),
        ({"codec": "ticks"}, "metres_per_tick: this value is required"),
        ({"codec": "beeline", "atta_fields": ["pitch"]}, "azimuth"),
        ({"codec": "novatel", "imu_type": 99}, "known types"),
    ],
)
def test_bad_keys_are_named(table, words):
    with pytest.raises(InputError, match=words):
        codec_settings(table, "test", "gps")


def test_no_codec_imports_numpy():
    program = "import sys, mrs.devices.timing.time_sync, mrs.devices.codecs.registry as r"
    program += "; [*map(r.codec_type, r.CODECS)]"
    assert (
        subprocess.run([sys.executable, "-c", program + "; sys.exit('numpy' in sys.modules)"]).returncode == 0
    )
