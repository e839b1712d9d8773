"""Fitting an estimator's parameters to recorded drives."""
