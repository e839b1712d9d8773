from mrs.logs.recording.reader import Recording
from mrs.logs.recording.schema import to_json
from mrs_messages import OdometerSample, RawBytes, topics

TOPICS = [topics.ODOMETER, topics.RAW, topics.GPS]


NAMES = ["odometer", "raw"]


START_S = 1.8e9


DEPLOYMENT = """
[vehicle]
kind = "car"
[imu]
offset_m = [1.0, 0.0, 0.5]
[components.ntrip]
url = "ntrip://ann:se@cr/et1@caster.invalid:2101/MOUNT"
password = "secret2"
"""


def fill(writer, seconds):
    """Two messages a tenth of a second, flushed each half second."""
    written = []
    for step in seconds:
        for tenth in range(10):
            time_s = step + tenth / 10
            for name, message in (
                ("odometer", OdometerSample(time_s=time_s, speed_m_s=time_s / 3)),
                ("raw", RawBytes(time_s=time_s, component="gps", data=bytes([255, tenth, 0]))),
            ):
                writer.add_json(START_S + time_s, name, to_json(message))
                written.append(message)
            if tenth in (4, 9):
                writer.flush()
    return written


def read(path):
    return [message for _, message in Recording(path).messages(NAMES)]
