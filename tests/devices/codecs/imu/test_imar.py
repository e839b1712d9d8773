import math

import pytest
from pytest import approx

from tests.devices.codecs.helpers import decode, six, utc


@pytest.mark.parametrize(
    "row",
    ["0 {} 1.0 2.0 9.8 0 0 180 4.5", "0\t{}\t1,0\t2\t9,8\t0\t0\t180\t4,5", "0,{},1.0,2.0,9.8,0,0,180,4.5"],
)
def test_imar_log(row):
    names = ["Marker,", "TINTRPL, TINTRPL, [ s]", *(f"IACC, IAcc_{axis}, [ m/s2]" for axis in "XYZ")]
    names += [*(f"IOMG, IOmg_{axis}, [ °/s]" for axis in "XYZ"), "ODOVEL, OdoVel_0, [ m/s]"]
    lines = ["# Started: 01/17/2007 00:59:23 (local) 01/16/2007 23:59:23 (UTC)"]
    lines += [f"# Column {number}: {name}" for number, name in enumerate(names, start=1)]
    lines += [row.format(86399), row.format(0), ""]
    first, speed, second, _ = decode("imar", "\r\n".join(lines).encode("cp1252"))[0]
    assert (six(first), speed.speed_m_s) == (approx((0, 0, math.pi, 1, 2, 9.8)), 4.5)
    assert (first.time_s + 1, second.time_s) == (utc("2007-01-17T00:00:00"),) * 2
