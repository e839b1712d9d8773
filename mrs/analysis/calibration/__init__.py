"""Finding the errors of an IMU and a magnetometer from a recording on a bench."""
