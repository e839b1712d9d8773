"""What a recording opens with: the deployment that made it, and a channel for each topic."""

import json
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w
from mcap import records

from mrs.files import read_text
from mrs.logs.recording.format import PROFILE, VERSION
from mrs.logs.schema import flat_schema
from mrs_messages import Topic

_SECRET_KEY = re.compile(r"(^|_)(password|passwd|passphrase|secret|token|api_key)$", re.IGNORECASE)
_SECRET_IN_URL = re.compile(r"(://[^:/@]*:).*@", re.DOTALL)


def metadata_record(deployment_text: str, run: str, calibration: Path | None) -> records.Metadata:
    tables = tomllib.loads(deployment_text)
    fields = {"version": str(VERSION), "run": run, "deployment": tomli_w.dumps(_without_secrets(tables))}
    if calibration and calibration.is_file():
        fields["calibration"] = read_text(calibration)  # a replay elsewhere needs it
    return records.Metadata(PROFILE, fields)


def schema_records(topics: Sequence[Topic[Any]]) -> list[records.Schema]:
    return [
        records.Schema(
            id=number,
            name=f"{PROFILE}.{topic.type.__name__}",
            encoding="jsonschema",
            data=json.dumps(flat_schema(topic.type)).encode(),
        )
        for number, topic in enumerate(topics, 1)
    ]


def channel_records(topics: Sequence[Topic[Any]]) -> list[records.Channel]:
    return [
        records.Channel(id=number, schema_id=number, topic=topic.name, message_encoding="json", metadata={})
        for number, topic in enumerate(topics, 1)
    ]


def _without_secrets(value: Any, key: str = "") -> Any:
    """A deployment's tables with passwords blanked, those within addresses too."""
    if isinstance(value, dict):
        return {name: _without_secrets(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_without_secrets(item, key) for item in value]
    if _SECRET_KEY.search(key):
        return "REMOVED"
    return _SECRET_IN_URL.sub(r"\1REMOVED@", value) if isinstance(value, str) else value
