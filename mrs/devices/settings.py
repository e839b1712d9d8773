"""The table of a component that reads a device."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from mrs.config.settings import ConfigPath
from mrs.config.spelling import respelled
from mrs.devices.codecs.base import Codec
from mrs.devices.codecs.registry import CODECS, codec_type
from mrs.devices.ports.address import PortSettings, scheme
from mrs.errors import nearest
from mrs_messages import Topic, topics

MEASURED = {topic.name: topic for topic in topics.MEASUREMENTS}
MAX_SPEED = 1000
STALE_UPDATE_S = 1.0
"""An INS must not act on an update this much older than its solution: the vehicle may have moved off."""


def command_bytes(command: str) -> bytes:
    """A start-up command as it is sent: a line of text, or the bytes after `hex:`."""
    if not command.startswith("hex:"):
        return command.rstrip("\r\n").encode() + b"\r\n"
    try:
        return bytes.fromhex(command.removeprefix("hex:"))
    except ValueError:
        raise ValueError("after 'hex:' write pairs of hex digits, such as 'hex:B5 62'") from None


def _sendable(command: str) -> str:
    command_bytes(command)
    return command


class DeviceSettings(PortSettings, extra="allow"):
    """A port, the codec that reads it, and that codec's own keys."""

    usual_topics: ClassVar[tuple[str, ...]] = tuple(MEASURED)

    codec: str
    topics: tuple[str, ...] | None = Field(None, min_length=1)
    startup: tuple[Annotated[str, AfterValidator(_sendable)], ...] = ()
    silence_s: PositiveFloat = 3.0
    latency_s: NonNegativeFloat = 0.0
    pps: ConfigPath | None = None
    mark: Literal["rts", "dtr"] | None = None
    speed: float = Field(1.0, gt=0, le=MAX_SPEED)

    @model_validator(mode="before")
    @classmethod
    def _as_its_codec_has_it(cls, table: Any) -> Any:
        """With the codec's spelling of its name and keys, and its usual baud rate."""
        if not isinstance(table, dict):
            return table
        name = table.get("codec", cls.model_fields["codec"].default)
        if not isinstance(name, str) or (name := name.lower()) not in CODECS:
            return table
        codec = codec_type(name)
        return {"baud": codec.baud} | respelled(codec, table) | {"codec": name}

    @model_validator(mode="after")
    def _fits_the_codec(self) -> "DeviceSettings":
        if self.codec not in CODECS:
            raise ValueError(f"there is no codec '{self.codec}'; {nearest(self.codec, CODECS)}")
        known = {*type(self).model_fields, *codec_type(self.codec).model_fields}
        for key in self.model_extra or {}:
            if key not in known:
                raise ValueError(f"unknown key '{key}' with the codec {self.codec}; {nearest(key, known)}")
        if self.mark and scheme(self.port) != "serial":
            raise ValueError("mark needs a serial port")
        gives = self.codec_settings().gives
        offered = [name for name, topic in MEASURED.items() if topic.type in gives]
        wanted = self.topics or self.usual_topics
        missing = [name for name in wanted if name not in offered]
        if not self.measured() or (self.topics and missing):
            raise ValueError(f"the codec {self.codec} gives {', '.join(offered)}, not {' or '.join(missing)}")
        return self

    def codec_settings(self) -> Codec:
        """The codec, with its keys from this table."""
        return codec_type(self.codec).model_validate({"codec": self.codec, **(self.model_extra or {})})

    def measured(self) -> tuple[Topic[Any], ...]:
        """The measurement topics that the device is read for."""
        gives = codec_type(self.codec).gives
        names = self.topics or self.usual_topics
        return tuple(topic for name, topic in MEASURED.items() if name in names and topic.type in gives)


class ImuSettings(DeviceSettings):
    usual_topics = ("imu", "mag", "odometer")


class GpsSettings(DeviceSettings):
    usual_topics = ("gps",)
    codec: str = "nmea"


class InsSettings(DeviceSettings):
    usual_topics = ("ins",)
    codec: str = "maps"


class OdometerSettings(DeviceSettings):
    usual_topics = ("odometer", "steering")
    codec: str = "ticks"
