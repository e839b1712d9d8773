"""The waypoint follower with real processes, and its tutorial. Its own tests are in its folder."""

import ast
import math
import os
import signal
import subprocess
import sys
import tomllib

import pytest

from harness.live import PATIENCE_S, free_address
from harness.manual import blocks, save_class
from harness.support import ROOT, mrs
from missions import PROGRESS
from mrs import Client
from mrs.logs.folder import open_recording
from mrs.testing import System
from mrs_messages import DRIVE_COMMAND, topics

EXAMPLE = ROOT / "examples/waypoints"
SHORT_COURSE = (
    "components.planner.mission.waypoints=[[25, 0], [25, 30], [-10, 30]]",
    "components.simulator.gnss.outages_s=[[12, 22]]",
    "components.simulator.speed=4",
)


def test_the_tutorials_first_steps_drive_to_the_goal(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    save_class("tutorial.md", "Homing", tmp_path)
    (tmp_path / "robot.toml").write_text("\n".join(blocks("tutorial.md", "toml")[:2]))
    with System.from_file(tmp_path / "robot.toml") as system:
        system.advance(8)
        report = system.published(topics.POSITION)[-1]
    assert math.dist((report.local_n_m, report.local_e_m), (10, 10)) < 2
    assert report.vel_x_m_s == pytest.approx(0, abs=0.05)


def test_the_rest_of_the_tutorial_makes_the_example(tmp_path):
    python, toml = blocks("tutorial.md"), blocks("tutorial.md", "toml")
    for name, parts in {"missions.py": python[1:3], "follower.py": python[3:6]}.items():
        (tmp_path / name).write_text(code := "\n".join(parts))
        example = ast.parse((EXAMPLE / name).read_text()).body[1:]  # without its docstring
        assert list(map(ast.dump, ast.parse(code).body)) == list(map(ast.dump, example))
    assert tomllib.loads(toml[0] + toml[3] + toml[2]) == tomllib.loads((EXAMPLE / "robot.toml").read_text())
    (tmp_path / "test_follower.py").write_text(python[6])
    command = [sys.executable, "-m", "pytest", "--disable-plugin-autoload"]
    assert "2 passed" in subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout


def recorded(path, topic):
    return [message for _, message in open_recording(path).messages([topic])]


def commands(path):
    """By the time of their reports. A stop for a stale position repeats the last one's."""
    sent = reversed(recorded(path, DRIVE_COMMAND))
    return {
        command.time_s: (command.speed_m_s, command.turn_rate_rad_s) for command in sent if command.time_s
    }


def test_killed_in_mid_course_it_finishes_and_its_recording_replays_to_the_same_commands(tmp_path):
    address, run, again = free_address(), tmp_path / "run.mcap", tmp_path / "again.mcap"
    sets = [word for key in SHORT_COURSE for word in ("--set", key)]
    command = [sys.executable, EXAMPLE / "watch.py", "--listen", address, "--record", run, *sets]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watch, Client(address) as client:
        try:
            with client.subscribe(PROGRESS) as news:
                while news.receive(PATIENCE_S).doing != "driving":
                    pass
                client.set("follower", "gain", 1.5)
                pid = client.send("query-status", "follower").status.pid
                while news.receive(PATIENCE_S).reached < 1:
                    pass
            os.kill(pid, signal.SIGKILL)
            shown = watch.communicate(timeout=PATIENCE_S)[0]
        finally:
            watch.send_signal(signal.SIGINT)
    assert watch.returncode == 0 and "coasting" in shown and shown.endswith("3  done\n")
    assert recorded(run, "status")[-1].components["follower"].restarts == 1
    reached = [progress.reached for progress in recorded(run, PROGRESS)]
    assert reached == sorted(reached)

    mrs(
        "replay", run, EXAMPLE / "robot.toml", "--speed", "max", "--record", again, "--listen", address, *sets
    )
    live, replayed = commands(run), commands(again)
    # On a busy machine, the recorder gets the change of gain between other reports than the follower did.
    differing = [sorted((live[t][1], replayed[t][1]), key=abs) for t in live if live[t] != replayed[t]]
    assert len(differing) < 40 and all(large == 1.5 * small for small, large in differing)
    assert len(replayed) > len(live) > 300

    last_leg = [r for r in recorded(run, "position") if r.time_s in live and r.local_n_m < 20 < r.local_e_m]
    report = last_leg[0]
    off_rad = math.atan2(30 - report.local_e_m, -10 - report.local_n_m) - math.radians(report.yaw_deg)
    assert live[report.time_s][1] == pytest.approx(1.5 * math.remainder(off_rad, math.tau))
