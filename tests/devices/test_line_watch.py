import time

from mrs.devices.component import LinkMonitor, pulse_age_s
from mrs.devices.settings import GpsSettings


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
