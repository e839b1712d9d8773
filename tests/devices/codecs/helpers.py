import re
from datetime import datetime

from harness.support import shared
from mrs.devices.codecs import base
from mrs.devices.codecs.registry import codec_settings
from mrs.devices.codecs.sentences import sentence
from mrs_messages import GnssFix

PLACE = ("4530.00000", "N", "00715.00000", "E")


def utc(text):
    return datetime.fromisoformat(text.removesuffix("Z") + "+00:00").timestamp()


NOON = utc("2024-03-15T12:00:00")


def codec(name, **keys):
    if name == "ticks":
        keys.setdefault("metres_per_tick", 0.01)
    return codec_settings({"codec": name, **keys}, "test")


def decode(name, data, now=None, **keys):
    """All the messages in the data, and the decoder."""
    decoder = codec(name, **keys).decoder(now and (lambda: now))
    return decoder.feed(data) + decoder.flush(), decoder


def only(kind, messages):
    return [message for message in messages if isinstance(message, kind)]


def fixes(data, name="nmea", now=None, **keys):
    return only(GnssFix, decode(name, data, now, **keys)[0])


def gga(time, quality=1, place=PLACE, separation="48.0", name="GPGGA"):
    return sentence(name, time, *place, quality, "08", "1.0", "100.0", "M", separation, "M", "", "")


def rmc(time, date="150324", status="A", speed="0.0", track=""):
    return sentence("GPRMC", time, status, *PLACE, speed, track, date, "", "", "A" if status == "A" else "N")


def example(document, heading):
    """The bytes of the first example after a heading in one of the shared documents."""
    text = shared(document).read_text(encoding="utf-8")
    block = re.search(r"```\n(.*?)```", text[text.index(heading) :], re.DOTALL)[1]
    lines = block.splitlines()
    return b"".join(line.encode() + b"\r\n" if "$" in line else bytes.fromhex(line) for line in lines)


def worked(heading):
    return example("formats.md", heading)


def six(sample):
    return base.gyro_of(sample) + base.accel_of(sample)


def capture(name, path):
    return decode(name, shared(f"captures/{path}").read_bytes())[0]
