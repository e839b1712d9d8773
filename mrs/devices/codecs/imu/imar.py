"""The text log of iMAR's NavCommand, as in Appendix A of Grandin's thesis: a header, then rows of numbers."""

import math
import re
import time

from mrs.devices.codecs.base import Codec, Encoder, LineDecoder, Now, accel_of, gyro_of, scaled
from mrs.devices.timing.gps_time import Calendar, day_seconds, midnight_s
from mrs.units import DAY_S, RAD_PER_DEG
from mrs_messages.sensors import ImuSample, Measurement, OdometerSample

MAX_COLUMNS = 200
_ACCEL, _GYRO = ("iacc_x", "iacc_y", "iacc_z"), ("iomg_x", "iomg_y", "iomg_z")
# The thesis's order, for a file whose header was cut off.
_USUAL = ("marker", "tintrpl", *_ACCEL, *_GYRO, "odovel_0")
_USUAL_COLUMNS = 20
_STARTED = re.compile(rb"Started:.*?(\d+)/(\d+)/(\d{4}) +(\d+):(\d+):(\d+) *\(UTC\)", re.IGNORECASE).search
_COLUMN = re.compile(rb"Column +(\d+): *(\w+) *,? *(\w*)[ ,]*(?:\[(.*)\])?", re.IGNORECASE).search


class ImarDecoder(LineDecoder):
    def __init__(self, settings: "ImarCodec", now: Now) -> None:
        super().__init__(rb'(?i)(\xef\xbb\xbf)?"?#.*|[-+\d.e \t,;"naif]{20,}')
        self._calendar = Calendar(now)
        self._columns: dict[int, str] = {}
        self._gyro_unit_rad_s = RAD_PER_DEG

    def read_line(self, line: bytes) -> None:
        line = line.replace(b'"', b"")
        if b"#" in line:
            return self._header(line)
        spaced = re.search(rb"[;\t]|\d +[-+\d]", line)  # then a comma can only be a decimal one
        cells = re.split(rb"[;\s]+", line.replace(b",", b".")) if spaced else line.split(b",")
        values = [float(cell) for cell in cells if cell.strip()]
        if len(values) != (max(self._columns, default=0) or _USUAL_COLUMNS):
            raise ValueError("the row does not fit the header")
        names = self._columns or dict(enumerate(_USUAL, start=1))
        row = {name: values[number - 1] for number, name in names.items()}
        if "tintrpl" in row and not 0 <= row["tintrpl"] < 2 * DAY_S:
            raise ValueError("not seconds of the day")
        time_s = self._calendar.complete(row["tintrpl"] % DAY_S) if "tintrpl" in row else row["ims_time"]
        self.emit_imu(
            time_s, scaled([row[n] for n in _GYRO], self._gyro_unit_rad_s), [row[n] for n in _ACCEL]
        )
        if "odovel_0" in row:
            self.emit(OdometerSample(time_s=time_s, speed_m_s=row["odovel_0"]))
        return None

    def _header(self, line: bytes) -> None:
        if started := _STARTED(line):
            month, day, year, hour, minute, second = map(int, started.groups())
            self._calendar.set(midnight_s(year, month, day) + day_seconds(hour, minute, second))
            self._columns = {}
        elif (column := _COLUMN(line)) and 1 <= int(column[1]) <= MAX_COLUMNS:
            name = self._columns[int(column[1])] = (column[3] or column[2]).decode().lower()
            if name in _GYRO:
                self._gyro_unit_rad_s = 1.0 if b"rad" in (column[4] or b"") else RAD_PER_DEG


class ImarEncoder(Encoder):
    """Rows of the thesis's 20 columns, of which those that mrs does not read are zero."""

    def __init__(self, settings: "ImarCodec") -> None:
        super().__init__(settings)
        self._started = False
        self._speed_m_s = 0.0

    def encode(self, message: Measurement) -> bytes:
        if isinstance(message, OdometerSample):
            self._speed_m_s = message.speed_m_s
        if not isinstance(message, ImuSample):
            return b""
        start = time.strftime("%m/%d/%Y %H:%M:%S", time.gmtime(message.time_s))
        header = "" if self._started else f"# Started: {start} (local) {start} (UTC)\r\n"
        self._started = True
        rates_deg_s = map(math.degrees, gyro_of(message))
        row = [
            f"{v:.8f}" for v in (0, message.time_s % DAY_S, *accel_of(message), *rates_deg_s, self._speed_m_s)
        ]
        return (header + " ".join(row + ["0"] * (_USUAL_COLUMNS - len(row))) + "\r\n").encode()


class ImarCodec(Codec):
    decoder_type = ImarDecoder
    encoder_type = ImarEncoder
    gives = (ImuSample, OdometerSample)
