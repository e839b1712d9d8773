"""From devices' clocks to GNSS time."""
