"""The keys of the `planar`, `rules` and `fuzzy` estimators. Importing this costs no numpy."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from mrs.errors import nearest
from mrs.nav.planar.weights import INPUTS, OUTPUTS, CrispWeigher, FuzzyWeigher, Rule, Sets, Weigher
from mrs.nav.settings import EstimatorSettings, Scale, Tunable

SensorSet = Literal["auto", "steering_odometer", "gyro_odometer", "gyro_accel", "gyro_two_accels"]
Terms = dict[str, NonNegativeFloat]
Weights = dict[str, Annotated[float, Field(ge=0, le=1)]]


class ReckoningSettings(EstimatorSettings):
    """The dead reckoning that all three share. Each `_scale` multiplies a built-in noise figure."""

    implementation = "mrs.nav.planar.estimator:PlanarEstimator"
    tuning_imu_hz: ClassVar[float] = 10.0
    """The plane needs only the IMU's integrals, so `mrs tune` may average samples to this rate."""

    sensors: SensorSet = "auto"
    wheelbase_m: Annotated[float, Field(ge=0.05, le=50)] = 2.7
    steering_ratio: Annotated[float, Field(ge=0.1, le=100)] = 16.0
    turn_noise_scale: Annotated[Scale, Tunable(0.1, 10)] = 1.0
    bias_noise_scale: Annotated[Scale, Tunable(0.1, 10)] = 1.0
    speed_noise_scale: Annotated[Scale, Tunable(0.1, 10)] = 1.0
    gnss_sigma_scale: Scale = 1.0
    gnss_velocity_sigma_scale: Annotated[Scale, Tunable(0.3, 10)] = 1.0
    gate_sigmas: Annotated[float, Field(ge=1, le=1e3)] = 4.0

    def weigher(self) -> Weigher | None:
        """What sets the weight of a fix, where the Kalman gain does not."""
        return None


class PlanarSettings(ReckoningSettings):
    """Fixes are weighted by the Kalman gain."""

    estimator: str = "planar"
    gnss_sigma_scale: Annotated[Scale, Tunable(0.3, 10)] = 1.0
    gate_sigmas: Annotated[float, Field(ge=1, le=1e3), Tunable(1.5, 8)] = 4.0
    lockout_s: Annotated[PositiveFloat, Tunable(3, 60)] = 20.0


class WeightedSettings(ReckoningSettings):
    """Fixes are weighted by rules. Each input has a table of terms, and `weight` has the outputs' terms."""

    distance_m: Terms
    speed_m_s: Terms
    doubt_s: Terms
    sigma_m: Terms
    weight: Weights
    rules: tuple[Rule, ...]

    def sets(self) -> Sets:
        """The terms of each input."""
        return {name: getattr(self, name) for name in INPUTS}

    @model_validator(mode="after")
    def _rules_use_known_words(self) -> Self:
        words = {**self.sets(), **dict.fromkeys(OUTPUTS, self.weight)}
        if not 1 <= len(self.rules) <= 200 or not all(1 <= len(terms) <= 20 for terms in words.values()):
            raise ValueError("there should be 1 to 200 rules, and 1 to 20 terms in each table")
        for number, rule in enumerate(self.rules, 1):
            for name, term in rule.items():
                if name not in words:
                    raise ValueError(f"rule {number}: unknown key '{name}'; {nearest(name, words)}")
                if term not in words[name]:
                    raise ValueError(
                        f"rule {number}: {name} has no term '{term}'; {nearest(term, words[name])}"
                    )
            if missing := [name for name in OUTPUTS if name not in rule]:
                raise ValueError(f"rule {number}: it gives no {missing[0]} weight")
        return self


class RulesSettings(WeightedSettings):
    """A term holds from its number up to the next term's. The first rule that holds gives the weights."""

    estimator: str = "rules"
    distance_m: Annotated[Terms, Tunable(1, 100)] = {"close": 0, "near": 8, "far": 25}
    speed_m_s: Annotated[Terms, Tunable(0.2, 10)] = {"stopped": 0, "moving": 1.5}
    doubt_s: Annotated[Terms, Tunable(2, 90)] = {"short": 0, "long": 10, "very_long": 30}
    sigma_m: Terms = {"good": 0, "bad": 15}
    weight: Annotated[Weights, Tunable(0.005, 0.95)] = {"none": 0, "small": 0.05, "medium": 0.15, "all": 1}
    rules: tuple[Rule, ...] = (
        {"sigma_m": "bad", "position": "none", "heading": "none"},
        {"distance_m": "close", "speed_m_s": "moving", "position": "medium", "heading": "medium"},
        {"distance_m": "close", "position": "small", "heading": "none"},
        {"doubt_s": "very_long", "position": "all", "heading": "medium"},
        {"doubt_s": "long", "distance_m": "near", "position": "medium", "heading": "small"},
    )

    def weigher(self) -> Weigher:
        return CrispWeigher(self.sets(), self.weight, self.rules)


def _both(weight: str, **terms: str) -> Rule:
    return terms | dict.fromkeys(OUTPUTS, weight)


class FuzzySettings(WeightedSettings):
    """A term holds fully at its number, and fades out at its neighbours'. Rules count as far as they hold."""

    estimator: str = "fuzzy"
    distance_m: Annotated[Terms, Tunable(0.5, 100)] = {"small": 2, "medium": 6, "large": 12}
    speed_m_s: Annotated[Terms, Tunable(0.2, 30)] = {"slow": 0.5, "medium": 3, "fast": 8}
    doubt_s: Annotated[Terms, Tunable(2, 90)] = {"small": 5, "medium": 15, "large": 30}
    sigma_m: Terms = {"good": 10, "bad": 20}
    weight: Annotated[Weights, Tunable(0.001, 0.95)] = {
        "very_small": 0.005, "small": 0.04, "medium": 0.1, "large": 0.2, "very_large": 0.9,
    }  # fmt: skip
    rules: tuple[Rule, ...] = (
        _both("large", sigma_m="good", distance_m="small", speed_m_s="fast"),
        _both("medium", sigma_m="good", distance_m="medium", speed_m_s="fast"),
        _both("medium", sigma_m="good", distance_m="small", speed_m_s="medium"),
        _both("small", sigma_m="good", distance_m="medium", speed_m_s="medium"),
        _both("small", sigma_m="good", distance_m="small", speed_m_s="slow"),
        _both("very_small", distance_m="medium", speed_m_s="slow"),
        _both("very_small", distance_m="large", doubt_s="small"),
        _both("very_small", distance_m="large", doubt_s="medium"),
        _both("very_large", sigma_m="good", distance_m="large", doubt_s="large"),
        _both("very_small", sigma_m="bad"),
    )

    def weigher(self) -> Weigher:
        return FuzzyWeigher(self.sets(), self.weight, self.rules)
