"""A drive: a folder of CSV files and a `vehicle.toml`."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import tomli_w

from mrs.config.vehicle import Vehicle
from mrs.files import written_whole
from mrs.logs.folder import FILES, REFERENCE_FILE, VEHICLE_FILE, drive_files, drive_vehicle, find_file
from mrs.logs.rows import to_messages
from mrs.logs.table import Table, read_table
from mrs.logs.writing import write_table
from mrs.progress import Advance
from mrs_messages import Measurement, topics

__all__ = ["FILES", "Drive", "read_drive", "read_windows", "stream", "write_drive"]


@dataclass(frozen=True)
class Drive:
    """A vehicle and its measurements, by topic name. `reference` is for scoring only."""

    vehicle: Vehicle
    tables: dict[str, Table]
    reference: Table | None = None

    def stream(self, topic: str) -> Iterator[Measurement]:
        """One topic's rows as messages."""
        return to_messages(self.tables[topic], topics.TOPICS[topic].type)

    def messages(self) -> Iterator[Measurement]:
        """All rows as messages, in the order in which an estimator gets them."""
        streams = (self.stream(t.name) for t in topics.MEASUREMENTS if t.name in self.tables)
        return heapq.merge(*streams, key=lambda message: message.time_s)


def read_drive(path: Path) -> Drive:
    """Read a drive's folder."""
    tables = {topic: read_table(file) for topic, file in drive_files(path).items()}
    reference = find_file(path, REFERENCE_FILE)
    return Drive(drive_vehicle(path), tables, read_table(reference) if reference else None)


def read_windows(path: Path, advance: Advance | None = None) -> Iterator[Drive]:
    yield read_drive(path)


def stream(path: Path, topic: str) -> Iterator[Measurement]:
    return to_messages(read_table(drive_files(path)[topic]), topics.TOPICS[topic].type)


def write_drive(path: Path, drive: Drive) -> None:
    path.mkdir(parents=True, exist_ok=True)
    for topic, table in drive.tables.items():
        write_table(path / FILES[topic], table)
    if drive.reference is not None:
        write_table(path / REFERENCE_FILE, drive.reference)
    with written_whole(path / VEHICLE_FILE) as scratch:
        scratch.write_text(tomli_w.dumps(drive.vehicle.model_dump(mode="json", exclude_none=True)), "utf-8")
