"""The wire format, against bytes made by the JAUS Tool Set, OpenJAUS and FKIE's node manager."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mrs.gateways.jaus.framing import Joiner, Packet, pack, unpack
from mrs.gateways.jaus.messages import RA, REPORT_OFFSET, SAE, U16, JausMessage, MalformedError, Scaled
from tests.gateways.jaus.client import sae, vectors

DIALECTS = {"sae": SAE, "ra": RA}
NESTED = ("query", "report")


def payload_of(dialect, name, fields):
    if name in ("Ack", "Nak", "Fragment"):
        return bytes.fromhex(fields.get("payload_hex", ""))
    inner = {k: payload_of(dialect, v["message"], v["fields"]) for k, v in fields.items() if k in NESTED}
    if dialect is RA:
        inner = {key: payload[2:] for key, payload in inner.items()}
    return dialect.encode(JausMessage(name, fields | inner))


def packet_of(dialect, name, fields):
    header = dict(fields["header"])
    for end in ("source", "destination"):
        header[end] = tuple(map(int, header[end].split(".")))
    return Packet(payload=payload_of(dialect, name, fields), **header)


def assert_means(dialect, payload, name, fields, steps):
    """Scaled fields agree within `steps`, and all else exactly."""
    if name in ("Ack", "Nak", "Fragment"):
        assert payload.hex() == fields.get("payload_hex", "")
        return
    body = dialect.decode(payload)
    assert (body.name, set(body.fields)) == (name, set(fields) - {"header"})
    for key, value in body.fields.items():
        kind = dialect.layouts[name].fields[key]
        if key in NESTED:
            if dialect is RA:
                value = U16.write(fields["code"] - (REPORT_OFFSET if key == "query" else 0)) + value
            assert_means(dialect, value, fields[key]["message"], fields[key]["fields"], steps)
        elif isinstance(kind, Scaled):
            assert abs(value - fields[key]) <= steps * kind.step, (name, key)
        else:
            assert value == fields[key], (name, key)


def as_read(dialect, payload, name, fields):
    """The fields that these bytes hold, in the shape of a vector's."""
    if name in ("Ack", "Nak", "Fragment"):
        return fields
    found = dialect.decode(payload).fields
    for key in set(NESTED) & set(found):
        inner = fields[key]["message"]
        code = U16.write(dialect.codes[inner]) if dialect is RA else b""
        found[key] = {
            "message": inner,
            "fields": as_read(dialect, code + found[key], inner, fields[key]["fields"]),
        }
    return found


def parts(vector):
    return vector["fields"]["packets"] if vector["message"] == "Several" else [vector]


def test_every_vector_decodes():
    for vector in vectors():
        dialect, data = DIALECTS[vector["dialect"]], bytes.fromhex(vector["hex"])
        if "header" not in parts(vector)[0]["fields"]:
            assert_means(dialect, data, vector["message"], vector["fields"], 1.5)
            continue
        for packet, part in zip(unpack(data), parts(vector), strict=True):
            expected = packet_of(dialect, part["message"], part["fields"])
            assert vars(packet) | {"payload": None} == vars(expected) | {"payload": None}
            assert_means(dialect, packet.payload, part["message"], part["fields"], 1.5)
    assert len(vectors()) >= 141


def test_every_vector_encodes_to_within_one_count():
    for vector in vectors():
        dialect, data = DIALECTS[vector["dialect"]], bytes.fromhex(vector["hex"])
        if "header" in parts(vector)[0]["fields"]:
            theirs = [packet.payload for packet in unpack(data)]
            packets = [packet_of(dialect, part["message"], part["fields"]) for part in parts(vector)]
            assert (
                pack([Packet(**vars(p) | {"payload": t}) for p, t in zip(packets, theirs, strict=True)])
                == data
            )
        else:
            theirs = [data]
        for payload, part in zip(theirs, parts(vector), strict=True):
            name, fields = part["message"], part["fields"]
            ours, read = payload_of(dialect, name, fields), as_read(dialect, payload, name, fields)
            assert_means(dialect, ours, name, read, 1.001)
            assert payload_of(dialect, name, read) == payload  # with their counts, every byte is theirs


def test_the_recorded_fragments_join_into_one_message():
    fragments = [unpack(bytes.fromhex(v["hex"]))[0] for v in vectors() if v["message"] == "Fragment"]
    (whole,) = (v["hex"] for v in vectors() if v["message"] == "RegisterServices")
    joiner = Joiner()
    assert [joiner.feed(fragments[i], "a") for i in (0, 2, 1, 2, 0, 1)] == [None] * 6  # a gap spoils it
    assert joiner.feed(fragments[2], "a").payload.hex() == whole


def test_endless_fragments_are_not_kept():
    joiner = Joiner()
    for number in range(100):
        packet = Packet("AS5669A", (1, 1, 38), (2, 1, 1), bytes(4000), number, data_flags=min(number + 1, 2))
        assert joiner.feed(packet, "a") is None
    assert joiner.feed(Packet("AS5669A", (1, 1, 38), (2, 1, 1), b"", 100, data_flags=3), "a") is None


def test_values_out_of_range_are_clamped():
    fast = JausMessage("ReportVelocityState", {"vx_mps": 1e9, "vy_mps": -1e9})
    assert RA.decode(RA.encode(fast)).fields == pytest.approx({"vx_mps": 65.534, "vy_mps": -65.534})


def test_a_datagram_cut_anywhere_is_malformed():
    datagram = sae("QueryGlobalPose", presence_vector=3)
    for size in range(len(datagram)):
        with pytest.raises(MalformedError):
            unpack(datagram[:size])


@given(st.sampled_from([b"", b"\x01", b"\x02\x00", b"JAUS01.0"]), st.binary(max_size=60))
def test_random_datagrams_are_parsed_or_called_malformed(start, rest):
    with contextlib.suppress(MalformedError):
        assert all(len(packet.payload) < len(rest) for packet in unpack(start + rest))
