"""What every estimator offers, live and offline alike. Importing this costs neither numpy nor numba."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from mrs_messages import FilterStatus, InsUpdate, Measurement, PositionReport, RoadMatch

if TYPE_CHECKING:
    pass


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
        """Its state, as plain JSON values. A numpy scalar is not one, and would not survive a restart."""

    @abstractmethod
    def restore(self, snapshot: dict[str, Any], *, same_run: bool) -> None:
        """Go on from a snapshot: all of it within a run, and only what outlasts a stop otherwise."""
