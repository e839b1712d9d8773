"""The one framer, and its checksums: it finds whole, good frames in a stream, however that was cut up."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from operator import xor

# What a framing says of the bytes at some place, where it does not give a frame's length.
INCOMPLETE, NO_FRAME, DAMAGED = 0, -1, -2
MAX_LINE_BYTES = 1024


@dataclass
class Counts:
    """What became of a device's bytes."""

    frames: int = 0
    dropped: int = 0
    """Frames with a bad checksum, or cut off."""
    skipped_bytes: int = 0
    """Bytes in no good frame, line ends and filler aside."""
    rejected: int = 0
    """Good frames that held something impossible."""
    time_steps: int = 0
    """How often the device's time went back."""


@dataclass(frozen=True, eq=False)
class Framing:
    """One protocol's frames.

    `measure(data, at)` gives the length of the good frame there, or one of the three verdicts. It must reach
    a verdict within a bounded number of bytes, which bounds the framer's buffer, and never change it on
    seeing more. Where the checksum is weak, a frame counts only as one of `in_a_row` adjacent ones.
    """

    first_bytes: bytes
    measure: Callable[[bytes, int], int]
    in_a_row: int = 1
    filler: bytes = b""
    """What belongs between its frames, besides line ends."""


class Framer:
    """Splits a stream among several framings, whose first bytes differ."""

    def __init__(self, framings: Iterable[Framing], counts: Counts) -> None:
        self._framings = {byte: framing for framing in framings for byte in framing.first_bytes}
        self._search = re.compile(b"[%s]" % re.escape(bytes(self._framings))).search
        self._filler = b"\r\n" + b"".join(framing.filler for framing in self._framings.values())
        self._counts = counts
        self._locked = False
        self._skipped_any = False
        self.pending = b""

    def feed(self, chunk: bytes, *, end: bool = False) -> list[tuple[Framing, bytes]]:
        """The frames that this chunk completes. At the `end`, nothing is left pending."""
        data, frames, done, at = self.pending + chunk, [], 0, 0
        while found := self._search(data, at):
            at = found.start()
            framing = self._framings[data[at]]
            size = framing.measure(data, at)
            if size > 0 and at > done:
                self._skip(data, done, at)
                done = at
            if size > 0 and not self._locked and framing.in_a_row > 1:
                size = self._confirmed(framing, data, at, size, end and not self._skipped_any)
            if size > 0:
                frames.append((framing, data[at : at + size]))
                self._locked = True
                done = at = at + size
            elif size == INCOMPLETE and not end:
                break
            else:
                if size == DAMAGED:
                    self._skip(data, done, at)
                    done = at
                    # Out of step, a weakly marked frame that fails was most likely never one.
                    self._counts.dropped += framing.in_a_row == 1 or self._locked
                at += 1
        else:
            at = len(data)
        if at > done:
            self._skip(data, done, at)
        self._counts.frames += len(frames)
        self.pending = data[at:]
        if end:
            self._locked = self._skipped_any = False
        return frames

    def _confirmed(self, framing: Framing, data: bytes, at: int, size: int, whole: bool) -> int:
        """`size`, if enough frames follow, or if they make up the `whole` of a very short stream."""
        following = size
        for _ in range(framing.in_a_row - 1):
            if following <= 0:
                break
            at += following
            if whole and data[at:] in (b"", b"\n", b"\r\n"):
                return size
            if at == len(data):
                return INCOMPLETE
            following = self._framings[data[at]].measure(data, at) if data[at] in self._framings else NO_FRAME
        return size if following > 0 else max(following, NO_FRAME)

    def _skip(self, data: bytes, start: int, end: int) -> None:
        if skipped := len(data[start:end].translate(None, self._filler)):
            self._locked, self._skipped_any = False, True
            self._counts.skipped_bytes += skipped


def binary(
    sync: bytes,
    header_bytes: int,
    size: Callable[[bytes], int],
    good: Callable[[bytes], bool],
    in_a_row: int = 1,
) -> Framing:
    """Frames that start with `sync`. `size(header)` is the whole length, or 0 for a header that is none."""

    def measure(data: bytes, at: int) -> int:
        header = data[at : at + header_bytes]
        if not sync.startswith(header[: len(sync)]):
            return NO_FRAME
        if len(header) < header_bytes:
            return INCOMPLETE
        if not (length := size(header)):
            return NO_FRAME
        if at + length > len(data):
            return INCOMPLETE
        return length if good(data[at : at + length]) else DAMAGED

    return Framing(sync[:1], measure, in_a_row)


