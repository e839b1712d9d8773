import json
import sys

import pytest

from harness.support import mrs
from mrs.demo import run


@pytest.mark.parametrize(("system", "aided_m", "outage_m"), [("replay", 0.1, 5), ("maps", 0.1, 1)])
def test_the_demo_drives_through_an_outage_and_ends(system, aided_m, outage_m, tmp_path):
    done = mrs("demo", "--system", system, "--json", cwd=tmp_path)
    result = json.loads(done.stdout)
    assert result["system"] == system and result["reports"] > 2000
    assert result["aided_mean_m"] < aided_m and result["outage_max_m"] < outage_m
    assert "coasting" in done.stderr and "5 ready" in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_closed_pipe_comes_out_as_the_error_that_ends_a_command_quietly(monkeypatch):
    def launch(*_):
        raise ExceptionGroup("launcher", [ExceptionGroup("display", [BrokenPipeError()])])

    monkeypatch.setattr(run, "launch", launch)
    with pytest.raises(BrokenPipeError):
        run.run_demo("replay", None, sys.stdout)
