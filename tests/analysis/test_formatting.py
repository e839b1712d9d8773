import numpy as np

from mrs.analysis.formatting import duration, length, percent, quantity


def test_words():
    assert [duration(s) for s in (0.08, 9.96, 119.7, 420, 3599.9, 36_060)] == [
        "80 ms",
        "10.0 s",
        "120 s",
        "7 min",
        "1 h",
        "10 h 1 min",
    ]
    assert [length(m) for m in (0.034, 0.13, 344, 2700, np.nan)] == [
        "3.4 cm",
        "0.13 m",
        "344 m",
        "2.7 km",
        "–",
    ]
    assert [percent(share)[:-2] for share in (0, 1e-6, 0.86, 0.99999, 1)] == ["0", "0.1", "86", "99.9", "100"]
    assert quantity("ins_error_vel_n_m_s")[1:3] == ("n", "m/s")
