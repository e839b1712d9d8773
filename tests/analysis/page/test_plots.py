import numpy as np

from mrs.analysis.page.plots import TimeAxis, band, line
from mrs.analysis.report.track import shape_rows


def test_thinning_keeps_peaks_gaps_and_corners():
    time = np.arange(1_000_000) / 100
    values = np.sin(time)
    values[[123_457, 765_433]] = 9, -7
    values[500_000:500_002] = np.nan
    drawn = line(time, values, "")
    assert len(drawn["y"]) < 6000 and (np.nanmax(drawn["y"]), np.nanmin(drawn["y"])) == (9, -7)
    assert np.isnan(drawn["y"]).sum() == 1
    assert band(time, 0.0, np.abs(values), "")["y"].max() == 9
    track = np.array([np.minimum(time, 3333.33), np.maximum(time, 3333.33) + 50 * (values == -7)])
    rows = shape_rows(track, 2000)
    assert len(rows) <= 2000 and {333_333, 765_433} <= set(rows)


def test_an_instant_is_given_to_the_second_however_long_the_drive():
    assert TimeAxis(100.0, 40_000.0).words(3822.4) == "3722 s"
