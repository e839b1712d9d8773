"""Finding what kind of log each file is, and reading it as tables by topic."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mrs.config.vehicle import Triple, Vehicle
from mrs.devices.codecs.registry import codec_type
from mrs.errors import InputError
from mrs.logs.drive import read_drive
from mrs.logs.folder import FILES, REFERENCE_FILE, VEHICLE_FILE, drive_files, find_file, open_recording
from mrs.logs.importers.bags import is_bag, read_bag
from mrs.logs.importers.capture import find_codec, read_captures
from mrs.logs.sensors import PREFIXES, REQUIRED_COLUMNS, require, topics_in
from mrs.logs.tables.layout import find_layout
from mrs.logs.tables.reader import Hints, TableFile
from mrs.logs.tables.sorting import whole_in_order
from mrs.progress import progress
from mrs.table import Table, row_count, to_table
from mrs_messages.fields import ATTITUDE

log = logging.getLogger(__name__)

REFERENCE = "reference"
_SENSOR_COLUMNS = (*REQUIRED_COLUMNS.values(), ("delta_vel_x_m_s",), ("wheel_speed_m_s",))


@dataclass(frozen=True)
class Reading:
    """How to read logs. `columns` has a list of names for each table that needs one, in the files' order."""

    columns: Sequence[Sequence[str]] = ()
    hints: Hints = field(default_factory=Hints)
    ros_topics: Sequence[str] = ()
    codec: Mapping[str, Any] = field(default_factory=dict)


@dataclass
class Source:
    """What one log gave. Each of its tables may still have other sensors' columns, and unknown units."""

    name: str
    tables: dict[str, Table]
    time_unit_s: float = 1.0
    mixed: bool = False
    vehicle: Vehicle | None = None
    rotation_deg: Triple | None = None


def read_sources(paths: Sequence[Path], reading: Reading, own_clocks: bool = False) -> list[Source]:
    """Read every file; a drive's folder stands for its files.

    A capture with no GNSS time is taken to start with the other captures, unless `own_clocks`.
    """
    sources, captures = [], []
    unused_columns = list(reading.columns)
    files = [file for given in paths for file in _expanded(given)]
    if reading.ros_topics and not any(map(is_bag, files)):
        raise InputError("--topic: no file is a ROS bag")
    for path in files:
        if open_recording(path):
            drive = read_drive(path)
            sources.append(Source(str(path), drive.tables, vehicle=drive.vehicle))
        elif is_bag(path):
            sources.append(Source(str(path), read_bag(path, reading.ros_topics)))
        elif table := _self_described(path, reading.hints):
            sources.append(_table_source(table))
        elif ("codec" in reading.codec and not _has_names(path, unused_columns)) or find_codec(path):
            captures.append(path)
        else:
            sources.append(_table_source(_described(path, reading.hints, unused_columns)))
    if unused_columns:
        raise InputError(f"--columns {','.join(unused_columns[0])}: no table is left for these names")
    if captures:
        sources += _capture_sources(captures, reading.codec, own_clocks)
    elif "codec" in reading.codec:
        raise InputError("--codec: no file is a device's capture")
    elif reading.codec:
        key = next(iter(reading.codec))
        raise InputError(f"{key}: it is no key of {VEHICLE_FILE}, and no file is a device's capture")
    return sources


def _expanded(path: Path) -> list[Path]:
    try:
        if not path.is_dir() and not path.is_file():
            path.stat()
            raise InputError(f"{path}: it is a pipe or a device; save it as a file first")
        if is_bag(path) or path.is_file():
            return [path]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return [*drive_files(path).values(), *filter(None, [find_file(path, REFERENCE_FILE)])]


def _self_described(path: Path, hints: Hints) -> TableFile | None:
    """The file as a table, if its header names a time and every column of some sensor."""
    try:
        file = TableFile(path, hints)
    except InputError:
        return None
    return file if file.timed and any(file.names.issuperset(names) for names in _SENSOR_COLUMNS) else None


def _has_names(path: Path, unused_columns: Sequence[Sequence[str]]) -> bool:
    """Whether the file is a table that one of the user's lists of names fits."""
    try:
        return any(len(names) == find_layout(path).width for names in unused_columns)
    except InputError:
        return False


def _described(path: Path, hints: Hints, unused_columns: list[Sequence[str]]) -> TableFile:
    """The file as a table, with the first of the user's lists of names that fits it."""
    try:
        layout = find_layout(path)
    except InputError as error:
        raise InputError(f"{error} (nor is it the capture of a known device)") from None
    names = next((names for names in unused_columns if len(names) == layout.width), None)
    if names is None and (layout.labels or not unused_columns):
        return TableFile(path, hints)
    names = names or unused_columns[0]
    unused_columns.remove(names)
    return TableFile(path, dataclasses.replace(hints, columns=names))


def _table_source(file: TableFile) -> Source:
    path = file.path
    with progress(path.name, path.stat().st_size) as advance:
        table = whole_in_order(file.chunks(advance=advance), path)
    if not (found := topics_in(table)):
        raise InputError(
            f"{path}: no sensor has columns called {', '.join(file.labels):.200}; name them with `--columns`"
        )
    require(table, ["time_s"], path)
    if not row_count(table):
        log.warning("%s: it has no rows", path)
    name, attitude = path.name.lower(), all(angle in table for angle in ATTITUDE)
    if named := [topic for topic, own in FILES.items() if own == name and topic not in PREFIXES]:
        found = named
    elif found == ["gps"] and name != FILES["gps"] and (attitude or name == REFERENCE_FILE):
        found = [REFERENCE]
    return Source(str(path), dict.fromkeys(found, table), file.time_unit_s, mixed=len(found) > 1)


def _capture_sources(paths: Sequence[Path], options: Mapping[str, Any], apart: bool) -> list[Source]:
    if apart and len(paths) > 1:
        keys = {
            path: codec_type(options.get("codec") or find_codec(path) or "").model_fields for path in paths
        }
        unknown = options.keys() - {key for known in keys.values() for key in known}
        own = {path: {k: v for k, v in options.items() if k in keys[path] or k in unknown} for path in paths}
        return [source for path in paths for source in _capture_sources([path], own[path], apart)]
    capture = read_captures(paths, options)
    for line in capture.summary:
        log.info("%s", line)
    name = ", ".join(map(str, paths))
    tables = {topic: to_table(messages) for topic, messages in capture.messages.items() if messages}
    tables = {topic: whole_in_order([table], name) for topic, table in tables.items()}
    return [Source(name, tables, rotation_deg=capture.imu_rotation_deg)]
