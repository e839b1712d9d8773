from mrs.devices.codecs.sentences import sentence
from mrs_messages import InsUpdate
from tests.devices.codecs.helpers import NOON, codec, decode, gga


def test_the_maps_record_as_documented():
    def record(version="1", clock="D", status="N"):
        return sentence("MAPS", version, clock, 12.08, status, "45.5,7.25,148,1,2,3,4,5,6,,,")

    (solution,), _ = decode("maps", record(status="A") + record(clock="U") + record())
    assert (solution.time_s, solution.vel_d_m_s, solution.yaw_deg, solution.rate_z_rad_s) == (
        12.08,
        3,
        6,
        None,
    )
    assert "version 2" in decode("maps", record(version="2") + gga("120000"))[1].problem


def test_updates_reach_the_ins():
    updates = [
        InsUpdate(time_s=NOON, kind="position", lat_deg=45.5, lon_deg=7.25, height_m=148),
        InsUpdate(time_s=NOON + 1, kind="zero_velocity"),
    ]
    device = codec("maps").encoder()
    for byte in b"noise" + sentence("MAPU", "1") + b"".join(map(codec("maps").decoder().request, updates)):
        device.answer(bytes([byte]))
    assert list(device.updates) == updates
