"""GPX, KML, GeoJSON, TUM and CSV."""

import itertools
import json
import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from mrs.logs.export.write import ExportTrack
from mrs.logs.plausibility import Array
from mrs.logs.tables.writer import write_table
from mrs_messages.fields import GRID, LOCAL

log = logging.getLogger(__name__)

_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'
_KML_COLOURS = {"aided": "ff4ca82e", "coasting": "ff1a8cff", "gnss_only": "ffd9772b", "aligning": "ff999999"}
_KML_UNUSABLE = "ff2b34d3"
_LABELS = ("mode", "health", "faults")
_ROWS_AT_ONCE = 10_000


def _text(name: str) -> str:
    """A user's words, with none of the characters that XML forbids."""
    return escape(re.sub("[\0-\x1f\ud800-\udfff\ufffe\uffff]", " ", name))


def _iso(time_s: Array) -> Any:
    return np.datetime_as_string(np.rint(time_s * 1e3).astype("datetime64[ms]"), timezone="UTC")


def _rows(track: ExportTrack, rows: slice, *columns: Any) -> Iterator[tuple[Any, ...]]:
    for start in range(rows.start, rows.stop, _ROWS_AT_ONCE):
        part = slice(start, min(start + _ROWS_AT_ONCE, rows.stop))
        yield from zip(*(column[part].tolist() for column in columns), strict=True)
        track.advance(part.stop - start)


def write_gpx(path: Path, track: ExportTrack) -> None:
    """GPX 1.1: one track, with a segment for each unbroken stretch."""
    if not track.dated:
        log.info("the solution's times have no date, so the GPX points have no time")
    lon_deg = np.where(track["lon_deg"] >= 180 - 5e-10, -180.0, track["lon_deg"])  # GPX leaves out +180
    times = _iso(track["time_s"]) if track.dated else np.full(len(track), "")
    columns = (track["lat_deg"], lon_deg, track.sea_level_height_m(), times, track["geoid_separation_m"])
    with path.open("w", encoding="utf-8") as file:
        file.write(f'{_XML}<gpx version="1.1" creator="mrs" xmlns="http://www.topografix.com/GPX/1/1">\n')
        file.write(f"<trk><name>{_text(track.name)}</name>\n")
        for stretch in track.stretches():
            file.write("<trkseg>\n")
            file.writelines(
                f'<trkpt lat="{lat:.9f}" lon="{lon:.9f}">'
                + (f"<ele>{height:.3f}</ele>" if math.isfinite(height) else "")
                + (f"<time>{time}</time>" if time else "")
                + (f"<geoidheight>{geoid:.3f}</geoidheight>" if math.isfinite(geoid) else "")
                + "</trkpt>\n"
                for lat, lon, height, time, geoid in _rows(track, stretch, *columns)
            )
            file.write("</trkseg>\n")
        file.write("</trk>\n</gpx>\n")


def write_kml(path: Path, track: ExportTrack) -> None:
    """KML 2.2: a line on the ground for each run of one mode and verdict, in the mode's colour or red."""
    columns = (track["lon_deg"], track["lat_deg"], track.sea_level_height_m())
    labels = np.column_stack([track[name] for name in _LABELS])
    with path.open("w", encoding="utf-8") as file:
        file.write(f'{_XML}<kml xmlns="http://www.opengis.net/kml/2.2"><Document>\n')
        file.write(f"<name>{_text(track.name)}</name>\n")
        for mode, colour in (
            _KML_COLOURS | {"track": _KML_COLOURS["gnss_only"], "unusable": _KML_UNUSABLE}
        ).items():
            file.write(
                f'<Style id="{mode}"><LineStyle><color>{colour}</color><width>3</width></LineStyle></Style>\n'
            )
        for stretch in track.stretches():
            changes = (
                stretch.start + 1 + np.flatnonzero((labels[stretch][1:] != labels[stretch][:-1]).any(axis=1))
            )
            for start, stop in itertools.pairwise([stretch.start, *changes.tolist(), stretch.stop]):
                run = slice(start, min(stop + 1, stretch.stop))  # it meets the next, so the line is whole
                mode, health, faults = labels[start]
                mode = mode or "track"
                file.write(f"<Placemark><name>{mode}</name>")
                if track.dated:
                    begin, end = _iso(track["time_s"][run][[0, -1]])
                    file.write(f"<TimeSpan><begin>{begin}</begin><end>{end}</end></TimeSpan>")
                shape = "LineString" if run.stop - run.start > 1 else "Point"
                file.write(f"<styleUrl>#{health if health == 'unusable' else mode}</styleUrl>")
                if health:
                    file.write(_kml_data(health=health, faults=faults))
                file.write(f"<{shape}><coordinates>\n")
                whole = np.isfinite(columns[2][run]).all()
                file.writelines(
                    f"{lon:.9f},{lat:.9f},{height:.3f}\n" if whole else f"{lon:.9f},{lat:.9f}\n"
                    for lon, lat, height in _rows(track, run, *columns)
                )
                file.write(f"</coordinates></{shape}></Placemark>\n")
        file.write("</Document></kml>\n")


def _kml_data(**values: str) -> str:
    data = (
        f'<Data name="{name}"><value>{_text(text)}</value></Data>' for name, text in values.items() if text
    )
    return f"<ExtendedData>{''.join(data)}</ExtendedData>"


def write_geojson(path: Path, track: ExportTrack) -> None:
    """RFC 7946: a line for each unbroken stretch, with each point's other columns as properties."""
    with path.open("w", encoding="utf-8") as file:
        file.write('{"type":"FeatureCollection","features":[\n')
        for rows in track.stretches():
            columns = [track["lon_deg"][rows].round(9), track["lat_deg"][rows].round(9)]
            if np.isfinite(height_m := track["height_m"][rows]).all():
                columns.append(height_m.round(3))
            points = np.column_stack(columns).tolist()
            shape, coordinates = ("LineString", points) if len(points) > 1 else ("Point", points[0])
            properties = {"name": track.name, "time_s": track["time_s"][rows].round(6).tolist()}
            properties |= {name: track[name][rows].tolist() for name in _LABELS if name in track.table}
            for name in (*LOCAL, *GRID):
                if (known := np.isfinite(metres := track[name][rows])).any():
                    properties[name] = np.where(
                        known, metres.round(4).astype(object), np.array(None)
                    ).tolist()
            geometry = {"type": shape, "coordinates": coordinates}
            feature = {"type": "Feature", "geometry": geometry, "properties": properties}
            file.write((",\n" if rows.start else "") + json.dumps(feature, separators=(",", ":")))
            track.advance(len(points))
        file.write("\n]}\n")


def write_tum(path: Path, track: ExportTrack) -> None:
    """The TUM RGB-D benchmark's trajectory: a time, a position and a quaternion on each line."""
    if np.isnan(track.attitude_rad()).any():
        log.warning(
            "TUM has no mark for an unknown angle, so roll, pitch or yaw is zero where it is not known"
        )
    columns = (track["time_s"], *track.position_enu_m().T, *track.orientation_xyzw().T)
    line = "{:z.6f}" + " {:z.4f}" * 3 + " {:z.8f}" * 4 + "\n"
    with path.open("w", encoding="utf-8") as file:
        file.write(f"# forward-left-up axes, in east-north-up {track.frame_text()}\n")
        file.write("# timestamp tx ty tz qx qy qz qw\n")
        file.writelines(line.format(*row) for row in _rows(track, slice(0, len(track)), *columns))


def write_csv(path: Path, track: ExportTrack) -> None:
    write_table(path, track.table)
    track.advance(len(track))
