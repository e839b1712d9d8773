"""A solution in other programs' formats."""

FORMATS = {
    "gpx": "mrs.logs.export.text:write_gpx",
    "kml": "mrs.logs.export.text:write_kml",
    "geojson": "mrs.logs.export.text:write_geojson",
    "tum": "mrs.logs.export.text:write_tum",
    "mcap": "mrs.logs.export.ros:write_mcap",
    "csv": "mrs.logs.export.text:write_csv",
}
"""By the name that `--format` takes, which is also the usual extension."""
