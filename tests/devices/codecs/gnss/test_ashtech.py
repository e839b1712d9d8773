import pytest
from pytest import approx

from mrs.devices.codecs.sentences import sentence
from tests.devices.codecs.helpers import fixes


def test_the_z12s_own_layout_of_cbn():
    line = "12,0,5.00,SITE,08,1.8,45,3.0,N,007,15.0,W,148.0,0.1,0.2,0.3,0,0,0,220001,1,2,3,0.01,0.01,0.02"
    (fix,) = fixes(sentence("PASHR", "CBN", line), "ashtech")
    assert (fix.time_s, fix.lat_deg, fix.lon_deg, fix.fix_kind) == (43205, 45.05, -7.25, "rtk_float")
    assert (fix.sigma_e_m, fix.vel_e_m_s, fix.vel_n_m_s, fix.vel_d_m_s) == (0.2, 1, 2, -3)


@pytest.mark.parametrize(("code", "kind"), [(3, "rtk_fixed"), (10, "differential"), (22, "rtk_float")])
def test_pos_gives_its_kind_and_a_speed_in_knots(code, kind):
    line = sentence(
        "PASHR,POS", code, "08,120000.00,4530.0,N,00715.0,E,148.0,,90.0,36.0,0.0,2.0,1.0,1.5,1.0,"
    )
    assert [(fix.fix_kind, fix.vel_e_m_s) for fix in fixes(line, "ashtech")] == [(kind, approx(18.52))]
