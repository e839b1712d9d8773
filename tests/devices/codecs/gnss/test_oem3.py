import pytest
from pytest import approx

from mrs.devices.codecs.gnss.novatel_logs import write_binary
from mrs.devices.codecs.sentences import sentence
from tests.devices.codecs.helpers import fixes


@pytest.mark.parametrize(
    ("line", "keys", "heading_deg"),
    [
        (sentence("ATTA", "2305,475218.0,12.5,1.0,0.4,0.8,0"), {}, 12.5),
        (sentence("ATTA", "2305,475218.0,12.5,1.0,0.4,0.8,1"), {}, None),
        (sentence("ATTA", "x,1.0,12.5"), {"atta_fields": ["skip", "pitch", "azimuth"]}, 12.5),
        (sentence("GPHDT", "12.5", "T"), {}, 12.5),
        (write_binary("HEADING2", 2305, 475218, 0, 50, -1, 12.5, 1, 0, 0.4, 0.8), {}, 12.5),
    ],
)
def test_beeline_heading(line, keys, heading_deg):
    position = sentence("RT20A", "2305,475218.00,8,45.5,7.25,100,48,61,0.15,0.15,0.3,0,0,119")
    assert [fix.heading_deg for fix in fixes(position + line, "beeline", **keys)] == [heading_deg]


def test_a_late_velocity_is_carried_to_its_epoch():
    def epoch(t):  # 2 m/s² northward, measured 0.25 s early
        position = sentence("RT20A", 2305, t, "8,45.5,7.25,100,48,61,0.15,0.15,0.3,0,0,119")
        return position + sentence("VLHA", 2305, t, 0.25, 1, 2 * (t - 0.25), 0, 0, 0, 0)

    assert fixes(epoch(1.0) + epoch(1.2), "rt20")[1].vel_n_m_s == approx(2.4, abs=1e-4)
