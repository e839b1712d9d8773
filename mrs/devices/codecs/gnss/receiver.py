"""What all GNSS receivers' decoders share: the messages of an epoch are merged into one fix."""

import datetime
import math
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from mrs.devices.codecs.base import REFERENCE_PERIOD_S, Codec, Decoder, Encoder, Now, Reader, check_place
from mrs.devices.codecs.framing import Framing
from mrs.devices.timing.gps_time import Calendar, is_utc, wrapped
from mrs.nav.fix_quality import default_sigmas_m, stated
from mrs.units import DAY_S
from mrs_messages.base import Stamped
from mrs_messages.fields import POSITION_SIGMAS, VELOCITY
from mrs_messages.sensors import FixKind, GnssFix, Measurement, TimeReference

SAME_EPOCH_S = 0.0075  # NMEA rounds to 10 ms
SIGMA_LIFE_S = 2.0
MAX_HEIGHT_M = 1e6
MAX_SPEED_M_S = 1e4
_LIMITS = {"height_m": MAX_HEIGHT_M, "msl_height_m": MAX_HEIGHT_M, "geoid_separation_m": 1e3}
_LIMITS |= dict.fromkeys(VELOCITY, MAX_SPEED_M_S)
_LIMITS |= {"heading_deg": 360.0, "pitch_deg": 90.0, "satellites": 999}

Values = dict[str, Any]

# Of u-blox's NAV-PVT, which an Xsens passes on from its own receiver.
CARRIER_KINDS: dict[int, FixKind] = {1: "rtk_float", 2: "rtk_fixed"}
DEAD_RECKONING, TWO_D, THREE_D, TIME_ONLY = 1, 2, 3, 5  # fix types
DATE_AND_TIME_VALID = 0b11
_USABLE, _DIFFERENTIAL = 0b01, 0b10


class ReceiverCodec(Codec):
    reference_date: datetime.date | None = None

    gives: ClassVar[tuple[type[Stamped], ...]] = (GnssFix, TimeReference)


@dataclass
class _Epoch:
    day_s: float
    tag: int | None
    parts: dict[str, tuple[int, Values]] = field(default_factory=dict)
    given: bool = False
    quiet: bool = False

    @property
    def placed(self) -> bool:
        """Whether a message has said if it has a fix."""
        return any("valid" in values for _, values in self.parts.values())

    def is_at(self, day_s: float) -> bool:
        return abs(wrapped(day_s - self.day_s, DAY_S)) < SAME_EPOCH_S


