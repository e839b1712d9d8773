"""The IMUs whose raw counts a NovAtel receiver passes on, by its type code."""

import math
from typing import NamedTuple

from mrs.units import FOOT_M, STANDARD_GRAVITY_M_S2


class ImuType(NamedTuple):
    rate_hz: float
    angle_per_count_rad: float
    velocity_per_count_m_s: float


def _epson(rate_hz: float, deg_s: float, milli_g: float) -> ImuType:
    per_count = 2**-16 / rate_hz
    return ImuType(
        rate_hz, math.radians(deg_s) * per_count, milli_g * STANDARD_GRAVITY_M_S2 / 1000 * per_count
    )


IMU_TYPES = {
    **dict.fromkeys((1, 11, 5, 27, 20, 28), ImuType(100, 2**-33, 2**-27 * FOOT_M)),  # HG1700, HG1900, HG1930
    **dict.fromkeys((4, 12), ImuType(100, 2**-33, 2**-26 * FOOT_M)),  # HG1700 AG17, AG62
    58: ImuType(200, 2**-33, 2**-29),  # HG4930
    68: ImuType(100, 2**-33, 2**-29),
    69: ImuType(400, 2**-33, 2**-29),
    8: ImuType(200, 2**-19, 2**-14),  # LN-200
    13: ImuType(200, math.radians(0.1 * 2**-8 / 3600), 0.05 * 2**-15),  # iMAR FSAS
    **dict.fromkeys((16, 33), ImuType(200, 0.1 / (3600 * 256), 0.05 * 2**-15)),  # KVH CPT, 1750
    # ISA-100C, Litef µIMU. The rate is the OEM7 manual's; NovAtel's ROS driver has 100 Hz for the first.
    **dict.fromkeys((26, 52), ImuType(200, 1e-9, 2e-8)),
    31: ImuType(200, math.radians(720 * 2**-31), 200 * 2**-31),  # ADIS16488
    **dict.fromkeys((32, 56), ImuType(125, math.radians(2**-21), 2**-22)),  # STIM300
    41: _epson(125, 0.008, 0.2),  # G320N
    62: _epson(200, 0.008, 0.2),
    61: _epson(200, 0.0151515, 0.4),  # G370N
}
