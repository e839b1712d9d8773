from pyubx2 import GET, UBXMessage

from harness.support import shared
from tests.devices.codecs.helpers import fixes, utc


def test_ubx_without_pvt_and_with_an_older_leap_count():
    def frame(name, **fields):
        return UBXMessage("NAV", f"NAV-{name}", GET, iTOW=16_000, **fields).serialize()

    place = frame("POSLLH", lat=45.5, lon=7.25, height=148_000, hMSL=100_000, hAcc=2000, vAcc=3000)
    rest = frame("VELNED", velE=150) + frame("TIMEGPS", week=1800, towValid=1, weekValid=1)
    (fix,) = fixes(place + frame("STATUS", gpsFix=3, gpsFixOk=1) + rest)
    assert (fix.time_s, fix.height_m, fix.vel_e_m_s) == (utc("2014-07-06T00:00:00"), 148, 1.5)
    assert fixes(place + frame("STATUS", gpsFix=3, gpsFixOk=0) + rest) == []


def test_real_ecef_velocity_agrees_with_the_same_epochs_pvt():
    data = shared("captures/ubx/pyubx2-mixed.ubx").read_bytes()
    pairs = list(zip(fixes(data), fixes(data.replace(b"\xb5\x62\x01\x07", b"none")), strict=True))
    for name in ("vel_n_m_s", "vel_e_m_s", "vel_d_m_s"):
        assert 0 < max(abs(getattr(pvt, name) - getattr(sol, name)) for pvt, sol in pairs) < 0.02
