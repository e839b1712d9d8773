"""The state file: an estimator's snapshot as JSON, with the format's version and a checksum."""

import json
import zlib
from pathlib import Path
from typing import Any

from mrs.errors import InputError
from mrs.files import read_text, written_whole

FORMAT = "mrs-state"
VERSION = 1
MAX_BYTES = 10_000_000


def write_state(path: Path, estimator: str, snapshot: dict[str, Any]) -> None:
    """Replace the file, whole or not at all."""
    state = json.loads(json.dumps(snapshot))  # as it will be read, which is what the checksum covers
    content = {"format": FORMAT, "version": VERSION, "estimator": estimator, "crc32": _checksum(state)}
    with written_whole(path) as scratch:
        scratch.write_text(json.dumps(content | {"state": state}) + "\n", encoding="utf-8")


def read_state(path: Path, estimator: str) -> dict[str, Any] | None:
    """The snapshot that this estimator left, or None if there is no file yet."""
    if not path.exists():
        return None
    advice = "delete it to start cold"
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: too large to be a state file; name another")
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError):
        raise InputError(f"{path}: the state file is damaged, or is not one; {advice}") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path}: not a state file of mrs; name another")
    if content.get("version") != VERSION:
        raise InputError(
            f"{path}: this mrs reads version {VERSION}, not {content.get('version')!r:.20}; {advice}"
        )
    if content.get("estimator") != estimator:
        raise InputError(
            f"{path}: the state of {content.get('estimator')!r:.20}, not '{estimator}'; {advice}"
        )
    if not isinstance(content.get("state"), dict) or content.get("crc32") != _checksum(content["state"]):
        raise InputError(f"{path}: the state file is damaged, as its checksum shows; {advice}")
    return content["state"]


def _checksum(state: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(state, sort_keys=True).encode())
