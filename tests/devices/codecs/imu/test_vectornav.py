from pytest import approx

from mrs.devices.codecs.sentences import sentence
from mrs_messages import ImuSample
from tests.devices.codecs.helpers import NOON, codec, decode, six


def test_vectornav_sentences():
    solution = "$VNINS,475218.0,2305,0006,-90.0,2.0,1.0,45.5,7.25,148.0,1.0,2.0,3.0,1,1,1*XX\r\n"
    data = solution.replace("0006", "0005") + solution + "$VNIMU,0.1,0.2,0.3,4,5,6,1,2,3,20,100*XX\r\n"
    ins, field, sample = decode("vectornav", data.encode())[0]
    assert (ins.time_s, ins.roll_deg, ins.yaw_deg, ins.height_m, ins.vel_d_m_s) == (NOON, 1, 270, 148, 3)
    assert (field.mag_z_ut, six(sample)) == (approx(30), (1, 2, 3, 4, 5, 6))


def test_vectornav_packets_between_sentences_are_all_read():
    encoder, line = codec("vectornav").encoder(), sentence("VNRRG", "01", "VN-100")
    still = dict.fromkeys(ImuSample.model_fields, 0.0)
    data = b"".join(encoder.encode(ImuSample(**still | {"time_s": t})) + line for t in range(5))
    assert len(decode("vectornav", data)[0]) == 5
