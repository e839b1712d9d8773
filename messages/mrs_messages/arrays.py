"""NumPy arrays as fields of messages. NumPy is imported only once an array is met.

Outside Python an array is a map of `dtype`, such as `<f4`, `shape`, and `data`: its bytes in row-major order.
"""

import base64
import math
import operator
import re
import sys
import types
import typing
from dataclasses import dataclass
from functools import reduce
from typing import Annotated, Any

from pydantic_core import core_schema

_KEYS = {"dtype", "shape", "data"}
_DTYPE = re.compile(r"[<>|=]?[biufc]\d{1,2}|bool|(u?int|float|complex)\d{1,3}")
_JSON_SCHEMA = {
    "type": "object",
    "description": "An array: its NumPy dtype, its shape, and its bytes in row-major order.",
    "properties": {
        "dtype": {"type": "string"},
        "shape": {"type": "array", "items": {"type": "integer"}},
        "data": {"type": "string", "format": "binary"},
    },
    "required": ["dtype", "shape", "data"],
}


def is_array(value: object) -> bool:
    return "numpy" in sys.modules and isinstance(value, sys.modules["numpy"].ndarray)


def to_map(array: Any) -> dict[str, Any]:
    """Its `data` is a buffer that nobody will change."""
    if array.flags.writeable or not array.flags.c_contiguous:
        array = array.copy()
    return {"dtype": array.dtype.str, "shape": array.shape, "data": array.reshape(-1).view("u1").data}


def to_json_map(array: Any) -> dict[str, Any]:
    fields = to_map(array)
    return fields | {"data": base64.b64encode(fields["data"]).decode()}


def is_map(fields: dict[Any, Any]) -> bool:
    return fields.keys() == _KEYS


def from_map(fields: dict[Any, Any]) -> Any:
    """An array on the same memory. Raises ValueError."""
    import numpy as np

    if not is_map(fields):
        raise ValueError("an array is a list of numbers, or a map of dtype, shape and data")
    name, shape, data = fields["dtype"], fields["shape"], fields["data"]
    if not (isinstance(name, str) and _DTYPE.fullmatch(name)):
        raise ValueError(f"the dtype {name!r:.30} is not a number's, such as '<f4'")
    if not (isinstance(shape, list | tuple) and all(type(n) is int and n >= 0 for n in shape)):
        raise ValueError("an array's shape is a list of whole numbers")
    try:
        raw = memoryview(base64.b64decode(data, b"-_") if isinstance(data, str) else data)
        needed = math.prod(shape[:64]) * np.dtype(name).itemsize
    except TypeError as error:
        raise ValueError(error) from None
    if raw.nbytes != needed:
        raise ValueError(f"the shape {shape[:8]} of {name} needs {needed} bytes, not {raw.nbytes}")
    array = np.frombuffer(raw, name)
    array.flags.writeable = False
    return array.reshape(shape)


@dataclass(frozen=True)
class _ArrayField:
    """Tells pydantic how to check an array. `kind` is what `NDArray[...]` names, if anything."""

    kind: Any

    def __get_pydantic_core_schema__(self, _source: object, _handler: object) -> core_schema.CoreSchema:
        as_json = core_schema.plain_serializer_function_ser_schema(_as_json, when_used="json")
        return core_schema.no_info_plain_validator_function(self._validate, serialization=as_json)

    def __get_pydantic_json_schema__(self, _schema: object, _handler: object) -> dict[str, Any]:
        return dict(_JSON_SCHEMA)

    def _validate(self, value: Any) -> Any:
        """A message is frozen, so it takes a read-only copy of an array that its maker may still change."""
        import numpy as np

        if isinstance(value, dict):
            array = from_map(value)
        elif isinstance(value, np.ndarray) and not value.flags.writeable and not _has_writer(value):
            array = np.asarray(value)
        elif isinstance(value, np.ndarray | list | tuple):
            array = np.array(value, order="C")
        else:
            raise ValueError(f"should be an array, not {type(value).__name__}")
        if array.dtype.kind not in "biufc":
            raise ValueError(f"should be an array of numbers, not of {array.dtype}")
        if self.kind is not None and not np.issubdtype(array.dtype, self.kind):
            array = self._cast(array)
        array.flags.writeable = False
        return array

    def _cast(self, array: Any) -> Any:
        """Floats may be rounded. Whole numbers must stay as they are."""
        import numpy as np

        wrong = ValueError(f"should be an array of {self.kind.__name__}, not of {array.dtype}")
        if self.kind not in np.sctypeDict.values() or array.dtype.kind == "c" != np.dtype(self.kind).kind:
            raise wrong
        with np.errstate(all="ignore"):
            cast = array.astype(self.kind)
        if cast.dtype.kind in "biu" and not np.array_equal(cast, array):
            raise wrong
        return cast


def _as_json(value: Any) -> Any:
    return to_json_map(value) if is_array(value) else value  # in a union, it is asked about the others too


def _has_writer(array: Any) -> bool:
    return is_array(array.base) and array.base.flags.writeable


def with_array_checks(annotation: Any) -> Any:
    """The annotation, with each `np.ndarray` or `NDArray[...]` in it made one that pydantic can check."""
    if (np := sys.modules.get("numpy")) is None:
        return annotation
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if np.ndarray in (annotation, origin, typing.get_origin(getattr(annotation, "__value__", None))):
        kind = parts[-1] if parts else None
        kind = typing.get_args(kind)[0] if typing.get_origin(kind) is np.dtype else kind
        kind = typing.get_origin(kind) or kind
        is_known = isinstance(kind, type) and issubclass(kind, np.generic)
        return Annotated[Any, _ArrayField(kind if is_known else None)]
    changed = tuple(map(with_array_checks, parts))
    if all(map(operator.is_, changed, parts)):
        return annotation
    return reduce(operator.or_, changed) if origin in (typing.Union, types.UnionType) else origin[changed]


def equal(one: Any, other: Any) -> bool:
    """`==` for values that may hold arrays."""
    if is_array(one) or is_array(other):
        return bool(sys.modules["numpy"].array_equal(one, other))
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(equal(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and type(one) is type(other):
        return len(one) == len(other) and all(map(equal, one, other))
    return bool(one == other)
