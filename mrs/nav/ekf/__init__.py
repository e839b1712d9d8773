"""The strapdown INS and its error-state Kalman filter; docs/filter.md has the equations."""
