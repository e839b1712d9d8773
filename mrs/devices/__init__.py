"""Receivers and IMUs: their ports, codecs and clocks."""
