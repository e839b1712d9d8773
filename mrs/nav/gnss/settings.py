"""The keys of the estimator `gnss`."""

from mrs.config.vehicle import Vehicle
from mrs.nav.estimator import Estimator
from mrs.nav.settings import EstimatorSettings


class GnssSettings(EstimatorSettings):
    """It has only the keys that all estimators share."""

    def build(self, vehicle: Vehicle) -> Estimator:
        from mrs.nav.gnss.estimator import GnssEstimator

        return GnssEstimator(vehicle)
