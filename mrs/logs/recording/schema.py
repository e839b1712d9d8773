"""Messages as JSON, and JSON Schemas plain enough for Foxglove and Lichtblick.

Those viewers refuse `$ref`, `anyOf` and a list of types, want `properties` on every object, and read bytes
in base64's standard alphabet. Pydantic's own output breaks each of these rules.
"""

import base64
import json
from collections.abc import Mapping
from functools import cache
from typing import Any, TypeVar

import pydantic_core

from mrs_messages import Message, Service, Topic, arrays
from mrs_messages.system import Untyped

Schema = dict[str, Any]
M = TypeVar("M", bound=Message)

_KEPT = ("type", "enum", "description", "required", "minItems", "maxItems")


def flat_schema(model: type[Message], nullable: bool = False) -> Schema:
    """The schema of what `to_json` writes; if `nullable`, that of messages which spell out their nulls."""
    schema: Schema = {"type": "object"} if model is Untyped else model.model_json_schema()
    flat = _flatten(schema, schema.get("$defs", {}), nullable, within=())
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": model.__name__, **flat}


def schemas(topics: Mapping[str, Topic[Any]], services: Mapping[str, Service[Any, Any]]) -> dict[str, Schema]:
    """As `mrs schema` prints them, by name. A service has one for its `request` and one for its `reply`."""
    return {name: flat_schema(topic.type, nullable=True) for name, topic in topics.items()} | {
        name: {side: flat_schema(getattr(service, side), nullable=True) for side in ("request", "reply")}
        for name, service in services.items()
        if name not in topics
    }


def _flatten(node: Schema, definitions: Schema, nullable: bool, within: tuple[str, ...]) -> Schema:
    if reference := node.get("$ref"):
        if reference in within:  # a type that holds itself has no flat form
            return {"type": "object", "properties": {}}
        return _flatten(
            definitions[reference.rpartition("/")[2]], definitions, nullable, (*within, reference)
        )

    def inner(child: Schema) -> Schema:
        return _flatten(child, definitions, nullable, within)

    if choices := node.get("anyOf") or node.get("oneOf"):
        return _one_of([inner(choice) for choice in choices], nullable)
    flat = {key: node[key] for key in _KEPT if key in node}
    if "const" in node:
        flat["enum"] = [node["const"]]
    if node.get("format") in ("binary", "base64url"):
        flat["contentEncoding"] = "base64"
    if node.get("type") == "object":
        flat["properties"] = {name: inner(field) for name, field in node.get("properties", {}).items()}
        if isinstance(values := node.get("additionalProperties"), dict):
            # A map's values keep their nulls, and the viewers do not look at this key.
            flat["additionalProperties"] = _flatten(values, definitions, True, within)
    if node.get("type") == "array":
        items = node.get("prefixItems") or [node.get("items", {})]
        flat["items"] = _one_of([inner(item) for item in items], nullable)
    return flat


def _one_of(choices: list[Schema], nullable: bool) -> Schema:
    """One schema that admits all the choices."""
    values = [choice for choice in choices if choice.get("type") != "null"] or choices
    if not all(isinstance(choice.get("type"), str) for choice in values):
        return {}
    types = list(dict.fromkeys(choice["type"] for choice in values))
    if "number" in types and "integer" in types:
        types.remove("integer")
    merged = dict(values[0]) if all(choice == values[0] for choice in values) else {}
    if types == ["object"]:
        merged.setdefault("properties", {})
    if nullable and len(values) < len(choices):
        types.append("null")
        if "enum" in merged:
            merged["enum"] = [*merged["enum"], None]
    return merged | {"type": types[0] if len(types) == 1 else types}


def to_json(message: Message) -> bytes:
    """Strict JSON. Nulls are left out, and what is not finite becomes "NaN", "Infinity" or "-Infinity"."""
    if isinstance(message, Untyped):
        return pydantic_core.to_json(message.fields, inf_nan_mode="strings")
    model = type(message)
    fields = message.model_dump(exclude_none=_absent_means_null(model))
    if _schema_with_bytes(model):
        fields = _encode_bytes(fields)
    return pydantic_core.to_json(fields, inf_nan_mode="strings")


def from_json(model: type[M], data: bytes) -> M:
    """The inverse of `to_json`. Raises ValueError."""
    if model is Untyped:
        return model.model_validate({"fields": json.loads(data)})
    if schema := _schema_with_bytes(model):
        return model.model_validate(_decode_bytes(json.loads(data), schema))
    return model.model_validate_json(data)


@cache
def _absent_means_null(model: type[Message]) -> bool:
    """Whether every field that may be null, at any depth, is null by default."""
    schema = model.model_json_schema()
    return all(
        field.get("default", ...) is None
        for part in (schema, *schema.get("$defs", {}).values())
        for field in part.get("properties", {}).values()
        if {"type": "null"} in field.get("anyOf", ())
    )


@cache
def _schema_with_bytes(model: type[Message]) -> Schema | None:
    schema = flat_schema(model)
    return schema if '"contentEncoding"' in json.dumps(schema) else None


def _encode_bytes(value: Any) -> Any:
    if arrays.is_array(value):
        return arrays.to_json_map(value)
    if isinstance(value, dict):
        return {key: _encode_bytes(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encode_bytes(item) for item in value]
    return base64.b64encode(value).decode() if isinstance(value, bytes) else value


def _decode_bytes(value: Any, schema: Schema) -> Any:
    if isinstance(value, dict):
        named, others = schema.get("properties", {}), schema.get("additionalProperties", {})
        return {key: _decode_bytes(item, named.get(key, others)) for key, item in value.items()}
    if isinstance(value, list):
        return [_decode_bytes(item, schema.get("items", {})) for item in value]
    return base64.b64decode(value) if isinstance(value, str) and "contentEncoding" in schema else value
