from typing import get_args

import pytest

from mrs.config.vehicle import Kind, Vehicle
from mrs.nav.ekf.core.state import AXLE_X, AXLE_Z
from mrs.nav.ekf.model import blank_filter
from mrs.nav.ekf.settings import EkfSettings
from mrs.nav.motion_models import MOTION_MODELS


@pytest.mark.parametrize("kind", get_args(Kind))
def test_each_kind_of_vehicle_has_a_row_which_the_kernels_can_read(kind):
    f = blank_filter(EkfSettings(), Vehicle(vehicle={"kind": kind}))
    assert {name: getattr(f.motion, name) for name in MOTION_MODELS[kind]._fields} == MOTION_MODELS[
        kind
    ]._asdict()


@pytest.mark.parametrize(
    ("odometer", "arm_m"),
    [
        ({"offset_m": (0, 0, 0)}, (-1.5, -0.7, 0.5)),
        ({"offset_m": (1, 0, 0)}, (-0.5, -0.7, 0.5)),
        (None, (0, 0, 0)),
    ],
)
def test_an_odometer_at_the_control_point_is_not_placed_at_the_imu(odometer, arm_m):
    f = blank_filter(EkfSettings(), Vehicle(imu={"offset_m": (1.5, 0.7, -0.5)}, odometer=odometer))
    assert (f.x[AXLE_X], f.odometer.right_m, f.x[AXLE_Z]) == pytest.approx(arm_m)