class ReceiverDecoder(Decoder):
    """A subclass calls `add` for each message, with what that message says of its epoch.

    A fix is complete when the next epoch starts. A live decoder does not wait for that: it gives the fix
    as soon as the epoch has all the messages that came at the same fraction of the last two seconds.
    """

    gathers = True

    def __init__(self, readers: Mapping[Framing, Reader], settings: ReceiverCodec, now: Now) -> None:
        super().__init__(readers)
        self.calendar = Calendar(now, settings.reference_date)
        self.date_hint_s: float | None = None
        """A full time from a message that does not say whether the receiver's clock is set."""
        self.secondary_messages: frozenset[str] = frozenset()
        """Messages that alone make no fix, since this receiver sends better ones, which were lost."""
        self._live = now is not None
        self._epoch: _Epoch | None = None
        self._past: deque[_Epoch] = deque(maxlen=20)
        self._last_day_s: dict[str, float] = {}
        self._pauses = False  # whether this receiver has been seen to fall quiet within an epoch
        self._early: dict[str, tuple[int, Values]] = {}
        self._cycles: dict[int, deque[frozenset[str]]] = {}
        self._last_cycles: deque[frozenset[str]] = deque(maxlen=2)
        self._last_stated: Values = {}
        self._last_velocity: tuple[float, Values] | None = None
        self._referred_s = -math.inf

    def add(
        self, name: str, rank: int, time_s: float | None, tag: int | None = None, /, **values: Any
    ) -> None:
        """Take one message's part of a fix. Where parts differ, the highest rank counts.

        `time_s` is UTC, seconds of the UTC day, or None for the epoch in progress. Messages with the same
        `tag` are of one epoch whatever their times. `values` are fields of GnssFix, None where unknown, and
        `valid`, `vdop` and `two_d`.
        """
        values = _known_values(values)
        self.understood += 1
        if time_s is not None:
            values["time_s"] = time_s
            if is_utc(time_s):
                values["utc_s"] = time_s
            if not self._turn_to(name, time_s % DAY_S, tag, leads="valid" in values or "lat_deg" in values):
                return
        elif values.get("valid") is False:
            self.has_fix = False
            return
        elif self._epoch is None or self._epoch.quiet:
            self._early[name] = (rank, values)
            return
        epoch = self._epoch
        assert epoch is not None
        if name not in epoch.parts or (values.get("valid") and not epoch.parts[name][1].get("valid")):
            epoch.parts[name] = (rank, values)
        if self._live and not epoch.given:
            if values.get("valid"):
                self._refer(values)
            if self._is_complete(epoch):
                self._give(epoch)

    def add_mark(self, utc_s: float) -> None:
        """The receiver timed a pulse on its mark input."""
        self.understood += 1
        if self._live:
            self.emit(TimeReference(time_s=utc_s, source="pulse"))

    def velocity_now(self, time_s: float, latency_s: float, velocity: Values) -> Values:
        """A velocity that held `latency_s` before its epoch, carried forward with the latest acceleration."""
        last, self._last_velocity = self._last_velocity, (time_s - latency_s, velocity)
        if last is None or not 0 < latency_s <= 2 * (step_s := time_s - latency_s - last[0]) <= 4:
            return velocity
        return {k: v + (v - last[1].get(k, v)) * latency_s / step_s for k, v in velocity.items()}

    def _is_complete(self, epoch: _Epoch) -> bool:
        """One earlier epoch is too little to go by, since the port may have opened in the middle of it."""
        for cycles in (self._cycles.get(_phase(epoch), ()), self._last_cycles):
            if len(cycles) == 2:
                return all(cycle <= epoch.parts.keys() for cycle in cycles)
        return False

    def _turn_to(self, name: str, day_s: float, tag: int | None, leads: bool) -> bool:
        """Make the epoch at this time the one in progress; False for a straggler from one that is past."""
        stepped_back = wrapped(day_s - self._last_day_s.get(name, day_s), DAY_S) < 0
        self._last_day_s[name] = day_s
        parts, self._early = self._early, {}
        if epoch := self._epoch:
            if epoch.is_at(day_s) or (tag is not None and tag == epoch.tag):
                self._pauses |= epoch.quiet and name not in epoch.parts
                epoch.tag = epoch.tag if tag is None else tag
                epoch.parts, epoch.quiet = parts | epoch.parts, False
                return True
            # A receiver that sends messages at several rates does not always send them in order of time.
            if -2 < wrapped(day_s - epoch.day_s, DAY_S) < 0 and not stepped_back:
                past = next((past for past in reversed(self._past) if past.is_at(day_s)), None)
                if not leads or (past and past.placed):
                    return False
                parts = past.parts if past else parts
            self._give(epoch)
            self._past.append(epoch)
            if epoch.placed:
                for cycles in (self._cycles.setdefault(_phase(epoch), deque(maxlen=2)), self._last_cycles):
                    cycles.append(frozenset(epoch.parts))
        self._epoch = _Epoch(day_s, tag, parts)
        return True

    def _settle(self, *, end: bool) -> None:
        self._early = {}
        if epoch := self._epoch:
            epoch.quiet = True
            if epoch.placed and (end or not self._pauses):
                self._give(epoch)

    def _refer(self, values: Values) -> None:
        if "utc_s" in values:
            utc_s = values["utc_s"]
        elif self.calendar.dated:
            utc_s = self.calendar.complete(values["time_s"])
        else:
            return
        if abs(utc_s - self._referred_s) >= REFERENCE_PERIOD_S:
            self._referred_s = utc_s
            self.emit(TimeReference(time_s=utc_s))

    def _give(self, epoch: _Epoch) -> None:
        if epoch.given:
            return
        epoch.given = True
        values: Values = {}
        for _, part in sorted(epoch.parts.values(), key=lambda ranked: ranked[0]):
            values |= part
        if any(
            "valid" in part for name, (_, part) in epoch.parts.items() if name not in self.secondary_messages
        ):
            self.has_fix = values["valid"] and "lat_deg" in values
            if self.has_fix:
                values["time_s"] = self._time_s(values)
                if "height_m" in values and "msl_height_m" in values:
                    values.setdefault(
                        "geoid_separation_m", round(values["height_m"] - values["msl_height_m"], 4)
                    )
                self.emit(GnssFix.model_validate(self._sigmas(values) | values))

    def _time_s(self, values: Values) -> float:
        day_s = values["time_s"] % DAY_S
        if abs(wrapped(values.get("utc_s", day_s) - day_s, DAY_S)) > 0.5:  # it had the wrong leap count
            day_s = values["utc_s"] % DAY_S
        hint_s = self.date_hint_s
        if hint_s is not None and abs(wrapped(day_s - hint_s, DAY_S)) > 60:
            hint_s = None
        if (utc_s := values.get("utc_s") or hint_s or values.get("void_utc_s")) is not None:
            self.calendar.set(utc_s)
            self.date_hint_s = None
        return self.calendar.complete(day_s)

    def _sigmas(self, values: Values) -> Values:
        """For a fix that states none: those just stated for the same kind of fix, or else an estimate."""
        last, kind = self._last_stated, values.get("fix_kind")
        horizontal_m, vertical_m = default_sigmas_m(kind, values.get("hdop"), values.get("vdop"))
        sigmas = {"sigma_n_m": horizontal_m, "sigma_e_m": horizontal_m}
        if "height_m" in values or "msl_height_m" in values:
            sigmas["sigma_d_m"] = max(vertical_m, 100.0) if values.get("two_d") else vertical_m
        if "sigma_n_m" in values:
            self._last_stated = values
        elif last and last.get("fix_kind") == kind and 0 < values["time_s"] - last["time_s"] < SIGMA_LIFE_S:
            sigmas |= {name: last[name] for name in POSITION_SIGMAS if name in last and name in sigmas}
        return sigmas


