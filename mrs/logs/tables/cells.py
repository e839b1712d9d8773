"""One cell of a table: a number or a time, as people write them."""

import datetime
import functools
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

DecimalMark = Literal[".", ",", "either"]
DayOrder = Literal["day", "month"]

_MISSING = {"", "-", "--", "?", "na", "n/a", "null", "none", "-nan(ind)", "—", "–"}
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?")
_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)(?<! )([eE][-+]?\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in (".", ",", " '")}
_DATE = re.compile(r"(\d{4}|\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)")
_MOMENT = re.compile(
    r"(?:(?P<date>[\d/.-]{6,10})(?:T|_|,? +))?(?P<h>\d\d?):(?P<m>[0-5]\d)(?::(?P<s>[0-6]\d(?:[.,]\d+)?))?"
    r" *(?P<half>[AP]M)? *(?:Z|UTC|GMT)? *(?:(?P<sign>[-+])(?P<zone_h>\d\d):?(?P<zone_m>\d\d)?)?",
    re.IGNORECASE,
)


def _plain(cell: str) -> str:
    return (cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")).strip()


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING or bool(_SPREADSHEET_ERROR.fullmatch(cell.strip()))


def is_time(cell: str) -> bool:
    """Whether a cell is a date, a time of day, or both."""
    return bool(_DATE.fullmatch(cell.strip()) or _MOMENT.fullmatch(cell.strip()))


def is_value(cell: str) -> bool:
    text = _plain(cell)
    grouped = " " not in text or _GROUPED[" '"].match(text)
    return bool(grouped and _NUMBER.fullmatch(text)) or is_time(text)


def number(cell: str, mark: DecimalMark) -> float:
    """A cell's number: NaN if it says that there is none, and ValueError if it is something else."""
    text = _plain(cell)
    if is_missing(text):
        return math.nan
    whole = re.split("[.,]", text, maxsplit=1)[0]
    if _GROUPED[" '"].fullmatch(whole):
        text = text.replace(" ", "").replace("'", "")
    if "." in text and "," in text:
        mark = "." if text.rfind(".") > text.rfind(",") else ","
    thousands = {".": ",", ",": "."}.get(mark)
    if thousands and _GROUPED[thousands].fullmatch(text.partition(mark)[0]):
        text = text.replace(thousands, "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"{cell.strip()[:40]!r} is not a number") from None


def decimal_mark(cells: Iterable[str], separator: str) -> DecimalMark:
    """The mark that these cells show to be the decimal one. ValueError if they could be read both ways."""
    shown: set[str] = set()
    doubtful = ""
    for text in map(_plain, cells):
        last = text[max(text.rfind("."), text.rfind(","), 0) :][:1]
        if last in (".", ",") and _NUMBER.fullmatch(text) and not is_time(text):
            if not _GROUPED[last].fullmatch(text):
                shown.add(last)
            elif last == ",":
                doubtful = text
    if len(shown) == 2:
        return "either"
    if doubtful and not shown and separator != ";":
        raise ValueError(f"the comma in '{doubtful}' may mark decimals or thousands; write plain numbers")
    return "," if "," in shown or (doubtful and not shown) else "."


def day_order(cells: Iterable[str]) -> DayOrder | None:
    """Whether dates such as 08/07/2025 have the day or the month first, if any of them shows it."""
    for cell in cells:
        if (date := _DATE.match(cell.strip())) and len(date[1]) < 4 and max(int(date[1]), int(date[3])) > 12:
            return "day" if int(date[1]) > 12 else "month"
    return None


def seconds(cell: str, order: DayOrder | None = None) -> float:
    """Unix seconds of a date or an ISO 8601 time (UTC unless it says), or the seconds of a time of day."""
    text = cell.strip()
    if not (moment := _MOMENT.fullmatch(text)):
        return math.nan if is_missing(text) or text == "+nan" else _midnight_s(text, order)
    date, hours, minutes, second, half, sign, zone_h, zone_m = moment.groups()
    hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half else int(hours)
    zone_s = int(f"{sign}1") * (3600 * int(zone_h) + 60 * int(zone_m or 0)) if sign else 0
    day_s = _midnight_s(date, order) if date else 0.0
    if second is None and not date:
        raise ValueError(f"{text!r} may be hours and minutes, or minutes and seconds; write it as hh:mm:ss")
    return day_s + 3600 * hour + 60 * int(minutes) - zone_s + float((second or "0").replace(",", "."))


@functools.lru_cache(maxsize=64)
def _midnight_s(text: str, order: DayOrder | None) -> float:
    date = _DATE.fullmatch(text)
    if not date or 4 not in (len(date[1]), len(date[4])):
        raise ValueError(f"{text[:40]!r} is not a time such as 2025-07-08T19:34:21.25Z")
    first, middle, last = int(date[1]), int(date[3]), int(date[4])
    if len(date[1]) == 4:
        year, month, day = first, middle, last
    elif date[2] == "." or order == "day" or first == middle:
        day, month, year = first, middle, last
    elif order == "month":
        month, day, year = first, middle, last
    else:
        raise ValueError(f"{text!r} may have the day or the month first; write dates as YYYY-MM-DD")
    try:
        return datetime.datetime(year, month, day, tzinfo=datetime.UTC).timestamp()
    except ValueError:
        raise ValueError(f"{text!r} is not a date") from None
