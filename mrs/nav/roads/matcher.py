"""Position reports in, road matches out, and the decision to let a road steer the filter."""

import math

from mrs.nav.math.earth import displaced, offset_ned_m
from mrs.nav.roads.markov import Path, RoadModel, Sighting, lane_sigma_m
from mrs.nav.roads.network import RoadNetwork
from mrs_messages import PositionReport, RoadMatch

LOOK_S = 0.2
STEP_M, STEP_S = 3.0, 1.0
"""The model takes a step when the vehicle has moved this far, or this long has passed."""
RESTART_S, RESTART_M = 30.0, 500.0
UNSTATED_SIGMA_M = 5.0
COURSE_SPEED_M_S = 2.0

AID_SPACING_M = 25.0
AID_CONFIDENCE = 0.95
AID_HEADING_RAD = math.radians(8)
AID_TURN_RAD_S = math.radians(6)
AID_FOLLOWED_M = 20.0
PROOF_SIGMA_M = 6.0
PROOF_CORNERS = 2
CORNER_RAD, CORNER_LEG_M = math.radians(50), 40.0


class RoadMatcher:
    """Matches a track as it comes. It looks at five reports a second, and passes over the rest cheaply."""

    def __init__(self, network: RoadNetwork) -> None:
        self._network = network
        self.reset()

    def reset(self) -> None:
        """Forget the track."""
        self._model = RoadModel(self._network)
        self._proof = _Proof()
        self._last: PositionReport | None = None
        self._told: RoadMatch | None = None
        self._looked_s = -math.inf
        self._since_aid_m = 0.0

    def feed(self, report: PositionReport) -> RoadMatch | None:
        """A match, once a second, and at once when the road changes or can aid the filter."""
        if 0 <= report.time_s - self._looked_s < LOOK_S - 1e-6 or not (seen := self._sighting(report)):
            return None
        self._last = report
        self._model.step(seen)
        self._since_aid_m += abs(seen.moved_m)
        paths = self._model.paths
        best = paths[0] if paths and paths[0].score >= self._model.off_score else None
        self._proof.follow(best, seen)
        match = self._match(best, seen, report) if best else RoadMatch(time_s=report.time_s, on_map=False)
        told = self._told
        same = told and told.road_id == match.road_id and report.time_s - told.time_s < STEP_S - 1e-6
        if same and match.sigma_across_m is None:
            return None
        self._told = match
        return match

    def _sighting(self, report: PositionReport) -> Sighting | None:
        """The report as the model sees it; None if it has no position, or no step is due."""
        lat_deg, lon_deg = report.lat_deg, report.lon_deg
        if lat_deg is None or lon_deg is None or not (abs(lat_deg) <= 90 and math.isfinite(lon_deg)):
            return None
        self._looked_s, moved_m = report.time_s, 0.0
        if last := self._last:
            moved_m = math.hypot(*offset_ned_m((last.lat_deg, last.lon_deg, 0.0), (lat_deg, lon_deg, 0.0)))
            passed_s = report.time_s - last.time_s
            if not 0 <= passed_s < RESTART_S or moved_m > RESTART_M:
                self.reset()
            elif moved_m < STEP_M and passed_s < STEP_S - 1e-6:
                return None

        direction = -1.0 if _or_else(report.vel_x_m_s, 0.0) < -0.2 else 1.0
        north_m_s, east_m_s = _or_else(report.vel_n_m_s, 0.0), _or_else(report.vel_e_m_s, 0.0)
        heading_rad, sigma_rad = None, 0.0
        if report.yaw_deg is not None and math.isfinite(report.yaw_deg):
            heading_rad = math.radians(report.yaw_deg)
            sigma_rad = math.radians(_or_else(report.sigma_yaw_deg, 0.0))
        elif (speed_m_s := math.hypot(north_m_s, east_m_s)) > COURSE_SPEED_M_S:
            heading_rad = math.atan2(direction * east_m_s, direction * north_m_s)
            sigma_rad = _or_else(report.sigma_vel_n_m_s, 0.5) / speed_m_s
        sigma_n_m, sigma_e_m = (_or_else(s, UNSTATED_SIGMA_M) for s in (report.sigma_n_m, report.sigma_e_m))
        return Sighting(lat_deg, lon_deg, sigma_n_m, sigma_e_m, heading_rad, sigma_rad, direction * moved_m)

    def _match(self, path: Path, seen: Sighting, report: PositionReport) -> RoadMatch:
        lat_deg, lon_deg, _ = displaced(
            (seen.lat_deg, seen.lon_deg, 0.0), (path.foot.north_m, path.foot.east_m, 0.0)
        )
        if aids := report.mode == "coasting" and self._can_aid(path, seen, report):
            self._since_aid_m = 0.0
        return RoadMatch(
            time_s=report.time_s,
            on_map=True,
            road_id=path.road.id,
            road_name=path.road.name,
            confidence=self._model.confidence(path),
            lat_deg=lat_deg,
            lon_deg=lon_deg,
            bearing_deg=math.degrees(path.bearing_rad) % 360,
            sigma_across_m=lane_sigma_m(path.road) if aids else None,
        )

    def _can_aid(self, path: Path, seen: Sighting, report: PositionReport) -> bool:
        """A wrong road does more harm than a right one does good, so every doubt says no."""
        if seen.heading_rad is None or self._since_aid_m < AID_SPACING_M:
            return False
        off_rad = abs(math.remainder(seen.heading_rad - path.bearing_rad, math.tau))
        return (
            self._proof.holds
            and path.followed_m >= AID_FOLLOWED_M
            and min(path.done_m, path.left_m) > 0.01  # beside the segment, not beyond its end
            and off_rad < math.hypot(AID_HEADING_RAD, seen.sigma_heading_rad)
            and abs(_or_else(report.rate_z_rad_s, 0.0)) < AID_TURN_RAD_S
            and self._model.confidence(path, or_in_line=True) > AID_CONFIDENCE
        )


class _Proof:
    """Whether the matched road is known to be the one being driven, and not a neighbour of one the map lacks.

    A street fits a track that runs parallel to it, however far off, once the position is uncertain enough.
    So the best path must have kept to the map since a sharp position lay on it, or round two corners.
    """

    def __init__(self) -> None:
        self.holds = False
        self._followed_m = self._leg_m = 0.0
        self._corners, self._leg_rad = 0, 0.0

    def follow(self, best: Path | None, seen: Sighting) -> None:
        if not best or best.followed_m < self._followed_m:
            self.holds, self._corners, self._leg_m = False, 0, 0.0
        self._followed_m = best.followed_m if best else 0.0
        if not best:
            return
        if abs(math.remainder(best.bearing_rad - self._leg_rad, math.tau)) > CORNER_RAD:
            self._corners += self._leg_m >= CORNER_LEG_M
            self._leg_m, self._leg_rad = 0.0, best.bearing_rad
        self._leg_m += abs(seen.moved_m)
        proven = self._corners >= PROOF_CORNERS and self._leg_m >= CORNER_LEG_M
        on_it = math.hypot(best.foot.north_m, best.foot.east_m) < 2 * lane_sigma_m(best.road)
        self.holds |= proven or (on_it and seen.sigma_across_m(best.bearing_rad) < PROOF_SIGMA_M)


def _or_else(value: float | None, otherwise: float) -> float:
    return value if value is not None and abs(value) < 1e9 else otherwise
