"""Files of devices' bytes: which codec reads each, and their messages on one time base."""

import io
import logging
import math
import re
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, median
from typing import Any, BinaryIO, cast

from mrs.devices.codecs.base import Codec, Decoder
from mrs.devices.codecs.registry import CODECS, codec_settings, codec_type
from mrs.devices.timing.gps_time import is_utc
from mrs.errors import InputError, nearest
from mrs.files import read_text
from mrs.progress import Advance, progress
from mrs.units import DAY_S
from mrs_messages import GnssFix, ImuSample, Measurement, topics

log = logging.getLogger(__name__)

SAMPLE_BYTES = 32 * 1024
CHUNK_BYTES = 256 * 1024
_TOPICS = {topic.type: topic.name for topic in topics.MEASUREMENTS}


@dataclass(frozen=True)
class Capture:
    """Measurements by topic, in the order of their streams, and a line on each file."""

    messages: dict[str, list[Measurement]]
    summary: list[str]
    imu_rotation_deg: tuple[float, float, float] | None


def find_codec(path: Path) -> str | None:
    """The codec that makes most sense of the file's start and middle; None if none makes any."""
    with _opened(path) as file:
        size = file.seek(0, io.SEEK_END)
        file.seek(0)
        sample = file.read(SAMPLE_BYTES)
        for start in (size // 4, size // 2, size - SAMPLE_BYTES):
            file.seek(max(start, file.tell()))
            sample += file.read(SAMPLE_BYTES)
    scores = {}
    for name in CODECS:
        model = codec_type(name)
        if not any(field.is_required() for field in model.model_fields.values()):
            decoder = model().decoder()
            decoder.feed(_ended(sample))
            decoder.flush()
            counts = decoder.counts
            framed = counts.frames > 0 and counts.skipped_bytes < len(sample) / 2
            # Lines that start with # are all that a log of another program may have in common with iMAR's.
            if decoder.understood or (framed and name != "imar"):
                scores[name] = (decoder.understood, -counts.skipped_bytes // 1024)
    best = max(scores, key=scores.__getitem__, default=None)
    return "ubx" if best == "nmea" and b"\xb5\x62" in sample else best  # their one decoder reads both


def read_captures(paths: Sequence[Path], options: Mapping[str, Any] | None = None) -> Capture:
    """Decode files of one outing.

    `options` are codec keys, each for the files whose codec has it; `codec` itself names the codec of all.
    """
    options = dict(options or {})
    names = [str(options.get("codec") or _found(path)) for path in paths]
    keys = {key for name in names for key in codec_type(name).model_fields}
    if unknown := options.keys() - keys:
        key, codecs = min(unknown), " or ".join(dict.fromkeys(names))
        raise InputError(f"{key}: no such key for the codec {codecs}; {nearest(key, keys)}")
    streams, summary, unread, rotation_deg = [], [], [], None
    with progress("Decoding", sum(path.stat().st_size for path in paths if path.exists())) as advance:
        for path, name in zip(paths, names, strict=True):
            table = {key: value for key, value in options.items() if key in codec_type(name).model_fields}
            codec = codec_settings(table | {"codec": name}, path)
            others = [t.name for t in codec.carried() if t not in topics.MEASUREMENTS]
            if len(others) == len(codec.carried()):
                raise InputError(f"{path}: {name} gives only {' and '.join(others)}, which no drive holds")
            stream, decoder = _decode(path, codec, advance)
            if not (stream or decoder.understood) and (decoder.counts.rejected or not decoder.counts.frames):
                unread.append(_summary(path, name, decoder))
            if others:
                log.warning("%s: a drive has no file for %s, which is left out", path, " or ".join(others))
                stream = [message for message in stream if type(message) in _TOPICS]
            streams.append(_on_one_clock(path, stream))
            summary.append(_summary(path, name, decoder))
            upward_m_s2 = [m.accel_z_m_s2 for m in stream if isinstance(m, ImuSample)]
            if upward_m_s2 and fmean(upward_m_s2) > 7:
                rotation_deg = codec.upright_deg
    if unread and len(unread) == len(paths):
        raise InputError(f"{unread[0]}: it read nothing; are the codec, its keys and the baud rate right?")
    messages: dict[str, list[Measurement]] = {}
    for stream in _aligned(paths, streams):
        for message in stream:
            messages.setdefault(_TOPICS[type(message)], []).append(message)
    return Capture(messages, summary, rotation_deg)


def _found(path: Path) -> str:
    if name := find_codec(path):
        return name
    if not path.stat().st_size:
        raise InputError(f"{path}: the file is empty")
    raise InputError(f"{path}: these are not the bytes of any known device; was the baud rate right?")


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    """The device's bytes, which an editor or PowerShell may have saved as wide text."""
    try:
        with path.open("rb") as file:
            start = file.peek(64)[:64].replace(b"\0", b"")
            wide = start[:2] in (BOM_UTF16_LE, BOM_UTF16_BE) and start[2:].isascii()
            yield io.BytesIO(read_text(path).encode()) if wide else file
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _chunks(path: Path) -> Iterator[bytes]:
    with _opened(path) as file:
        while chunk := file.read(CHUNK_BYTES):
            yield _ended(chunk) if len(chunk) < CHUNK_BYTES else chunk


def _ended(data: bytes) -> bytes:
    """With a line end, if it stops in text."""
    return data + b"\n" if re.fullmatch(rb"[\t-~]+", data[-8:]) else data


def _decode(path: Path, codec: Codec, advance: Advance) -> tuple[list[Measurement], Decoder]:
    for settings in (codec, *codec.alternatives()):
        decoder, stream = settings.decoder(), []
        for chunk in _chunks(path):
            stream += decoder.feed(chunk)
            advance(len(chunk))
        stream += decoder.flush()
        if any(isinstance(message, GnssFix) for message in stream):
            break
    if decoder.problem:
        log.warning("%s: %s", path, decoder.problem)
    if decoder.counts.time_steps:
        log.warning("%s: the device's time steps back %d times", path, decoder.counts.time_steps)
    return cast(list[Measurement], stream), decoder  # only a live decoder gives time references


def _summary(path: Path, name: str, decoder: Decoder) -> str:
    counts = decoder.counts
    return (
        f"{path.name}: {name}, {counts.frames} frames, {counts.dropped} dropped, {counts.rejected} rejected, "
        f"{counts.skipped_bytes} bytes skipped"
    )


def _moved(message: Measurement, by_s: float) -> Measurement:
    return message.model_copy(update={"time_s": message.time_s + by_s}) if by_s else message


def _on_one_clock(path: Path, stream: list[Measurement]) -> list[Measurement]:
    """Fixes before the first date are given it; samples on the device's own clock are put on the fixes'."""
    fixes = [i for i, message in enumerate(stream) if isinstance(message, GnssFix)]
    undated = [i for i in fixes if not is_utc(stream[i].time_s)]
    if undated and len(undated) < len(fixes):
        days = round((stream[fixes[len(undated)]].time_s - stream[undated[-1]].time_s) / DAY_S)
        for i in undated:
            stream[i] = _moved(stream[i], days * DAY_S)

    # A device that learned GNSS time on the way did not say how its own clock stood to it.
    timed = {type(message) for message in stream if is_utc(message.time_s)}
    kept = [message for message in stream if is_utc(message.time_s) or type(message) not in timed]
    if len(kept) < len(stream):
        log.warning("%s: left out %d samples from before it had GNSS time", path, len(stream) - len(kept))

    def on_own_clock(message: Measurement) -> bool:
        return not (is_utc(message.time_s) or isinstance(message, GnssFix))

    offsets_s, own_s = [], math.nan
    for message in kept:
        if on_own_clock(message):
            own_s = message.time_s
        elif isinstance(message, GnssFix) and math.isfinite(own_s):
            offsets_s.append(message.time_s - own_s)
    offset_s = median(offsets_s) if offsets_s else 0.0
    return [_moved(message, offset_s) if on_own_clock(message) else message for message in kept]


def _aligned(paths: Sequence[Path], streams: list[list[Measurement]]) -> Iterator[list[Measurement]]:
    """Files with only a time of day get the others' date; those on their own clock, the others' start."""

    def has_fixes(stream: list[Measurement]) -> bool:
        return any(isinstance(message, GnssFix) for message in stream)

    lead = max(filter(None, streams), key=lambda s: (is_utc(s[0].time_s), has_fixes(s)), default=[])
    for path, stream in zip(paths, streams, strict=True):
        by_s = 0.0
        if stream and stream is not lead and not is_utc(stream[0].time_s):
            by_s = lead[0].time_s - stream[0].time_s
            if has_fixes(stream):
                by_s = round(by_s / DAY_S) * DAY_S
            elif type(stream[0]) in map(type, lead) and not is_utc(lead[0].time_s) and not has_fixes(lead):
                raise InputError(
                    f"{path}: it has no GNSS time to place it after the other files; join them into one"
                )
            else:
                log.warning("%s has no GNSS time: it is taken to have started with the other files", path)
        yield [_moved(message, by_s) for message in stream]
