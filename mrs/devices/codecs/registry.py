"""The codecs, by the name that the key `codec` takes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mrs.config.settings import check
from mrs.devices.codecs.base import CodecSettings
from mrs.errors import InputError, nearest
from mrs.loading import load

# Of two codecs that read a capture equally well, the earlier one is taken.
CODECS = {
    "nmea": "mrs.devices.codecs.nmea:NmeaSettings",
    "ubx": "mrs.devices.codecs.ubx:UbxSettings",
    "novatel": "mrs.devices.codecs.novatel:NovatelSettings",
    "rt20": "mrs.devices.codecs.rt20:Rt20Settings",
    "beeline": "mrs.devices.codecs.beeline:BeelineSettings",
    "ashtech": "mrs.devices.codecs.ashtech:AshtechSettings",
    "oncore": "mrs.devices.codecs.oncore:OncoreSettings",
    "maps": "mrs.devices.codecs.maps:MapsSettings",
    "hg1700": "mrs.devices.codecs.hg1700:Hg1700Settings",
    "imu_line": "mrs.devices.codecs.imu_line:ImuLineSettings",
    "mip": "mrs.devices.codecs.mip:MipSettings",
    "xsens": "mrs.devices.codecs.xsens:XsensSettings",
    "vectornav": "mrs.devices.codecs.vectornav:VectornavSettings",
    "gx1": "mrs.devices.codecs.gx1:Gx1Settings",
    "crossbow": "mrs.devices.codecs.crossbow:CrossbowSettings",
    "imar": "mrs.devices.codecs.imar:ImarSettings",
    "ticks": "mrs.devices.codecs.ticks:TicksSettings",
}


def codec_type(name: str) -> type[CodecSettings]:
    """The class whose fields are this codec's keys."""
    if name not in CODECS:
        raise InputError(f"there is no codec '{name}'; {nearest(name, CODECS)}")
    return load(CODECS[name])


def codec_settings(table: Mapping[str, Any], source: Path | str, prefix: str = "") -> CodecSettings:
    """Check a table against the codec that its key `codec` names."""
    try:
        model = codec_type(str(table.get("codec", "")))
    except InputError as error:
        raise InputError(f"{source}: {prefix}{'.' if prefix else ''}codec: {error}") from None
    return check(model, table, source, prefix)
