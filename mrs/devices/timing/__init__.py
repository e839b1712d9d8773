"""From devices' clocks to GNSS time, free of I/O."""
