from itertools import pairwise

import pynmeagps

from mrs.devices.timing.gps_time import leap_seconds


def test_the_leap_seconds_agree_with_pynmeagps():
    table = [
        (since_1900_s - 2_208_988_800, tai_s - 19)
        for since_1900_s, tai_s in pynmeagps.nmeahelpers.LEAPSECONDS
    ]
    for (_, before), (utc_s, after) in pairwise(entry for entry in table if entry[1] >= 0):
        assert (leap_seconds(utc_s - 1), leap_seconds(utc_s)) == (before, after)
