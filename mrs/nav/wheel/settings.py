"""The keys of `estimator = "wheel"`."""

from pydantic import Field

from mrs.config.vehicle import Vehicle
from mrs.nav.estimator import Estimator
from mrs.nav.settings import EstimatorSettings


class WheelSettings(EstimatorSettings):
    """`wheel_scale` is what the wheel reads over a measured metre; without GNSS nothing can learn it."""

    wheel_scale: float = Field(1.0, ge=0.01, le=100)

    def build(self, vehicle: Vehicle) -> Estimator:
        from mrs.nav.wheel.estimator import WheelEstimator

        return WheelEstimator(self, vehicle)
