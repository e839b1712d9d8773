import pynmeagps

from mrs.devices.codecs import sentences
from mrs_messages import GnssFix
from tests.devices.codecs.helpers import NOON


def test_pynmeagps_reads_our_sentences():
    fix = GnssFix(
        time_s=NOON - 0.0001, lat_deg=-45.99999999999, lon_deg=-7.25, height_m=148, geoid_separation_m=48,
        vel_n_m_s=1852 / 3600, vel_e_m_s=-1e-9, sigma_n_m=1, sigma_e_m=2, heading_deg=359.99999,
    )  # fmt: skip
    writers = (sentences.gga, sentences.rmc, sentences.vtg, sentences.gst, sentences.hdt, sentences.zda)
    gga, rmc, vtg, gst, hdt, zda = (pynmeagps.NMEAReader.parse(write(fix)) for write in writers)
    assert (str(gga.time), gga.lat, gga.lon, gga.alt, gga.sep) == ("12:00:00", -46, -7.25, 100, 48)
    assert (str(rmc.date), rmc.spd, rmc.cog, vtg.sogk) == ("2024-03-15", 1, 0, 1.852)
    assert (gst.stdMajor, gst.stdLat, hdt.headingT, zda.year) == (2, 1, 0, 2024)
