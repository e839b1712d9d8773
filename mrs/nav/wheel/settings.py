"""The keys of `estimator = "wheel"`."""

from pydantic import PositiveFloat

from mrs.config.vehicle import Vehicle
from mrs.nav.estimator import Estimator, EstimatorSettings


class WheelSettings(EstimatorSettings):
    """`wheel_scale` is what the wheel reads over a measured metre; without GNSS nothing can learn it."""

    wheel_scale: PositiveFloat = 1.0

    def build(self, vehicle: Vehicle) -> Estimator:
        from mrs.nav.wheel.estimator import WheelEstimator

        return WheelEstimator(self, vehicle)
