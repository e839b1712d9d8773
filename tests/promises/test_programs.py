"""A program that was written against a release keeps working."""

import math
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import msgpack
import pytest
import zmq

import mrs
from harness.live import PATIENCE_S, first_report, running
from harness.support import ROOT

HERE = Path(__file__).parent
each_release = pytest.mark.parametrize(
    "release", sorted(path.parent for path in HERE.glob("*/surface.txt")), ids=lambda path: path.name
)
LOWER, UPPER = ("min ", "above "), ("max ", "below ")


def parsed(listing):
    lines = (line.partition(":") for line in listing.splitlines())
    return {name: set(facts.strip().split("; ")) - {""} for name, _, facts in lines}


def limit(facts, words):
    """How tight the limit at that end is. Greater is tighter."""
    found = (fact.split() for fact in facts if fact.startswith(words))
    sign = 1 if words is LOWER else -1
    return max(
        ((sign * float(number), word in ("above", "below")) for word, number in found), default=(-math.inf,)
    )


def breaks(released, today):
    """Each difference between two listings that a program could trip over."""
    for name, facts in released.items():
        if name not in today:
            yield f"{name} is gone"
            continue
        now = today[name]
        lost = {fact for fact in facts - now if fact != "required" and not fact.startswith(LOWER + UPPER)}
        gained = (now - facts) & {"required"}
        if name.startswith("message"):  # messages are read as well as written, so a wider type is a break too
            gained |= {fact for fact in now - facts if fact.startswith("type ")}
        if lost or gained or any(limit(now, end) > limit(facts, end) for end in (LOWER, UPPER)):
            yield f"{name} was ({'; '.join(sorted(facts))}), and is ({'; '.join(sorted(now))})"
    for name, now in today.items():
        if name not in released and "required" in now and name.rpartition(" ")[0] in released:
            yield f"{name} is new and required"


@pytest.fixture(scope="module")
def today():
    """In a process of its own, because building the commands' parsers sets up logging and the collector."""
    return parsed(subprocess.check_output([sys.executable, HERE / "surface.py"], text=True))


@each_release
def test_nothing_public_is_removed_or_changed(release, today):
    found = list(breaks(parsed((release / "surface.txt").read_text()), today))
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    ("released", "now", "is_kept"),
    [
        ("config a: type object", "config a: type object\nconfig a b: type number", True),
        ("config a: type object", "config a: type object\nconfig a b: required", False),
        ("config a:", "config a:\nconfig a b: type object\nconfig a b c: required", True),
        ("config a:\nconfig a b:", "config a:\nconfig a c:", False),
        ('config a: "car"', 'config a: "car"; "robot"', True),
        ('config a: "boat"; "car"', 'config a: "car"', False),
        ("config a: required", "config a: default 1", True),
        ("config a:", "config a: required", False),
        ("config a: default 1", "config a: default 2", False),
        ("config a: min 1; max 5", "config a: above 0", True),
        ("config a: min 0", "config a: above 0", False),
        ("config a: max 5", "config a: max 4", False),
        ("config a:", "config a: max 4", False),
        ("config a: type number", "config a: type number; type null", True),
        ("message A b: type number", "message A b: type number; type null", False),
        ('message A mode: only "aided"', 'message A mode: only "aided" "lost"', False),
    ],
)
def test_only_additions_keep_the_promise(released, now, is_kept):
    assert (not list(breaks(parsed(released), parsed(now)))) == is_kept


def test_the_conventions_name_what_the_package_exports():
    text = (ROOT / "docs/conventions.md").read_text()
    (item,) = re.findall(r"^- from `mrs`:(.*(?:\n  .*)*)", text, re.MULTILINE | re.IGNORECASE)
    assert set(re.findall(r"`(\w+)`", item)) == set(mrs.__all__)


def assert_holds(wanted, found, where):
    if isinstance(wanted, dict):
        for key, value in wanted.items():
            assert key in found, f"{where}: {key} is missing from {found}"
            assert_holds(value, found[key], f"{where}: {key}")
    else:
        assert wanted in (found, type(found).__name__), where


@each_release
def test_a_component_and_a_consumer_still_work(release):
    with running(release / "program/deployment.toml") as system:
        consumer = [sys.executable, release / "program/consumer.py", system.address]
        done = subprocess.run(consumer, capture_output=True, text=True, timeout=PATIENCE_S)
    assert done.returncode == 0, done.stderr


@each_release
def test_hostcom_still_answers_plain_requests(release):
    exchanges = tomllib.loads((release / "program/requests.toml").read_text())["exchanges"]
    with (
        running(release / "program/deployment.toml") as system,
        zmq.Context() as context,
        context.socket(zmq.REQ) as socket,
    ):
        first_report(system.client)
        host, _, port = system.address.rpartition(":")
        socket.linger, socket.rcvtimeo = 0, PATIENCE_S * 1000
        socket.connect(f"{host}:{int(port) + 1}")
        for exchange in exchanges:
            ask = {key: value.encode() if key == "data" else value for key, value in exchange["ask"].items()}
            socket.send(msgpack.packb(ask))
            answer = msgpack.unpackb(socket.recv())
            assert "error" in exchange["answer"] or not answer.get("error"), (ask, answer)
            assert_holds(exchange["answer"], answer, ask)
