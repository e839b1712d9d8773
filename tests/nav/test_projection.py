import sys

import numpy as np
import pyproj
import pytest

from mrs.errors import InputError
from mrs.nav.projection import Projection
from tests.nav.feeding import fix, unfiltered

US_FOOT_M = 1200 / 3937


def by_pyproj(crs, lat_deg, lon_deg):
    """In the CRS's own order and unit."""
    return np.array(pyproj.Transformer.from_crs("EPSG:4326", crs).transform(lat_deg, lon_deg))


@pytest.mark.parametrize(
    ("crs", "place", "ours_from_its"),
    [
        pytest.param("EPSG:32613", (40.1, -105.1), [[1, 0], [0, 1]], id="UTM"),
        pytest.param("EPSG:32613+5703", (40.1, -105.1), [[1, 0], [0, 1]], id="with heights"),
        pytest.param("EPSG:2231", (40.1, -105.1), [[US_FOOT_M, 0], [0, US_FOOT_M]], id="US feet"),
        pytest.param("EPSG:2222", (33.0, -110.0), [[0.3048, 0], [0, 0.3048]], id="feet"),
        pytest.param("EPSG:2193", (-41.3, 174.8), [[0, 1], [1, 0]], id="north first"),
        pytest.param("EPSG:2048", (-33.9, 18.4), [[-1, 0], [0, -1]], id="west, south"),
        pytest.param("EPSG:5513", (50.1, 14.4), [[0, -1], [-1, 0]], id="south, west"),
        pytest.param("EPSG:3031", (-77.8, 166.7), [[1, 0], [0, 1]], id="polar"),
        pytest.param("EPSG:32661", (85.0, 20.0), [[0, 1], [1, 0]], id="polar, north first"),
        pytest.param("+proj=utm +zone=13 +units=km", (40.1, -105.1), [[1e3, 0], [0, 1e3]], id="PROJ string"),
    ],
)
def test_any_unit_and_axes_give_metres_east_and_north(crs, place, ours_from_its, caplog):
    (report,) = unfiltered({"frame": {"crs": crs}}).feed(fix(0, lat_deg=place[0], lon_deg=place[1]))
    expected_m = ours_from_its @ by_pyproj(crs, *place)
    assert [report.easting_m, report.northing_m] == pytest.approx(expected_m, abs=1e-6, rel=0)
    assert not caplog.text


@pytest.mark.parametrize(
    ("crs", "cause"),
    [
        ("EPSG:4326", "Geographic 2D CRS"),
        ("EPSG:4978", "Geocentric CRS"),
        ("EPSG:5703", "Vertical CRS"),
        ("EPSG:1", "cannot project"),
        ("utm 99", "cannot project"),
        ("IAU_2015:49910", "cannot project"),  # on Mars
    ],
)
def test_what_has_no_easting_is_refused(crs, cause):
    with pytest.raises(InputError, match=f"frame.crs: .*{cause}"):
        unfiltered({"frame": {"crs": crs}})


def test_without_pyproj_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    with pytest.raises(InputError, match=r"mrs-nav\[crs]"):
        Projection("EPSG:32613")


def test_a_wrong_zone_and_a_swapped_origin_get_one_warning_each(caplog):
    estimator = unfiltered({"frame": {"crs": 32613, "origin": [7.25, 45.5, 0]}})
    estimator.feed(fix(0))
    estimator.feed(fix(1))
    zone, origin = caplog.messages
    assert "its UTM zone is EPSG:32632" in zone and "The origin is 5" in origin


def test_beyond_the_projections_edge_there_is_no_easting():
    (report,) = unfiltered({"frame": {"crs": "+proj=ortho +lat_0=-45 +lon_0=-170"}}).feed(fix(0))
    assert (report.easting_m, report.northing_m, report.local_n_m) == (None, None, 0)
