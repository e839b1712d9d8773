import bz2
import contextlib
import gzip

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mrs.errors import InputError
from mrs.logs.importers import osm
from mrs.logs.importers.osm import read_osm

NODES = "".join(f'<node id="{i}" lat="48.00{i}" lon="11"/>\n' for i in range(1, 6))


def way(number=7, nodes=(1, 2, 3), attributes="", **tags):
    inner = [f'<nd ref="{node}"/>' for node in nodes]
    inner += [f'<tag k="{k}" v="{v}"/>' for k, v in ({"highway": "residential"} | tags).items()]
    return f'<way id="{number}" {attributes}>{"".join(inner)}</way>\n'


def document(*parts, encoding="UTF-8"):
    return f'<?xml version="1.0" encoding="{encoding}"?>\n<osm version="0.6">\n{"".join(parts)}</osm>\n'


CLEAN = document(NODES, way(name="Große Straße &amp; Co"))


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "map.osm").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_osm(tmp_path / "map.osm")

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        "\r\n" + CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        gzip.compress(CLEAN.encode(), mtime=0),
        bz2.compress(CLEAN.encode()),
        document(way(name="Große Straße &amp; Co"), NODES),
    ],
    ids=["plain", "bom", "utf16", "crlf", "latin1", "gzip", "bzip2", "ways first"],
)
def test_every_form_of_a_map_reads_alike(read, content):
    [road] = read(content)
    assert (road.id, road.name, road.nodes) == (7, "Große Straße & Co", (1, 2, 3))
    assert (road.lat_deg, road.lon_deg) == ((48.001, 48.002, 48.003), (11, 11, 11))


@pytest.mark.parametrize(
    ("tags", "one_way", "first"),
    [
        ({}, False, 1),
        ({"oneway": "yes"}, True, 1),
        ({"oneway": "-1"}, True, 3),
        ({"oneway": "reversible"}, False, 1),
        ({"junction": "roundabout"}, True, 1),
        ({"highway": "motorway"}, True, 1),
        ({"highway": "motorway", "oneway": "no"}, False, 1),
    ],
)
def test_direction(read, tags, one_way, first):
    [road] = read(document(NODES, way(**tags)))
    assert (road.one_way, road.nodes[0]) == (one_way, first)


def test_only_what_can_be_driven_is_kept(read):
    others = way(1, highway="footway"), way(2, area="yes"), way(3, attributes='action="delete"')
    relation = '<relation id="9"><tag k="name" v="Bus"/></relation>'
    assert [(r.id, r.name) for r in read(document(NODES, *others, way(-4, ref="B 3"), relation))] == [
        (-4, "B 3")
    ]


def test_a_road_is_cut_where_its_nodes_are_missing(read, caplog):
    assert [road.nodes for road in read(document(NODES, way(nodes=(1, 2, 99, 4, 5))))] == [(1, 2), (4, 5)]
    assert "1 of its roads" in caplog.text


def test_nodes_may_carry_their_places_within_the_way(read):
    inline = '<nd ref="1" lat="1" lon="2"/><nd ref="2" lat="1" lon="2.001"/><tag k="highway" v="service"/>'
    assert read(document(f'<way id="1">{inline}</way>'))[0].lon_deg == (2, 2.001)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "line 1: not OpenStreetMap XML"),
        (CLEAN[:-30], "line 8: .*cut short"),
        ("<gpx></gpx>", "starts with <gpx>"),
        (b"\0\0\0\x0d\x0a\x09OSMHeader\x18", "osmium cat"),
        (CLEAN.replace("48.002", "48,002"), "line 4: node 2: lat='48,002'"),
        (CLEAN.replace("48.002", "nan"), "line 4: .*not a place"),
        (CLEAN.replace('ref="2"', 'ref="two"'), "ref='two'"),
        (CLEAN.replace("UTF-8", "nonesuch"), "encoding"),
        (document(NODES), "no drivable road"),
        (document(way()), "no nodes"),
        ('<!DOCTYPE osm [<!ENTITY a "aaaa">]><osm>&a;</osm>', "entities"),
        ("<osm>" + "<a>" * 20, "nested"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], "ended before"),
    ],
    ids=lambda value: value if len(value) < 25 and isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(InputError, match=f"map.osm: .*{cause}"):
        read(content)


@pytest.mark.parametrize(
    ("limit", "value", "cause"),
    [
        ("MAX_NODES", 4, "more than 4 nodes"),
        ("MAX_BYTES", 2**18, "MiB of XML"),
        ("MAX_ELEMENT_BYTES", 99, "longer"),
    ],
)
def test_limits(read, monkeypatch, limit, value, cause):
    monkeypatch.setattr(osm, limit, value)
    with pytest.raises(InputError, match=cause):
        read(gzip.compress(document(NODES, way(name="x" * 2**20)).encode()))


@settings(max_examples=150)
@given(
    at=st.integers(0, len(CLEAN)), cut=st.integers(0, 12), junk=st.binary(max_size=4) | st.text(max_size=4)
)
def test_a_damaged_file_gives_roads_or_an_input_error(tmp_path_factory, at, cut, junk):
    path, data = tmp_path_factory.getbasetemp() / "damaged.osm", CLEAN.encode()
    path.write_bytes(data[:at] + (junk.encode() if isinstance(junk, str) else junk) + data[at + cut :])
    with contextlib.suppress(InputError):
        assert all(len(road.nodes) == len(road.lat_deg) > 1 for road in read_osm(path))
