import time

import anyio
import pytest

from mrs.runtime.clock import Clock
from mrs.testing.clock import FakeClock


def test_the_clock_counts_the_seconds_of_the_event_loop():
    async def apart_s():
        clock = Clock()
        before_s, loop_s, after_s = clock.now(), anyio.current_time(), clock.now()
        return loop_s - before_s, after_s - loop_s

    assert min(anyio.run(apart_s)) >= 0


@pytest.mark.anyio
async def test_a_fake_clock_skips_sleeps_and_time_outs_but_waits_for_threads():
    clock = FakeClock()
    await clock.sleep(86400)
    with anyio.move_on_after(3600):
        await anyio.to_thread.run_sync(time.sleep, 0.05)
        assert clock.now() == 86400
        await anyio.sleep_forever()
    assert clock.now() == 90000
