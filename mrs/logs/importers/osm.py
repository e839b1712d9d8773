"""The drivable roads of an OpenStreetMap XML file, plain or compressed."""

import bz2
import codecs
import gzip
import itertools
import logging
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn
from xml.parsers import expat

from mrs.errors import InputError
from mrs.nav.roads.road import Road

MAX_BYTES = 2**30
"""Of XML, after decompression."""
MAX_NODES = 5_000_000
"""Of nodes, and of references to nodes from roads."""
MAX_ELEMENT_BYTES = 2**22
MAX_DEPTH = 16
MAX_NAME_LENGTH = 255
CHUNK_BYTES = 2**18

LANE_WIDTH_M = 3.0
# The values of `highway` that carry motor traffic, and the usual number of lanes each way.
LANES = {
    **dict.fromkeys(("motorway", "trunk"), 2),
    **dict.fromkeys(("primary", "secondary", "tertiary", "unclassified", "residential", "road"), 1),
    **dict.fromkeys(("motorway_link", "trunk_link", "primary_link", "secondary_link", "tertiary_link"), 1),
    **dict.fromkeys(("living_street", "service", "track", "busway", "raceway"), 1),
}
TAGS = {"highway", "name", "ref", "oneway", "junction", "lanes", "area"}
FORWARD, BACKWARD = ("yes", "true", "1"), ("-1", "reverse")

log = logging.getLogger(__name__)


def read_osm(path: Path) -> list[Road]:
    """Read the roads. One that refers to nodes that the file lacks comes in pieces, all with its id."""
    reader = _Reader(path)
    try:
        reader.read(_chunks(path))
    except expat.ExpatError as error:
        cause = f"{expat.ErrorString(error.code)}; is it cut short, or not saved as UTF-8?"
        raise InputError(f"{path}: line {error.lineno}: not OpenStreetMap XML: {cause}") from None
    except (OSError, EOFError, zlib.error, LookupError, ValueError) as error:  # the last two: encodings
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    roads = [road for way in reader.ways.values() for road in _roads_of(way, reader.places)]
    if not roads:
        cause = "its roads have no nodes; export those too" if reader.ways else "it has no drivable road"
        raise InputError(f"{path}: {cause}")
    if cut := sum(any(node not in reader.places for node in way.nodes) for way in reader.ways.values()):
        log.warning("%s: %d of its roads refer to nodes that it lacks, and are cut there", path, cut)
    return roads


def _chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        head = file.peek(32)[:32]
        if b"OSMHeader" in head:
            raise InputError(f"{path}: PBF is not read; convert it with `osmium cat FILE.pbf -o FILE.osm`")
        unpack = gzip.open if head[:2] == b"\x1f\x8b" else bz2.open if head[:3] == b"BZh" else None
        stream, size = unpack(file) if unpack else file, path.stat().st_size
        for count in itertools.count():
            if max(size, count * CHUNK_BYTES) > MAX_BYTES:
                raise InputError(f"{path}: more than {MAX_BYTES >> 20} MiB of XML; cut out a smaller area")
            if not (chunk := stream.read(CHUNK_BYTES)):
                return
            yield chunk


@dataclass(slots=True)
class _Way:
    id: int
    nodes: list[int] = field(default_factory=list)
    tags: dict[str, str] = field(default_factory=dict)


