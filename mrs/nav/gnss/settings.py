"""The keys of the estimator `gnss`."""

from mrs.nav.settings import EstimatorSettings


class GnssSettings(EstimatorSettings):
    """It has only the keys that all estimators share."""

    implementation = "mrs.nav.gnss.estimator:GnssEstimator"
    needs_imu = False
