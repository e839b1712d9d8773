"""The keys of `estimator = "wheel"`."""

from pydantic import Field

from mrs.nav.settings import EstimatorSettings


class WheelSettings(EstimatorSettings):
    """`wheel_scale` is what the wheel reads over a measured metre; without GNSS nothing can learn it."""

    implementation = "mrs.nav.wheel.estimator:WheelEstimator"
    wheel_scale: float = Field(1.0, ge=0.01, le=100)
