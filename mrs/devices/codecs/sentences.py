"""Writing NMEA 0183 sentences, and other lines of their form."""

import math
import time

from mrs.devices.codecs.framing import xor_checksum
from mrs.units import KNOT_M_S
from mrs_messages.sensors import FixKind, GnssFix

FIX_CODES: dict[FixKind, tuple[tuple[int, ...], str]] = {
    "rtk_fixed": ((4,), "R"),
    "rtk_float": ((5,), "F"),
    "differential": ((2, 9), "D"),  # 9 is SBAS from some makers
    "single": ((1, 3), "AP"),
    "dead_reckoning": ((6,), "E"),
}
"""GGA's qualities and the other sentences' mode letters, best kind first. We write the first of each."""


def sentence(name: str, *fields: object) -> bytes:
    """`$name,field,…*hh` and the line end."""
    body = ",".join(map(str, (name, *fields))).encode("ascii")
    return b"$%s*%02X\r\n" % (body, xor_checksum(body))


def number(value: float | None, decimals: int) -> str:
    """A field, which is empty for what is unknown."""
    return "" if value is None or not math.isfinite(value) else f"{value:.{decimals}f}"


def parse_number(text: str) -> float | None:
    return float(text) if text else None


def bearing(angle_deg: float | None, decimals: int) -> str:
    """A field from 0 up to, but never at, 360."""
    return "" if angle_deg is None else number(round(angle_deg, decimals) % 360, decimals)


def _calendar(utc_s: float) -> tuple[time.struct_time, int]:
    seconds, milliseconds = divmod(round(utc_s * 1000), 1000)
    return time.gmtime(max(seconds, 0)), milliseconds


def time_field(utc_s: float) -> str:
    """`hhmmss.ss`, with a third decimal only where it is needed."""
    moment, milliseconds = _calendar(utc_s)
    return time.strftime("%H%M%S", moment) + f".{milliseconds:03d}".removesuffix("0")


def date_field(utc_s: float) -> str:
    return time.strftime("%d%m%y", _calendar(utc_s)[0])


def position_fields(lat_deg: float, lon_deg: float) -> tuple[str, str, str, str]:
    """Latitude and longitude in degrees and minutes, to 0.2 mm, each with its hemisphere."""

    def text(angle_deg: float, width: int) -> str:
        degrees, rest = divmod(round(abs(angle_deg) * 60e7), 60 * 10**7)
        return f"{degrees:0{width}d}{rest / 1e7:010.7f}"

    return text(lat_deg, 2), "S" if lat_deg < 0 else "N", text(lon_deg, 3), "W" if lon_deg < 0 else "E"


def heights_m(fix: GnssFix) -> tuple[float | None, float | None]:
    """Height above sea level, and the geoid separation. With no geoid, the ellipsoid stands in for it."""
    if fix.height_m is None:
        return fix.msl_height_m, None
    separation_m = fix.geoid_separation_m
    if separation_m is None:
        separation_m = 0.0 if fix.msl_height_m is None else fix.height_m - fix.msl_height_m
    return fix.height_m - separation_m, separation_m


def speed_and_track(fix: GnssFix) -> tuple[float, float] | None:
    """Over the ground, in m/s and degrees from true north."""
    if fix.vel_n_m_s is None or fix.vel_e_m_s is None:
        return None
    track_deg = math.degrees(math.atan2(fix.vel_e_m_s, fix.vel_n_m_s)) % 360
    return math.hypot(fix.vel_n_m_s, fix.vel_e_m_s), track_deg


def gga(fix: GnssFix) -> bytes:
    msl_m, separation_m = heights_m(fix)
    return sentence(
        "GPGGA",
        time_field(fix.time_s),
        *position_fields(fix.lat_deg, fix.lon_deg),
        FIX_CODES[fix.fix_kind or "single"][0][0],
        "" if fix.satellites is None else f"{fix.satellites:02d}",
        number(fix.hdop, 1),
        *(number(msl_m, 3), "M", number(separation_m, 3), "M", "", ""),
    )


def rmc(fix: GnssFix) -> bytes:
    motion = speed_and_track(fix)
    return sentence(
        "GPRMC",
        *(time_field(fix.time_s), "A"),
        *position_fields(fix.lat_deg, fix.lon_deg),
        *((number(motion[0] / KNOT_M_S, 3), bearing(motion[1], 2)) if motion else ("", "")),
        *(date_field(fix.time_s), "", "", FIX_CODES[fix.fix_kind or "single"][1][0]),
    )


def vtg(fix: GnssFix) -> bytes:
    track, knots, km_h = "", "", ""
    if motion := speed_and_track(fix):
        track = bearing(motion[1], 2)
        knots, km_h = number(motion[0] / KNOT_M_S, 3), number(motion[0] * 3.6, 3)
    mode = FIX_CODES[fix.fix_kind or "single"][1][0]
    return sentence("GPVTG", track, "T", "", "M", knots, "N", km_h, "K", mode)


def gst(fix: GnssFix) -> bytes:
    north, east = fix.sigma_n_m, fix.sigma_e_m
    ellipse = ("", "", "")
    if north is not None and east is not None:
        orientation = "0.0" if north >= east else "90.0"
        ellipse = (number(max(north, east), 3), number(min(north, east), 3), orientation)
    sigmas = (number(sigma, 3) for sigma in (north, east, fix.sigma_d_m))
    return sentence("GPGST", time_field(fix.time_s), "", *ellipse, *sigmas)


def hdt(fix: GnssFix) -> bytes:
    return sentence("GPHDT", bearing(fix.heading_deg, 3), "T")


def zda(fix: GnssFix) -> bytes:
    date = time.strftime("%d,%m,%Y", _calendar(fix.time_s)[0])
    return sentence("GPZDA", time_field(fix.time_s), date, "00", "00")
