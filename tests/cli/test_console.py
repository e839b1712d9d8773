"""`mrs console` on a real system: in a pseudo-terminal, through a pipe, and in a browser."""

import os
import select
import subprocess
import termios

import pytest

from harness.browser import opened
from harness.live import PATIENCE_S, running
from harness.support import MRS, mrs
from mrs.console.verdict import headline
from mrs.console.watch import Watch
from mrs_messages import topics
from tests.gateways.cruise import cruising, write_drive


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    named = (
        "components.<script>.type=recorder",
        f"components.<script>.file={tmp_path_factory.mktemp('a')}/a.mcap",
    )
    with cruising(tmp_path_factory.mktemp("console"), *named) as running:
        yield running


def test_keys_command_the_filter_and_the_terminal_is_left_as_it_was(system):
    far, near = os.openpty()
    before = termios.tcgetattr(near)

    def see(text):
        seen = b""
        while text.encode() not in seen:
            assert select.select([far], [], [], PATIENCE_S)[0] and len(seen) < 5e6, seen[-3000:]
            seen += os.read(far, 65536)

    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "LINES": "30"}
    command = [*MRS, "console", "--connect", system.address]
    console = subprocess.Popen(command, stdin=near, stdout=near, env=environment)
    try:
        for keys, expected in (
            ("", "151.2100000°"),
            ("", "<script>"),
            ("s", "Send standby to filter? y/n"),
            ("y", "its state is standby"),
            ("", "no position for"),
            ("r", "its state is ready"),
            ("q", "\x1b[?1049l"),  # back from the alternate screen
        ):
            os.write(far, keys.encode())
            see(expected)
        assert console.wait(PATIENCE_S) == 0
        assert termios.tcgetattr(near) == before
    finally:
        console.kill()
        os.close(far)
        os.close(near)


def test_into_a_pipe_it_prints_once_in_any_encoding(system):
    shown = mrs("console", "--connect", system.address, env=os.environ | {"PYTHONIOENCODING": "ascii"}).stdout
    assert "hostcom" in shown and "Latitude" in shown and "\x1b" not in shown


def test_the_page_shows_a_running_system(system):
    command = [*MRS, "console", "--web", "--port", "0", "--connect", system.address]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as console:
        try:
            with opened(console.stdout.readline().strip()) as browser:
                browser.page.locator("#headline").get_by_text("GNSS only").wait_for()
                browser.page.locator("#components").get_by_text("<script>").wait_for()
                assert "151.2100000°" in browser.page.inner_text("#navigation")
                assert (browser.errors, browser.foreign) == ([], [])
        finally:
            console.terminate()


def test_the_status_begins_with_the_verdict(system):
    system.wait_for(lambda status: status.filter and status.filter.health == "good")
    assert mrs("status", "--connect", system.address).stdout.startswith("good: GNSS only, within ")


def test_the_last_status_of_a_replay_says_that_it_has_ended(tmp_path):
    drive, watch = write_drive(tmp_path / "drive", 3), Watch()
    flags = "--set", "components.filter.estimator=gnss", "--set", "system.process=all"
    with (
        running("deploy/replay.toml", "--drive", drive, *flags) as system,
        system.client.subscribe("status") as statuses,
    ):
        while headline(watch, 60.0).text != "the replay has ended":
            watch.put(topics.STATUS, statuses.receive(PATIENCE_S), 0.0)
