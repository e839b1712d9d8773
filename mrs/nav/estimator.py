"""What every estimator offers, live and offline alike. Importing this costs neither numpy nor numba."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from pydantic import PositiveFloat

from mrs.config.settings import ConfigPath, Settings
from mrs.config.vehicle import Vehicle
from mrs_messages import FilterStatus, InsUpdate, Measurement, PositionReport, RoadMatch


class Estimator(ABC):
    """Takes messages and gives reports."""

    @abstractmethod
    def feed(self, message: Measurement | RoadMatch) -> Sequence[PositionReport | InsUpdate]:
        """Take one input, and return what is now due. Inputs that it has no use for are ignored."""

    @abstractmethod
    def status(self) -> FilterStatus | None:
        """Its aids and what it has learned; None before the first input."""

    @abstractmethod
    def snapshot(self) -> dict[str, Any]:
        """Its state, as plain JSON values."""

    @abstractmethod
    def restore(self, snapshot: dict[str, Any], *, same_run: bool) -> None:
        """Go on from a snapshot: all of it within a run, and only what outlasts a stop otherwise."""


class EstimatorSettings(Settings):
    """The keys of `[components.filter]` that all estimators share. Each estimator adds its own."""

    estimator: str = "ekf"
    rate_hz: PositiveFloat | None = None
    state_file: ConfigPath | None = None
    withhold_gnss_s: tuple[tuple[float, float], ...] = ()
    inertial_only: bool = False

    def build(self, vehicle: Vehicle) -> Estimator:
        """Make the estimator, ready to run. Heavy imports belong in here."""
        raise NotImplementedError
