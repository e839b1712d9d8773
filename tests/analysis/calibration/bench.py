"""An IMU on a bench, from rigid rotations and the Earth's rate alone. It shares no code with mrs."""

import numpy as np
from scipy.spatial.transform import Rotation

from mrs.config.vehicle import Vehicle
from mrs.logs.drive import Drive
from mrs_messages.fields import ACCEL, GYRO, MAG

RATE_HZ = 50
GRAVITY_M_S2 = 9.8061978  # WGS 84 at 45° and no height
EARTH_NED_RAD_S = 7.292115e-5 * np.sqrt(0.5) * np.array([1, 0, -1])
FIELD_NED_UT = np.array([21.0, 1.0, 43.0])
VEHICLE = Vehicle(start={"lat_deg": 45.0, "lon_deg": 7.0})
X, Y, Z = np.eye(3)
FACES = {
    "z_down": 0 * X,
    "z_up": 180 * X,
    "y_down": 90 * X,
    "y_up": -90 * X,
    "x_up": 90 * Y,
    "x_down": -90 * Y,
}


class Bench:
    """Moves are added one after another. `slope_deg` tilts the whole bench."""

    def __init__(self, slope_deg=0.0, seed=0):
        self.table = Rotation.from_euler("xz", [slope_deg, 25], degrees=True)
        self.attitudes = [self.table.as_quat()[None]]
        self.rng = np.random.default_rng(seed)

    @property
    def now(self):
        return Rotation.from_quat(self.attitudes[-1][-1])

    def rest(self, seconds=5.0):
        self.attitudes.append(np.tile(self.now.as_quat(), (round(seconds * RATE_HZ), 1)))
        return self

    def turn(self, body_deg, seconds=3.0, steady=False):
        share = np.linspace(0, 1, round(seconds * RATE_HZ))
        share = share if steady else (1 - np.cos(np.pi * share)) / 2
        self.attitudes.append(
            (self.now * Rotation.from_rotvec(np.outer(share, body_deg), degrees=True)).as_quat()
        )
        return self

    def face(self, name):
        """Put it down on a face, at any heading."""
        heading = Rotation.from_rotvec(self.rng.uniform(0, 360) * Z, degrees=True)
        target = self.table * heading * Rotation.from_rotvec(FACES[name], degrees=True)
        return self.turn((self.now.inv() * target).as_rotvec(degrees=True))

    def six_faces(self, without="", turn=lambda bench, axis: bench.turn(360 * axis)):
        for name in FACES:
            if name != without:
                self.face(name).rest()
                if name.endswith("down") and without != f"{name[0]}_turn":
                    turn(self, np.eye(3)["xyz".index(name[0])]).rest()
        return self

    def headings(self, count=4, seconds=20.0):
        self.rest(seconds)
        for _ in range(count - 1):
            self.turn(90 * Z).rest(seconds)
        return self

    def drive(self, errors, gyro_noise=0.0, accel_noise=0.0, mag_noise=None):
        """`errors` has keys of the calibration file. Noise is per sample."""
        attitude = Rotation.from_quat(np.concatenate(self.attitudes))
        step = (attitude[:-1].inv() * attitude[1:]).as_rotvec()
        middle = (attitude[:-1] * Rotation.from_rotvec(step / 2)).inv()
        time = {"time_s": np.arange(1, len(step) + 1) / RATE_HZ}

        def measured(names, true, bias, noise):
            matrix = np.array(errors.get(f"{bias.partition('_')[0]}_matrix", np.eye(3)))
            values = true @ matrix.T + errors.get(bias, 0) + self.rng.normal(0, noise, true.shape)
            return dict(zip(names, values.T.copy(), strict=True))

        gyro = measured(GYRO, step * RATE_HZ + middle.apply(EARTH_NED_RAD_S), "gyro_bias_rad_s", gyro_noise)
        accel = measured(ACCEL, middle.apply(-GRAVITY_M_S2 * Z), "accel_bias_m_s2", accel_noise)
        tables = {"imu": time | gyro | accel}
        if mag_noise is not None:
            tables["mag"] = time | measured(MAG, middle.apply(FIELD_NED_UT), "mag_bias_ut", mag_noise)
        return Drive(VEHICLE, tables)
