"""What a drive holds, found without reading its rows. Importing this does not cost numpy."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

from mrs.config.settings import check
from mrs.config.toml import read_toml
from mrs.config.vehicle import Vehicle
from mrs.errors import InputError
from mrs_messages import topics

if TYPE_CHECKING:
    from mrs.logs.recording.reader import Recording

log = logging.getLogger(__name__)

FILES = {topic.name: f"{topic.name}.csv" for topic in topics.MEASUREMENTS} | {"gps": "gnss.csv"}
REFERENCE_FILE = "reference.csv"
VEHICLE_FILE = "vehicle.toml"
ALL_FILES = (*FILES.values(), REFERENCE_FILE, VEHICLE_FILE)


def open_recording(path: Path) -> "Recording | None":
    """The recording at `path`, or None if that is not one."""
    if not path.is_file():
        return None
    from mrs.logs.recording.reader import Recording, is_recording

    return Recording(path) if is_recording(path) else None


def find_file(folder: Path, name: str) -> Path | None:
    """The file of that name in a drive's folder, in any letter case."""
    if (folder / name).exists():
        return folder / name
    try:
        return next((path for path in sorted(folder.iterdir()) if path.name.lower() == name), None)
    except NotADirectoryError:
        raise InputError(
            f"{folder}: a drive is a folder or a recording; make one with `mrs decode FILE -o DRIVE`"
        ) from None
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None


def drive_files(folder: Path) -> dict[str, Path]:
    """The measurement files of a drive's folder, by topic name."""
    files = {topic: path for topic, name in FILES.items() if (path := find_file(folder, name))}
    if not files:
        raise InputError(f"{folder}: a drive needs imu.csv or gnss.csv; `mrs decode` makes them from a log")
    return files


def drive_paths(path: Path) -> list[Path]:
    """What no output may be called: the drive, and each file that is read from it, there or not."""
    names = ALL_FILES if path.is_dir() else ()
    return [path, *(find_file(path, name) or path / name for name in names)]


def drive_topics(path: Path) -> list[str]:
    """The names of the measurement topics that a drive has."""
    if not (recording := open_recording(path)):
        return list(drive_files(path))
    if names := [name for name in FILES if name in recording.topics]:
        return names
    raise InputError(f"{path}: the recording holds no measurements")


def drive_vehicle(path: Path, *, quiet: bool = False) -> Vehicle:
    """A drive's vehicle."""
    if recording := open_recording(path):
        return recording.vehicle
    if file := find_file(path, VEHICLE_FILE):
        return check(Vehicle, read_toml(file), file)
    if not quiet:
        log.warning("%s has no %s: taking a consumer IMU at the antenna of any vehicle", path, VEHICLE_FILE)
    return Vehicle()
