"""The simulated boat and radar antenna, with their theses' sensors: python -m benchmarks.boat_and_antenna"""

from functools import partial

from benchmarks.trials import main
from harness.trials import attitude, boat, move, wheel

if __name__ == "__main__":
    calibrated = partial(attitude, gyro_scale_ppm=1000, accel_scale_ppm=1000, misalignment_mrad=1)
    main(
        __doc__, {"boat": boat, "attitude": attitude, "calibrated": calibrated, "move": move, "wheel": wheel}
    )
