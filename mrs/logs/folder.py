"""What a drive holds, found without reading its rows. Importing this does not cost numpy."""

import logging
from pathlib import Path

from mrs.config.settings import check
from mrs.config.toml import read_toml
from mrs.config.vehicle import Vehicle
from mrs.errors import InputError
from mrs_messages import topics

log = logging.getLogger(__name__)

FILES = {topic.name: f"{topic.name}.csv" for topic in topics.MEASUREMENTS} | {"gps": "gnss.csv"}
REFERENCE_FILE = "reference.csv"
VEHICLE_FILE = "vehicle.toml"


def is_recording(path: Path) -> bool:
    return path.suffix.lower() == ".mcap" and not path.is_dir()


def find_file(folder: Path, name: str) -> Path | None:
    """The file of that name in a drive's folder, in any letter case."""
    if (folder / name).exists():
        return folder / name
    try:
        return next((path for path in sorted(folder.iterdir()) if path.name.lower() == name), None)
    except NotADirectoryError:
        raise InputError(f"{folder}: a drive is a folder; make one with `mrs decode FILE -o DRIVE`") from None
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None


def drive_files(folder: Path) -> dict[str, Path]:
    """The measurement files of a drive's folder, by topic name."""
    files = {topic: path for topic, name in FILES.items() if (path := find_file(folder, name))}
    if not files:
        raise InputError(f"{folder}: a drive needs imu.csv or gnss.csv; `mrs decode` makes them from a log")
    return files


def drive_topics(path: Path) -> list[str]:
    """The names of the measurement topics that a drive has."""
    return list(drive_files(path))


def drive_vehicle(path: Path) -> Vehicle:
    """A drive's vehicle."""
    if file := find_file(path, VEHICLE_FILE):
        return check(Vehicle, read_toml(file), file)
    log.warning("%s has no %s: taking a consumer IMU at the antenna of any vehicle", path, VEHICLE_FILE)
    return Vehicle()
