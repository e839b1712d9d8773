"""RTCM 3 frames, which share a receiver's line and are passed over."""

from mrs.devices.codecs.framing import binary


def _table_entry(byte: int) -> int:
    crc = byte << 16
    for _ in range(8):
        crc = (crc << 1) ^ (0x1864CFB if crc & 0x800000 else 0)
    return crc


_CRC24Q = [_table_entry(byte) for byte in range(256)]


def _good(frame: bytes) -> bool:
    crc = 0
    for byte in frame:
        crc = ((crc & 0xFFFF) << 8) ^ _CRC24Q[(crc >> 16) ^ byte]
    return crc == 0


RTCM = binary(b"\xd3", 3, lambda header: 6 + int.from_bytes(header[1:]) if header[1] < 4 else 0, _good)
