"""Position reports as NMEA 0183, for chart plotters, autopilots and gpsd."""
