import numpy as np
import pytest

from mrs.analysis.compare import errors
from mrs.nav.ekf import batch
from mrs.nav.ekf.core import inertial
from mrs.nav.ekf.core.phases import Phase
from mrs.nav.ekf.core.resets import begin
from mrs.nav.ekf.core.state import GYRO_BIAS, GYRO_SCALE
from mrs.nav.ekf.kernel.row import COLUMNS
from mrs.nav.ekf.settings import EkfSettings
from mrs.nav.math.rotation import quat_from_euler
from mrs.sim.drive import simulate
from mrs.sim.settings import Scenario
from mrs_messages.fields import ATTITUDE, POSITION, VELOCITY
from tests.nav.ekf.drives import started


def test_the_mechanisation_alone_drifts_under_a_decimetre_in_ten_minutes_of_turning_and_climbing():
    drive = simulate(Scenario(route="climb", duration_s=600, rest_s=0, imu={"perfect": True}, gnss=False))
    ekf, true = EkfSettings().create(drive.vehicle), {name: x[0] for name, x in drive.reference.items()}
    f = ekf.engine.f
    f.on_earth = f.height_known = True
    begin(f, np.r_[0, true["time_s"], np.zeros(6)], [true[name] for name in POSITION], (0, 0, -9.8), 0.0)
    f.vel_m_s = [true[name] for name in VELOCITY]
    f.attitude = quat_from_euler(*np.radians([true[name] for name in ATTITUDE]))
    f.phase, f.earth_share, f.call_s = Phase.FINE, 1.0, np.inf
    f.motion.no_sideslip = f.motion.stops = False
    error = errors(dict(zip(COLUMNS, batch.run(ekf, drive.tables)[0], strict=True)), drive.reference)
    assert not ekf.status().aids
    assert error["time_s"][-1] > 599
    assert np.hypot(error["horizontal_m"], error["down_m"]).max() < 0.1


def test_a_sample_is_corrected_and_its_vibration_is_told_from_smooth_motion():
    f, rng = started(), np.random.default_rng(0)
    f.x[GYRO_BIAS], f.x[GYRO_SCALE] = 0.1, 0.25
    for time_s in np.arange(1, 2001) / 200:
        inertial.sense(f, np.array([0, time_s, 0.6, np.sin(time_s), rng.normal(0, 0.3), 0, 0, -9.8]))
    assert f.sensed[0] == pytest.approx(0.4)
    assert np.sqrt(f.vibration[1:3]) == pytest.approx([0, 0.3], abs=0.04)
    assert f.period_s == pytest.approx(1 / 200)
