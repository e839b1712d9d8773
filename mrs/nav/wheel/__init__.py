"""Dead reckoning in three dimensions, from a measuring wheel and an IMU's attitude."""
