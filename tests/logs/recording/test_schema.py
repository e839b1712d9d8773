import json
import math

import jsonschema
import pytest

from mrs.logs.recording.schema import flat_schema, from_json, to_json
from mrs_messages import (
    AidStatus,
    ComponentStatus,
    FilterStatus,
    GnssFix,
    Message,
    PositionReport,
    RawBytes,
    Reply,
    SystemStatus,
    topics,
)

EVERY_BYTE = bytes(range(256))


class Part(Message):
    blob: bytes
    limit: float | None = 3.0


class Own(Message):
    parts: list[Part]
    corner: tuple[float, float, int]
    next_s: float | None


SAMPLES = [
    GnssFix(time_s=1.5, lat_deg=40.1, lon_deg=-105.2, fix_kind="rtk_fixed"),
    RawBytes(time_s=2.0, component="gps", data=EVERY_BYTE),
    FilterStatus(time_s=3.0, mode="aided", aids={"gnss": AidStatus(innovation=(0.1, 0.2))}),
    Reply(state="ready", position=PositionReport(time_s=1.0, mode="aligning")),
    SystemStatus(
        components={
            "gps": ComponentStatus(
                state="ready", component_id=1, node="a", alive=True, detail={"a": None, "b": 1, "c": "x"}
            )
        }
    ),
]


def viewer_accepts(schema):
    """The rules of Lichtblick's parseJsonSchema.ts."""
    if schema["type"] == "object":
        return all(viewer_accepts(field) for field in schema["properties"].values())
    if schema["type"] == "array":
        return schema["items"]["type"] != "array" and viewer_accepts(schema["items"])
    return schema["type"] in ("boolean", "string", "number", "integer")


@pytest.mark.parametrize("topic", topics.TOPICS)
def test_every_topic_has_a_schema_that_viewers_accept(topic):
    schema = flat_schema(topics.TOPICS[topic].type)
    jsonschema.Draft202012Validator.check_schema(schema)
    assert viewer_accepts(schema)
    assert "$ref" not in json.dumps(schema) and "anyOf" not in json.dumps(schema)


@pytest.mark.parametrize("message", SAMPLES, ids=lambda m: type(m).__name__)
def test_messages_fit_their_schemas_and_come_back_the_same(message):
    model = type(message)
    jsonschema.validate(json.loads(to_json(message)), flat_schema(model))
    jsonschema.validate(json.loads(message.model_dump_json()), flat_schema(model, nullable=True))
    assert from_json(model, to_json(message)) == message


def test_a_schema_refuses_a_wrong_message():
    for wrong in ({"time_s": 1.0}, {"time_s": 1.0, "mode": "lost"}, {"time_s": None, "mode": "aided"}):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(wrong, flat_schema(PositionReport, nullable=True))


def test_nested_bytes_and_nulls_that_are_not_defaults_survive():
    message = Own(parts=[Part(blob=EVERY_BYTE, limit=None)], corner=(1.0, 2.0, 3), next_s=None)
    assert b"+/" in to_json(message)  # the standard alphabet
    assert from_json(Own, to_json(message)) == message
    assert viewer_accepts(flat_schema(Own))


def test_nan_and_infinity_survive_in_strict_json():
    data = to_json(GnssFix(time_s=1.0, lat_deg=math.nan, lon_deg=-math.inf, height_m=math.inf))
    json.loads(data, parse_constant=pytest.fail)
    fix = from_json(GnssFix, data)
    assert math.isnan(fix.lat_deg)
    assert (fix.lon_deg, fix.height_m, fix.hdop) == (-math.inf, math.inf, None)
