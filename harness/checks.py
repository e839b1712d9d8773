import numpy as np
import pymap3d


def error_m(report, truth):
    """How far a report is from the truth of its time, horizontally."""
    lat, lon = (np.interp(report.time_s, truth["time_s"], truth[name]) for name in ("lat_deg", "lon_deg"))
    north, east, _ = pymap3d.geodetic2ned(report.lat_deg, report.lon_deg, 0, lat, lon, 0)
    return np.hypot(north, east)
