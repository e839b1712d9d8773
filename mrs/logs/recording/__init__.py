"""Recordings: MCAP files of a running system's topics."""
