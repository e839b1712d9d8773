"""The keys of the estimator `ekf`. None is needed."""

from typing import Annotated

from pydantic import Field, PositiveFloat

from mrs.nav.settings import EstimatorSettings, Scale, Tunable

Figure = Annotated[float, Field(gt=0, le=10)]


class EkfSettings(EstimatorSettings):
    """A noise figure that is left out is that of the IMU's grade."""

    implementation = "mrs.nav.ekf.estimator:Ekf"
    gyro_noise_rad_s_rthz: Figure | None = None
    accel_noise_m_s2_rthz: Figure | None = None
    gyro_bias_instability_rad_s: Figure | None = None
    accel_bias_instability_m_s2: Figure | None = None
    bias_time_s: PositiveFloat | None = None
    gyro_bias_rad_s: Figure | None = None
    accel_bias_m_s2: Figure | None = None

    noise_scale: Annotated[Scale, Tunable(0.2, 5)] = 1.0
    bias_walk_scale: Annotated[Scale, Tunable(0.1, 10)] = 1.0
    gnss_sigma_scale: Annotated[Scale, Tunable(0.3, 10)] = 1.0
    sideslip_scale: Annotated[Scale, Tunable(0.2, 5)] = 1.0

    declination_deg: float | None = Field(default=None, ge=-180, le=180)
    prefilter_hz: float | None = Field(default=None, ge=1)

    def cold(self) -> bool:
        from mrs.nav.math.cache import is_cached

        return not is_cached("advance")
