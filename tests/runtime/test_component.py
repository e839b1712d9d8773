import json
import re

from harness.live import running
from harness.support import ROOT, mrs

OWN = """
import anyio
from mrs import Component
from mrs_messages import OdometerSample, topics

class Eager(Component):
    publishes = (topics.ODOMETER,)
    async def run(self):
        for n in range(500):
            self.publish(topics.ODOMETER, OdometerSample(time_s=n, speed_m_s=1))

class Slow(Component):
    subscribes = (topics.ODOMETER,)
    async def initialize(self):
        await anyio.sleep(3)
    async def run(self):
        await anyio.sleep(0.2)
        async for sample in self.subscribe(topics.ODOMETER):
            self.detail["count"] = self.detail.get("count", 0) + 1

class Broken(Component):
    subscribes = (topics.ODOMETER,)
    async def initialize(self):
        raise RuntimeError("a bug of the user's")
"""


def test_a_slow_joiner_loses_nothing_and_a_broken_one_is_given_up(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    tables = [f"[components.{n.lower()}]\ntype = 'own:{n}'" for n in ("Eager", "Slow", "Broken")]
    (tmp_path / "own.toml").write_text("\n".join([*tables, "[components.sysman]", "[components.hostcom]"]))
    with running(tmp_path / "own.toml", wait=False) as system:
        status = system.wait_for(lambda s: s.components["slow"].detail.get("count") == 500)
        assert (status.components["broken"].state, status.components["broken"].restarts) == ("failure", 5)
        system.wait_for(lambda s: s.components["eager"].state == "shutdown")
        assert "broken: crashed" in system.log() and "a bug of the user's" in system.log()


def test_the_component_in_the_docs_works(tmp_path, town):
    page = (ROOT / "docs/components.md").read_text()
    code, table = (re.search(rf"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("python", "toml"))
    assert len([line for line in code.splitlines() if line]) < 20
    (tmp_path / "speeding.py").write_text(code)
    (tmp_path / "mine.toml").write_text((ROOT / "deploy/replay.toml").read_text() + table)
    with running(tmp_path / "mine.toml", "--drive", town, "--speed", 20) as system:
        line = mrs("echo", "speeding", "--count", 1, "--connect", system.address).stdout
    assert json.loads(line)["excess_m_s"] > 0
