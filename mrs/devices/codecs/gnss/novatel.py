"""NovAtel OEM4 to OEM7, in ASCII and binary: fixes, heading, raw IMU counts and the INS's own solution."""

import math
from collections.abc import Callable, Sequence
from typing import Literal

from pydantic import NonNegativeFloat, field_validator

from mrs.devices.codecs import base
from mrs.devices.codecs.base import Codec, Encoder, Now, Reader, scaled, to_counts
from mrs.devices.codecs.framing import Framing
from mrs.devices.codecs.gnss.nmea import NmeaDecoder
from mrs.devices.codecs.gnss.novatel_logs import (
    ASCII,
    BINARY,
    IMU_TYPES,
    Log,
    read_ascii,
    read_binary,
    write_binary,
)
from mrs.devices.codecs.gnss.receiver import (
    ReceiverCodec,
    Values,
    ground_velocity,
    position_sigmas,
    sea_level,
)
from mrs.devices.codecs.sentences import heights_m, speed_and_track
from mrs.devices.timing.gps_time import gps_from_utc
from mrs_messages.fields import POSITION, VELOCITY
from mrs_messages.sensors import FixKind, GnssFix, ImuSample, InsSolution, Measurement, TimeReference

_KINDS: dict[int, FixKind] = {
    **dict.fromkeys((16, 53), "single"),
    **dict.fromkeys((17, 18, 52, 54), "differential"),
    **dict.fromkeys((34, 32, 33, 55), "rtk_float"),
    **dict.fromkeys((50, 48, 49, 56), "rtk_fixed"),
    19: "dead_reckoning",
}
_INS_NAVIGATING = (2, 3, 6, 7)  # high variance, good, free of GNSS, aligned
_HG1700_AG11 = 1


class NovatelDecoder(NmeaDecoder):
    def __init__(self, settings: ReceiverCodec, now: Now) -> None:
        readers: dict[Framing, Reader] = {
            BINARY: lambda frame: self._log(read_binary(frame)),
            ASCII: lambda frame: self._log(read_ascii(frame)),
        }
        super().__init__(settings, now, readers)
        oem4 = settings if isinstance(settings, NovatelCodec) else NovatelCodec()  # OEM3 lacks these keys
        self._fixes_from, self._imu_type = oem4.fixes_from, oem4.imu_type
        self._solution_s = -math.inf
        self._logs: dict[str, Callable[[Log], None]] = {
            **dict.fromkeys(("BESTPOS", "BESTGNSSPOS"), self._bestpos),
            **dict.fromkeys(("HEADING", "HEADING2", "DUALANTENNAHEADING"), self._heading),
            **dict.fromkeys(("RAWIMU", "RAWIMUS", "RAWIMUX", "RAWIMUSX"), self._raw_imu),
            **dict.fromkeys(("INSPVA", "INSPVAS"), self._inspva),
            "BESTVEL": self._velocity,
            "INSPVAX": self._inspvax,
            "MARKTIME": lambda log: self.mark(log.values[0], log.values[1], log.values[2], log.values[5]),
        }

    def mark(self, week: int, seconds: float, clock_offset_s: float, clock_status: int) -> None:
        if clock_status == 0:
            self.add_mark(self.calendar.from_gps(week, seconds - clock_offset_s))

    def _log(self, log: Log | None) -> None:
        if log:
            self._logs[log.name](log)

    def _utc_s(self, log: Log) -> float:
        return self.calendar.from_gps(log.week, log.seconds)

    def _bestpos(self, log: Log) -> None:
        status, kind, lat_deg, lon_deg, msl_m, undulation_m = log.values[:6]
        if self._fixes_from != "bestpos":
            return
        values: Values = {"lat_deg": lat_deg, "lon_deg": lon_deg, "satellites": log.values[14]}
        values |= sea_level(msl_m, undulation_m) | position_sigmas(log.values[7:10])
        valid = status == 0 and kind != 0 and log.week > 0
        time_s = self._utc_s(log) if valid else None
        rank = 8 if log.name == "BESTPOS" else 7
        self.add(log.name, rank, time_s, valid=valid, fix_kind=_KINDS.get(kind), **values)

    def _velocity(self, log: Log) -> None:
        status, kind, latency_s, _age_s, *motion = log.values
        if status == 0 and kind != 0 and log.week and self._fixes_from == "bestpos":
            time_s = self._utc_s(log)
            self.add(log.name, 8, time_s, **self.velocity_now(time_s, latency_s, ground_velocity(*motion)))

    def _heading(self, log: Log) -> None:
        status, kind, _baseline_m, heading_deg, pitch_deg, _, sigma_heading_deg, sigma_pitch_deg = log.values
        values: Values = {"heading_deg": heading_deg, "sigma_heading_deg": sigma_heading_deg}
        values |= {"pitch_deg": pitch_deg, "sigma_pitch_deg": sigma_pitch_deg}
        if log.week:
            self.add("HEADING", 8, self._utc_s(log), **(values if status == 0 and kind != 0 else {}))

    def _raw_imu(self, log: Log) -> None:
        *_, week, seconds, _status, vz, minus_vy, vx, az, minus_ay, ax = log.values
        code = self._imu_type or (log.values[1] if log.name.endswith("X") else None)
        if code not in IMU_TYPES:
            self.problem = f"{log.name} from an IMU whose scale is not known: set imu_type"
            raise ValueError(self.problem)
        if log.name.endswith("X") and log.values[0] & 1:
            raise ValueError("the IMU reports an error")
        imu = IMU_TYPES[code]
        self.emit_imu(
            self.calendar.from_gps(week, seconds) if week else seconds,
            scaled((ax, -minus_ay, az), imu.angle_per_count_rad * imu.rate_hz),
            scaled((vx, -minus_vy, vz), imu.velocity_per_count_m_s * imu.rate_hz),
        )

    def _inspva(self, log: Log) -> None:
        week, seconds, *solution, status = log.values
        if status in _INS_NAVIGATING and week:
            self._solution("inspva", self.calendar.from_gps(week, seconds), solution, {})

    def _inspvax(self, log: Log) -> None:
        status, kind, lat_deg, lon_deg, msl_m, undulation_m = log.values[:6]
        if status in _INS_NAVIGATING and log.week:
            more = sea_level(msl_m, undulation_m) | position_sigmas(log.values[12:15])
            more |= {"fix_kind": _KINDS.get(kind), "sigma_vel_m_s": max(log.values[15:18])}
            solution = [lat_deg, lon_deg, more["height_m"], *log.values[6:12]]
            self._solution("inspvax", self._utc_s(log), solution, more)

    def _solution(self, name: str, time_s: float, solution: list[float], more: Values) -> None:
        """Roll, pitch and azimuth mean what they do in forward-right-down axes; only velocity is up."""
        solution[5] = -solution[5]
        if not -1 < time_s - self._solution_s < 1e-3:  # the two logs repeat each other, and one may lag
            self.emit_ins(time_s, solution)
            self._solution_s = time_s
        if name == self._fixes_from:
            values = dict(zip((*POSITION, *VELOCITY), solution[:6], strict=True))
            self.add(name, 8, time_s, valid=True, **(values | more))


