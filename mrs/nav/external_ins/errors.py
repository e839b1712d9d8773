"""The Kalman filter on a navigator's errors, which are true minus indicated."""

import math
from typing import Any

import numpy as np

from mrs.nav.external_ins import model
from mrs.nav.external_ins.indicated import Indicated
from mrs.nav.external_ins.model import POS
from mrs.nav.external_ins.settings import MapsFilterSettings
from mrs.nav.math.kalman import Aid, Array


class ErrorFilter:
    """The estimate `x`, its covariance, and the record of each aid."""

    def __init__(self, settings: MapsFilterSettings) -> None:
        self._settings = settings
        self.aids = {"gnss_position": Aid(), "gnss_velocity": Aid(), "zero_velocity": Aid()}
        self.start(0.0)

    def start(self, lat_deg: float) -> None:
        """Know no more than of any navigator that has aligned itself."""
        self.covariance = self._first_covariance(lat_deg)
        self.x = np.zeros(len(self.covariance))

    def loosen(self, lat_deg: float) -> None:
        """Keep the estimate, but doubt it as at the start."""
        self.covariance += self._first_covariance(lat_deg)

    def propagate(self, now: Indicated, step_s: float, distance_m: float) -> None:
        """Let the errors grow over the step that led to a solution."""
        transition = model.transition(model.dynamics(now, len(self.x)), step_s)
        self.x = transition @ self.x
        self.covariance = transition @ self.covariance @ transition.T
        self.covariance += np.diag(model.added_variance(self._settings, step_s, distance_m))

    def rows(self, part: slice) -> Array:
        """The Jacobian of some of the errors themselves."""
        return np.eye(len(self.x))[part]

    def fuse(self, aid: str, time_s: float, seen: Array, jacobian: Array, sigma: Any) -> bool:
        """Take a measurement of the errors, and say whether it passed the gate."""
        change = self.aids[aid].update(time_s, self.covariance, seen - jacobian @ self.x, jacobian, sigma)
        if change is not None:
            self.x += change
        return change is not None

    def set_position(self, error_m: Array, sigma_m: Array) -> None:
        """Start the position's error afresh, with no tie to the others."""
        self.x[POS] = error_m
        self.covariance[POS, :] = self.covariance[:, POS] = 0.0
        self.covariance[POS, POS] = np.diag(sigma_m**2)

    def _first_covariance(self, lat_deg: float) -> Array:
        return np.diag(model.start_variance(self._settings, math.radians(lat_deg)))
