import numpy as np
import pytest

from mrs.devices.timing.playback import LEAD_IN_S, PlaybackTiming
from mrs_messages import OdometerSample


def test_a_fast_playback_keeps_the_offset_of_its_promptest_early_sample():
    timing, stamps_s = PlaybackTiming(utc_s=1.7e9, at_s=100.0), []
    for n in range(1000):
        device_s = n / 100
        delay_s = 0.001 if n == 40 else 0.3
        arrival_s = 100.0 + min(device_s, LEAD_IN_S) + max(device_s - LEAD_IN_S, 0) / 20 + delay_s
        stamps_s += [
            m.time_s for m in timing.stamp([OdometerSample(time_s=device_s, speed_m_s=0)], arrival_s)
        ]
    assert np.array(stamps_s) - 1.7e9 == pytest.approx(np.arange(100, 1000) / 100 + 0.001, abs=1e-5)
