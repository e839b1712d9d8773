"""The components that ship with mrs. Each joins topics to a codec or an estimator."""
