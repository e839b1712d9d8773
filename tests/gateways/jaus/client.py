"""A JAUS client for tests, and the recorded vectors."""

import json

from harness.support import shared
from mrs.gateways.jaus.framing import Packet, pack, unpack
from mrs.gateways.jaus.messages import RA, SAE, JausMessage

CLIENT = (2, 1, 10)
NOT_SERVED = ("QueryLocalPose", "ReportLocalPose", "SetGlobalPose")


def vectors():
    every = json.loads(shared("jaus/vectors.json").read_text())
    return [vector for vector in every if vector["message"] not in NOT_SERVED]


def recorded(dialect, message, **header):
    """The first recorded datagram of that message whose header has these values."""
    return next(
        bytes.fromhex(v["hex"])
        for v in vectors()
        if (v["dialect"], v["message"]) == (dialect, message)
        and "header" in v["fields"]
        and header.items() <= v["fields"]["header"].items()
    )


def sae(name, to=(1, 1, 38), source=CLIENT, header=None, **fields):
    return pack([Packet("AS5669A", to, source, SAE.encode(JausMessage(name, fields)), **(header or {}))])


def ra(name, to=(1, 1, 38, 1), source=(*CLIENT, 1), header=None, **fields):
    return pack([Packet("JAUS01.0", to, source, RA.encode(JausMessage(name, fields)), **(header or {}))])


def heard(datagram):
    """(header, body) of an answer; the body of an ack is None."""
    (packet,) = unpack(datagram)
    return packet, None if packet.ack_nak else packet.dialect.decode(packet.payload)
