"""A drive: a folder of CSV files and a `vehicle.toml`."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mrs.config.settings import check
from mrs.config.toml import read_toml
from mrs.config.vehicle import Vehicle
from mrs.logs.table import Table, read_table
from mrs_messages import Measurement, topics

FILES = {topic.name: f"{topic.name}.csv" for topic in topics.MEASUREMENTS} | {"gps": "gnss.csv"}


@dataclass(frozen=True)
class Drive:
    """A vehicle and its measurements, by topic name. `reference` is for scoring only."""

    vehicle: Vehicle
    tables: dict[str, Table]
    reference: Table | None = None

    def stream(self, topic: str) -> Iterator[Measurement]:
        """One topic's rows as messages."""
        table, model = self.tables[topic], topics.TOPICS[topic].type
        optional = {name for name, field in model.model_fields.items() if not field.is_required()}
        for row in zip(*(column.tolist() for column in table.values()), strict=True):
            cells = zip(table, row, strict=True)
            yield model(**{k: v for k, v in cells if not (k in optional and math.isnan(v))})

    def messages(self) -> Iterator[Measurement]:
        """All rows as messages, in the order in which an estimator gets them."""
        streams = (self.stream(t.name) for t in topics.MEASUREMENTS if t.name in self.tables)
        return heapq.merge(*streams, key=lambda message: message.time_s)


def read_drive(path: Path) -> Drive:
    """Read a drive's folder."""
    vehicle = check(Vehicle, read_toml(path / "vehicle.toml"), path / "vehicle.toml")
    tables = {topic: read_table(path / name) for topic, name in FILES.items() if (path / name).exists()}
    reference = path / "reference.csv"
    return Drive(vehicle, tables, read_table(reference) if reference.exists() else None)