class NovatelEncoder(Encoder):
    """Binary BESTPOS, BESTVEL and HEADING2; RAWIMUX; INSPVA."""

    settings: "NovatelCodec"

    def encode(self, message: Measurement) -> bytes:
        when = gps_from_utc(message.time_s)
        if isinstance(message, GnssFix):
            return self._fix(message, when)
        if isinstance(message, InsSolution):
            values = [getattr(message, name) for name in base.INS_FIELDS[:9]]
            values[5], values[8] = -values[5], values[8] % 360
            return write_binary("INSPVA", *when, *when, *values, 3)
        if isinstance(message, ImuSample):
            imu = IMU_TYPES[code := self.settings.imu_type or _HG1700_AG11]
            vx, vy, vz = to_counts(base.accel_of(message), imu.velocity_per_count_m_s * imu.rate_hz, 32)
            ax, ay, az = to_counts(base.gyro_of(message), imu.angle_per_count_rad * imu.rate_hz, 32)
            return write_binary("RAWIMUX", *when, 0, code, *when, 0, vz, -vy, vx, az, -ay, ax)
        return b""

    def _fix(self, fix: GnssFix, when: tuple[int, float]) -> bytes:
        kind = next((code for code, name in _KINDS.items() if name == fix.fix_kind), 16)
        place = (fix.lat_deg, fix.lon_deg, *(height or 0.0 for height in heights_m(fix)))
        stated = (sigma or 0.0 for sigma in (fix.sigma_n_m, fix.sigma_e_m, fix.sigma_d_m))
        frames = write_binary(
            "BESTPOS", *when, 0, kind, *place, 61, *stated, 0, 0, 0, *[fix.satellites or 0] * 2
        )
        if motion := speed_and_track(fix):
            frames += write_binary("BESTVEL", *when, 0, kind, 0, 0, *motion, -(fix.vel_d_m_s or 0.0))
        if fix.heading_deg is not None:
            angles = (
                fix.heading_deg % 360,
                fix.pitch_deg or 0,
                0,
                fix.sigma_heading_deg,
                fix.sigma_pitch_deg,
            )
            frames += write_binary("HEADING2", *when, 0, 50, -1, *(angle or 0.0 for angle in angles))
        return frames


class NovatelCodec(ReceiverCodec):
    log_hz: NonNegativeFloat = 5.0
    fixes_from: Literal["bestpos", "inspvax", "inspva"] = "bestpos"
    imu_type: int | None = None

    decoder_type = NovatelDecoder
    encoder_type = NovatelEncoder
    gives = (GnssFix, ImuSample, InsSolution, TimeReference)
    upright_deg = (180.0, 0.0, 90.0)

    @field_validator("imu_type")
    @classmethod
    def _known(cls, code: int | None) -> int | None:
        if code is not None and code not in IMU_TYPES:
            raise ValueError(f"the known types are {', '.join(map(str, sorted(IMU_TYPES)))}")
        return code

    @property
    def sample_rate_hz(self) -> float | None:
        return IMU_TYPES[self.imu_type or _HG1700_AG11].rate_hz

    def opening(self) -> tuple[bytes, ...]:
        logs = ("BESTPOS", "BESTVEL") if self.fixes_from == "bestpos" else (self.fixes_from.upper(),)
        return tuple(f"LOG {log}B ONTIME {1 / self.log_hz:g}\r\n".encode() for log in logs if self.log_hz)

    def alternatives(self) -> Sequence[Codec]:
        others = () if "fixes_from" in self.model_fields_set else ("inspvax", "inspva")
        return [self.model_copy(update={"fixes_from": log}) for log in others]
