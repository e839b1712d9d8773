"""The keys of `estimator = "maps"`."""

from pydantic import Field, PositiveFloat

from mrs.nav.settings import EstimatorSettings


class MapsFilterSettings(EstimatorSettings):
    """The sensor figures are the Honeywell H-726's. `[imu]` says where the navigator is mounted."""

    implementation = "mrs.nav.external_ins.estimator:ExternalInsEstimator"
    gyro_bias_rad_s: PositiveFloat = 5e-8
    accel_bias_m_s2: PositiveFloat = 3e-4
    learn_accel_bias: bool = False
    position_update_m: float = Field(2.0, ge=1.0)
    zero_velocity: bool = True
