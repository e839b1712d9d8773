from pytest import approx

from mrs_messages import OdometerSample, SteeringSample
from tests.devices.codecs.helpers import NOON, decode, only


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
