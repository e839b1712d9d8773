"""The links over which devices are reached."""
