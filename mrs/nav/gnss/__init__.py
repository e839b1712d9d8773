"""The estimator for a receiver with no IMU."""
