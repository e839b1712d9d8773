from harness.live import reports_until_the_end, running
from harness.support import ROOT
from mrs.sim.drive import save
from mrs.sim.scenarios import scenario

DEPLOYMENT = ROOT / "deploy/planar.toml"


def test_a_network_consumer_of_position_is_told_the_road(tmp_path):
    city = scenario("planar", duration_s=60, imu={"rate_hz": 10}, gnss={"outages_s": []})
    save(city, folder := tmp_path / "city")
    arguments = "--drive", folder, "--speed", 20, "--set", f"components.roads.map={folder / 'roads.osm'}"
    with running(DEPLOYMENT, *arguments, "--set", "system.process=all", wait=False) as system:
        reports = reports_until_the_end(system)
        assert system.wait() == 0
    named = [report for report in reports if report.get("on_map")]
    assert named
    assert all(f'v="{report["road_name"]}"' in (folder / "roads.osm").read_text() for report in named[::50])


def test_a_bad_map_ends_the_run_with_its_cause(tmp_path):
    (tmp_path / "empty.osm").write_text("<osm/>")
    (tmp_path / "roads.toml").write_text('[components.roads]\nmap = "empty.osm"\n[components.hostcom]\n')
    with running(tmp_path / "roads.toml", "--set", "system.process=all", wait=False) as system:
        assert system.wait() == 2
        assert "empty.osm: it has no drivable road" in system.log()