class _Reader:
    """Collects nodes and drivable ways, in whichever order they come."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.places: dict[int, tuple[float, float]] = {}
        self.ways: dict[int, _Way] = {}
        self._way: _Way | None = None
        self._depth = self._references = self._last_element_at = 0

    def read(self, chunks: Iterator[bytes]) -> None:
        first = next(chunks, b"")
        # An editor that saves as UTF-16 leaves the declaration as it was, so the byte-order mark decides.
        wide = first.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        self._parser = parser = expat.ParserCreate("utf-16" if wide else None)
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.EntityDeclHandler = lambda *_: self._refuse("XML entities are not allowed")
        size = 0
        for chunk in itertools.chain(
            [first if wide else first.removeprefix(codecs.BOM_UTF8).lstrip()], chunks
        ):
            parser.Parse(chunk, False)
            size += len(chunk)
            if size - self._last_element_at > MAX_ELEMENT_BYTES:
                self._refuse(f"an element is longer than {MAX_ELEMENT_BYTES >> 20} MiB")
        parser.Parse(b"", True)

    def _start(self, element: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        self._last_element_at = self._parser.CurrentByteIndex
        if self._depth == 1 and element != "osm":
            self._refuse(f"not OpenStreetMap XML: it starts with <{element:.40}>, not <osm>")
        if self._depth > MAX_DEPTH:
            self._refuse(f"elements are nested more than {MAX_DEPTH} deep")
        if attributes.get("action") == "delete" or attributes.get("visible") == "false":
            return
        if element == "node":
            self._place(self._integer(attributes, "id"), attributes)
        elif element == "way":
            self._way = _Way(self._integer(attributes, "id"))
        elif self._way and element == "nd":
            self._way.nodes.append(node := self._integer(attributes, "ref"))
            if "lat" in attributes:  # as Overpass writes with `out geom`
                self._place(node, attributes)
        elif self._way and element == "tag" and attributes.get("k") in TAGS:
            self._way.tags[attributes["k"]] = attributes.get("v", "").strip()
        if max(len(self.places), self._references + len(self._way.nodes if self._way else ())) > MAX_NODES:
            self._refuse(f"more than {MAX_NODES:,} nodes; cut out a smaller area, or keep only the roads")

    def _end(self, element: str) -> None:
        self._depth -= 1
        if element == "way" and (way := self._way):
            self._way = None
            if way.nodes and way.tags.get("highway", "").lower() in LANES and way.tags.get("area") != "yes":
                self.ways[way.id] = way
                self._references += len(way.nodes)

    def _place(self, node: int, attributes: dict[str, str]) -> None:
        lat, lon = attributes.get("lat", ""), attributes.get("lon", "")
        try:
            place = float(lat), float(lon)
        except ValueError:
            self._refuse(f"node {node}: lat={lat!r:.30} and lon={lon!r:.30} should be numbers")
        if not (abs(place[0]) <= 90 and abs(place[1]) <= 180):
            self._refuse(f"node {node}: lat={lat!r:.30} and lon={lon!r:.30} are not a place on Earth")
        self.places[node] = place

    def _integer(self, attributes: dict[str, str], key: str) -> int:
        text = attributes.get(key, "").strip()
        if not (len(text) <= 18 and text.removeprefix("-").isdecimal()):
            self._refuse(f"{key}={text!r:.30} should be a whole number of at most 18 digits")
        return int(text)

    def _refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.path}: line {self._parser.CurrentLineNumber}: {cause}") from None


def _roads_of(way: _Way, places: dict[int, tuple[float, float]]) -> Iterator[Road]:
    tags, highway = way.tags, way.tags["highway"].lower()
    implied = highway == "motorway" or tags.get("junction") in ("roundabout", "circular")
    direction = tags.get("oneway", "yes" if implied else "no").lower()
    one_way = direction in FORWARD + BACKWARD
    stated = tags.get("lanes", "")
    lanes = int(stated) if stated in tuple("123456789") else LANES[highway] * (1 if one_way else 2)
    name = (tags.get("name") or tags.get("ref") or "")[:MAX_NAME_LENGTH] or None
    for known, run in itertools.groupby(
        way.nodes[:: -1 if direction in BACKWARD else 1], places.__contains__
    ):
        if known and len(nodes := tuple(run)) > 1:
            lat_deg, lon_deg = zip(*(places[node] for node in nodes), strict=True)
            yield Road(way.id, name, nodes, lat_deg, lon_deg, one_way, lanes * LANE_WIDTH_M)
