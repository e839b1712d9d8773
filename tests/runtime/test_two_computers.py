"""Two launchers on loopback, as two computers."""

from harness.live import PATIENCE_S, free_address, running
from tests.runtime.talkers import ADD, Adder, Pilot, Planner, Sum, Terms, table


def test_a_computer_that_joins_late_gets_what_is_latched_and_reaches_services_and_settings(tmp_path):
    (path := tmp_path / "two.toml").write_text(f"""
system.process = "all"
nodes = {{ early.address = "{free_address()}", late.address = "{free_address()}" }}
components.sysman = {{}}
components.hostcom = {{}}
components.console = {{ type = "hostcom", node = "late", offer = ["add"] }}
{table("planner", Planner)}{table("adder", Adder)}{table("pilot", Pilot, "node = 'late'")}""")
    with running(path, "--node", "early", wait=False) as early:
        early.wait_for(lambda s: "planner" in s.components and s.components["planner"].state == "shutdown")
        with running(path, "--node", "late", wait=False) as late:
            late.wait_for(
                lambda s: "pilot" in s.components and s.components["pilot"].detail.get("had") == "2"
            )
            late.client.set("adder", "extra", 2)
            assert late.client.call(ADD, Terms(a=1), PATIENCE_S) == Sum(total=3)
