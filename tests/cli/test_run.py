from harness.live import running
from harness.support import ROOT, mrs

REPLAY = ROOT / "deploy/replay.toml"


def test_run_says_what_it_lacks():
    assert "--drive" in mrs("run", REPLAY, expect=2).stderr
    assert "did you mean 'replay'" in mrs("run", "repaly", expect=2).stderr
    assert "--node" in mrs("run", "two-computers", expect=2).stderr


def test_run_warns_of_two_publishers_and_runs_them(town):
    keys = "filter.estimator=gnss", "backup.type=filter", "backup.estimator=gnss"
    changes = [word for key in keys for word in ("--set", f"components.{key}")]
    with running(REPLAY, "--drive", town, "--set", "system.process=all", *changes) as system:
        assert system.log().count("filter and backup each publish 'position'") == 1
        assert system.client.send("query-status", "backup").state == "ready"
