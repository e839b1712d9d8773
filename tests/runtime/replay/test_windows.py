import math

from mrs.bus.subscription import QUEUE_LIMIT
from mrs.runtime.replay.windows import WINDOW_BYTES, WindowReader


def reader(*times_s):
    return WindowReader((time_s, None) for time_s in times_s)


def times(rows):
    return [time_s for time_s, _ in rows]


def test_a_window_ends_before_its_end_and_may_be_asked_for_again():
    windows = reader(0, math.nan, 0.5, 1, 3)
    assert times(windows.window(0, 1)) == times(windows.window(0, 1)) == [0, 0.5]
    assert (times(windows.window(1, 2)), windows.next_s) == ([1], 3)
    assert (times(windows.window(2, 4)), windows.next_s) == ([3], None)


def test_a_restarted_player_skips_what_was_played():
    windows = reader(0, 1, 2)
    assert windows.is_behind(1)
    windows.skip_to(1)
    assert times(windows.window(1, 5)) == [1, 2]


def test_a_window_holds_no_more_than_a_queue_does(caplog):
    windows = reader(*[0] * (QUEUE_LIMIT + 5), 1)
    assert (len(windows.window(0, 1)), windows.next_s) == (QUEUE_LIMIT, 1)
    assert "skipping the rest" in caplog.text


def test_a_window_of_large_messages_must_end_early():
    windows = WindowReader(((step / 100, None) for step in range(6)), lambda _: WINDOW_BYTES // 4)
    assert times(windows.window(0, windows.until_s)) == [0, 0.01, 0.02, 0.03]
    assert (windows.next_s, windows.until_s) == (0.04, math.inf)
