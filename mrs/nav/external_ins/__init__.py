"""The external error filter for an inertial navigator that computes its own solution."""