def either(*framings: Framing) -> Framing:
    """Framings that share a first byte, or that one reader takes, as one."""

    def measure(data: bytes, at: int) -> int:
        for framing in framings:
            if data[at] in framing.first_bytes and (size := framing.measure(data, at)) != NO_FRAME:
                return size
        return NO_FRAME

    return Framing(b"".join(f.first_bytes for f in framings), measure, max(f.in_a_row for f in framings))


def checksummed_text(first_bytes: bytes, digits: int, checksum: Callable[[bytes], int]) -> Framing:
    """Text from a first byte to `*` and a checksum in hex of what lies between. No line end is awaited."""
    body = re.compile(rb"[^*%s\x00-\x1f\x7f-\xff]{0,%d}" % (re.escape(first_bytes), MAX_LINE_BYTES)).match
    named = re.compile(rb"[A-Z][A-Z0-9]{2,24},").match

    def measure(data: bytes, at: int) -> int:
        star = body(data, at + 1).end()  # type: ignore[union-attr]
        if star == len(data):
            return INCOMPLETE
        if not named(data, at + 1, star):
            return NO_FRAME
        sent = data[star + 1 : star + 1 + digits]
        if data[star] == ord("*") and len(sent) < digits:
            return INCOMPLETE
        good = data[star] == ord("*") and sent.upper() == b"%0*X" % (digits, checksum(data[at + 1 : star]))
        return star + 1 + digits - at if good else DAMAGED

    return Framing(first_bytes, measure)


def dollar_lines(good: Callable[[bytes], bool]) -> Framing:
    """Text from `$` to a line end, which `good` judges without that end."""
    body = re.compile(rb"[^$\x00-\x1f\x7f-\xff]{0,%d}" % MAX_LINE_BYTES).match
    named = re.compile(rb"[A-Z]{3,8},").match

    def measure(data: bytes, at: int) -> int:
        end = body(data, at + 1).end()  # type: ignore[union-attr]
        if end == len(data):
            return INCOMPLETE
        if not named(data, at + 1, end):
            return NO_FRAME
        return end - at if data[end] in b"\r\n" and good(data[at:end]) else DAMAGED

    return Framing(b"$", measure)


def whole_lines(pattern: bytes, in_a_row: int) -> Framing:
    """Lines that match the pattern. With no mark of its own, such a frame starts with the last line's end."""
    line = re.compile(rb"[\r\n]{1,4}([^\r\n]{0,%d})" % MAX_LINE_BYTES).match
    good = re.compile(pattern).fullmatch

    def measure(data: bytes, at: int) -> int:
        start, end = line(data, at).span(1)  # type: ignore[union-attr]
        if end == len(data):
            return INCOMPLETE
        if end == start:
            return NO_FRAME
        if data[end] in b"\r\n" and good(data, start, end):
            return end - at
        return DAMAGED if start == at + 1 else NO_FRAME  # so that CR LF counts it once

    return Framing(b"\r\n", measure, in_a_row)


def xor_checksum(body: bytes) -> int:
    """NMEA's, and that of the formats modelled on it."""
    return reduce(xor, body, 0)


def fletcher(data: bytes) -> bytes:
    """The two running sums of UBX and MIP."""
    return bytes((sum(data) & 0xFF, sum(accumulate(data)) & 0xFF))


def _crc24q_entry(byte: int) -> int:
    crc = byte << 16
    for _ in range(8):
        crc = (crc << 1) ^ (0x1864CFB if crc & 0x800000 else 0)
    return crc


_CRC24Q = [_crc24q_entry(byte) for byte in range(256)]


def crc24q(data: bytes) -> int:
    """RTCM 3's. It is zero over a whole good frame."""
    crc = 0
    for byte in data:
        crc = ((crc & 0xFFFF) << 8) ^ _CRC24Q[(crc >> 16) ^ byte]
    return crc
