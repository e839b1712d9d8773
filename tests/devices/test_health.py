import time

import pytest

from mrs.config.settings import check
from mrs.devices.health import Health
from mrs.devices.pps import pulse_age_s
from mrs.devices.settings import GpsSettings, ImuSettings, command_bytes
from mrs.errors import InputError


def after(reads, now_s, port="/dev/ttyS1"):
    health = Health(GpsSettings(port=port, baud=4800))
    for time_s, framed, useful in reads:
        health.hear(time_s, 40, framed=framed, useful=useful)
    return health.problem(now_s)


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


def test_a_pulse_is_aged_on_the_kernels_own_clock(tmp_path, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 1700000000.5)
    for text, age_s in (("1700000000.250000000#8\n", 0.25), ("0.000000000#0\n", None), ("", None)):
        (tmp_path / "assert").write_text(text)
        assert pulse_age_s(tmp_path / "assert") == age_s


def test_a_codec_brings_its_keys_and_its_usual_baud_rate():
    settings = check(ImuSettings, {"port": "p", "codec": "crossbow", "poll_hz": 50}, "x.toml")
    assert (settings.baud, settings.codec_settings().poll()) == (38400, (b"G", 0.02))
    assert [topic.name for topic in settings.measured()] == ["imu"]
    assert [command_bytes(text) for text in ("LOG A", "hex:10 00 31")] == [b"LOG A\r\n", b"\x10\x00\x31"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"codec": "hg170"}, "did you mean 'hg1700'"),
        ({"codec": "crossbow", "pol_hz": 50}, "did you mean 'poll_hz'"),
        ({"codec": "crossbow", "buad": 50}, "did you mean 'baud'"),
        ({"codec": "crossbow", "poll_hz": -1}, "components.imu.poll_hz: should be greater"),
        ({"codec": "ashtech"}, "gives gps, not imu"),
        ({"codec": "gx1", "topics": ["imu", "gps"]}, "not gps"),
        ({"codec": "gx1", "startup": ["hex:1"]}, "startup.0: after 'hex:'"),
        ({"codec": ["gx1"]}, "codec: should be a valid string"),
    ],
)
def test_a_mistake_in_the_table_is_named(keys, cause):
    with pytest.raises(InputError, match=cause):
        check(ImuSettings, {"port": "p"} | keys, "x.toml", "components.imu")
