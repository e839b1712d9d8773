"""Devices emulated on pseudo-terminals."""
