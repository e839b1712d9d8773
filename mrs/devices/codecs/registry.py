"""The codecs, by the name that the key `codec` takes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mrs.config.settings import check
from mrs.devices.codecs.base import Codec
from mrs.errors import InputError
from mrs.plugins import Plugins, is_subclass

# Of two codecs that read a capture equally well, the earlier one is taken.
CODECS = {
    "nmea": "mrs.devices.codecs.gnss.nmea:NmeaCodec",
    "ubx": "mrs.devices.codecs.gnss.ubx:UbxCodec",
    "novatel": "mrs.devices.codecs.gnss.novatel:NovatelCodec",
    "rt20": "mrs.devices.codecs.gnss.oem3:Rt20Codec",
    "beeline": "mrs.devices.codecs.gnss.oem3:BeelineCodec",
    "ashtech": "mrs.devices.codecs.gnss.ashtech:AshtechCodec",
    "oncore": "mrs.devices.codecs.gnss.oncore:OncoreCodec",
    "maps": "mrs.devices.codecs.imu.maps:MapsCodec",
    "hg1700": "mrs.devices.codecs.imu.hg1700:Hg1700Codec",
    "imu_line": "mrs.devices.codecs.imu.hg1700:ImuLineCodec",
    "mip": "mrs.devices.codecs.imu.mip:MipCodec",
    "xsens": "mrs.devices.codecs.imu.xsens:XsensCodec",
    "vectornav": "mrs.devices.codecs.imu.vectornav:VectornavCodec",
    "gx1": "mrs.devices.codecs.imu.gx1:Gx1Codec",
    "crossbow": "mrs.devices.codecs.imu.crossbow:CrossbowCodec",
    "imar": "mrs.devices.codecs.imu.imar:ImarCodec",
    "ticks": "mrs.devices.codecs.ticks:TicksCodec",
}
PLUGINS = Plugins("codec", CODECS)


def codec_type(name: str, folder: Path | None = None) -> type[Codec]:
    """The class whose fields are this codec's keys. A user's module may lie in `folder`."""
    if not is_subclass(found := PLUGINS.find(name, folder), Codec):
        raise InputError(f"'{name}' is not a subclass of mrs.LineCodec or mrs.PacketCodec")
    if flaw := found.flaw():
        raise InputError(f"the codec '{name}' cannot be used: {flaw}")
    return found


def codec_settings(table: Mapping[str, Any], source: Path | str, prefix: str = "") -> Codec:
    """Check a table against the codec that its key `codec` names."""
    try:
        model = codec_type(str(table.get("codec", "")))
    except InputError as error:
        raise InputError(f"{source}: {prefix}{'.' if prefix else ''}codec: {error}") from None
    return check(model, table, source, prefix)
