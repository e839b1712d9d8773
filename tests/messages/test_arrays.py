import json
import subprocess
import sys

import jsonschema
import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as np_st
from numpy.typing import NDArray
from pydantic import ValidationError

from mrs.bus import wire
from mrs.logs.recording.schema import flat_schema, from_json, to_json
from mrs_messages import Message


class Scan(Message):
    values: np.ndarray | None = None
    ranges_m: NDArray[np.float32] | None = None
    counts: dict[str, NDArray[np.uint8]] = {}
    weights: "NDArray[np.floating] | None" = None


class Sweep(Message):
    scans: list[Scan]


numbers = (
    np_st.boolean_dtypes() | np_st.integer_dtypes() | np_st.floating_dtypes() | np_st.complex_number_dtypes()
)


@given(np_st.arrays(numbers, np_st.array_shapes(min_dims=0, min_side=0)))
def test_any_array_of_numbers_comes_back_from_msgpack_and_from_json(array):
    sweep = Sweep(scans=[Scan(values=array.T)])
    for back in (
        Sweep.model_validate(msgpack.unpackb(wire.pack(sweep))),
        from_json(Sweep, to_json(sweep)),
        Sweep.model_validate_json(sweep.model_dump_json()),
    ):
        np.testing.assert_array_equal(back.scans[0].values, array.T, strict=True)


def test_a_recorded_array_fits_its_schema_and_can_be_read_with_numpy_alone():
    scan = Scan(ranges_m=[[1, 2.5]], counts={"a": [255]})
    jsonschema.validate(json.loads(to_json(scan)), flat_schema(Scan))
    sent = msgpack.unpackb(wire.pack(scan))["ranges_m"]
    assert sent["dtype"] == "<f4"
    assert np.frombuffer(sent["data"], sent["dtype"]).reshape(sent["shape"]).tolist() == [[1, 2.5]]


def test_a_message_stays_as_it_was_made():
    buffer = np.zeros(3)
    (view := buffer[:]).flags.writeable = False
    scans = [Scan(values=buffer), Scan(values=view)]
    buffer[:] = 1
    assert scans == [Scan(values=[0, 0, 0])] * 2 != [Scan(values=buffer)] * 2
    with pytest.raises(ValueError, match="read-only"):
        scans[0].values[0] = 1
    assert Scan(values=scans[0].values).values is scans[0].values


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"values": "text"}, "should be an array, not str"),
        ({"values": ["a"]}, "array of numbers"),
        ({"values": [[1], [1, 2]]}, "inhomogeneous"),
        ({"values": {"dtype": "O", "shape": [1], "data": bytes(8)}}, "is not a number's"),
        ({"values": {"dtype": "<f4", "shape": [3], "data": bytes(2)}}, "needs 12 bytes, not 2"),
        ({"counts": {"a": [256]}}, "array of uint8"),
        ({"counts": {"a": [0.5]}}, "array of uint8"),
        ({"ranges_m": [1j]}, "array of float32"),
        ({"weights": [1]}, "array of floating"),
    ],
)
def test_what_is_no_such_array_is_refused(fields, reason):
    with pytest.raises(ValidationError, match=reason):
        Scan(**fields)


anything = st.recursive(
    st.none() | st.integers() | st.binary(max_size=8) | st.text(max_size=4), st.lists, max_leaves=4
)


@given(st.sampled_from(["<f4", "u1", "f3", "int7", "bool"]) | anything, anything, anything)
def test_any_map_is_an_array_or_a_validation_error(dtype, shape, data):
    try:
        scan = Scan(values={"dtype": dtype, "shape": shape, "data": data})
    except ValidationError:
        return
    assert list(scan.values.shape) == shape


def test_only_a_program_with_arrays_pays_for_numpy():
    code = "import sys, mrs.client.blocking, mrs.runtime.lifecycle; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
