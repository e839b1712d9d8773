"""The codecs of GNSS receivers."""