class ReceiverEncoder(Encoder):
    """For a device that sends only fixes."""

    def encode(self, message: Measurement) -> bytes:
        return self.encode_fix(message) if isinstance(message, GnssFix) else b""

    def encode_fix(self, fix: GnssFix) -> bytes:
        raise NotImplementedError


def ground_velocity(speed_m_s: float | None, track_deg: float | None, up_m_s: float | None = None) -> Values:
    """North, east and down. A speed with no track says nothing of them, unless it is zero."""
    if speed_m_s is None or (track_deg is None and speed_m_s != 0):
        return {}
    track_rad = math.radians(track_deg or 0.0)
    velocity = {"vel_n_m_s": speed_m_s * math.cos(track_rad), "vel_e_m_s": speed_m_s * math.sin(track_rad)}
    return velocity if up_m_s is None else velocity | {"vel_d_m_s": 0.0 - up_m_s}


def sea_level(msl_height_m: float | None, separation_m: float | None) -> Values:
    """Both heights, from the one above the geoid and the geoid's height above the ellipsoid."""
    known = msl_height_m is not None and separation_m is not None
    height_m = msl_height_m + separation_m if known else None  # type: ignore[operator]
    return {"height_m": height_m, "msl_height_m": msl_height_m, "geoid_separation_m": separation_m}


def position_sigmas(sigmas_m: Iterable[float | None]) -> Values:
    """From north, east and down."""
    return dict(zip(POSITION_SIGMAS, sigmas_m, strict=True))


def _phase(epoch: _Epoch) -> int:
    """Hundredths into its second: epochs of one phase tend to have the same messages."""
    return round(epoch.day_s * 100) % 100


def _known_values(values: Values) -> Values:
    """Without what is unknown. A part that is not valid says nothing else."""
    if values.get("valid") is False:
        return {k: v for k, v in values.items() if k in ("valid", "void_utc_s") and v is not None}
    known = {}
    for name, value in values.items():
        if name.startswith("sigma") or name.endswith("dop"):
            value = stated(value)
        elif value is not None and name in _LIMITS and not abs(value) <= _LIMITS[name]:
            raise ValueError(f"impossible {name}")
        if value is not None:
            known[name] = value
    if "lat_deg" in known or "lon_deg" in known:
        check_place(known["lat_deg"], known["lon_deg"])
    return known


def pvt_status(fix_type: int, flags: int, carrier: int) -> Values:
    """Whether there is a fix, and of what kind."""
    kind: FixKind | None = CARRIER_KINDS.get(carrier, "differential" if flags & _DIFFERENTIAL else "single")
    if fix_type in (DEAD_RECKONING, TIME_ONLY):
        kind = "dead_reckoning" if fix_type == DEAD_RECKONING else None
    valid = bool(flags & _USABLE) and DEAD_RECKONING <= fix_type <= TIME_ONLY
    return {"valid": valid, "fix_kind": kind, "two_d": fix_type == TWO_D}


def pvt_position(
    lat_deg: float, lon_deg: float, height_mm: float, msl_mm: float, horizontal_mm: float, vertical_mm: float
) -> Values:
    """From the two heights and the two accuracies."""
    return {
        "lat_deg": lat_deg,
        "lon_deg": lon_deg,
        "height_m": height_mm / 1000,
        "msl_height_m": msl_mm / 1000,
        "geoid_separation_m": (height_mm - msl_mm) / 1000,
        **position_sigmas((horizontal_mm / 1000, horizontal_mm / 1000, vertical_mm / 1000)),
    }


def pvt_velocity(north: float, east: float, down: float, sigma: float, per_m: int) -> Values:
    """From centimetres or millimetres a second."""
    names = (*VELOCITY, "sigma_vel_m_s")
    return {name: value / per_m for name, value in zip(names, (north, east, down, sigma), strict=True)}
