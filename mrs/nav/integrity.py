"""What every estimator says of its own error: the protection radius, and the sigma of an unknown yaw."""

import math

import numpy as np

from mrs.nav.math.formula import Real, formula

SIGMAS = 4.0
FLOOR_M = 0.1
UNKNOWN_YAW_SIGMA_RAD = math.pi / math.sqrt(3)
"""The standard deviation of an angle that may be anything."""


@formula
def protection_m(sigma_n_m: Real, sigma_e_m: Real) -> Real:
    """A radius that a normal error of any ellipse's shape leaves less than once in 10,000 epochs."""
    return SIGMAS * np.sqrt(sigma_n_m * sigma_n_m + sigma_e_m * sigma_e_m) + FLOOR_M
