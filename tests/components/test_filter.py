from harness.live import PATIENCE_S, running

UNUSABLE = """
from mrs import Component
from mrs_messages import GnssFix, topics

class Receiver(Component):
    publishes = (topics.GPS,)

    async def run(self):
        self.publish(topics.GPS, GnssFix(time_s=1, lat_deg=91, lon_deg=0))
        await self.clock.sleep(1000)
"""
DEPLOYMENT = """
system.process = "all"
components.receiver.type = "unusable:Receiver"
components.filter.estimator = "gnss"
components.sysman = {}
components.hostcom = {}
"""


def test_a_filter_that_cannot_start_still_says_what_it_dropped(tmp_path):
    (tmp_path / "unusable.py").write_text(UNUSABLE)
    (tmp_path / "deploy.toml").write_text(DEPLOYMENT)
    with running(tmp_path / "deploy.toml") as system, system.client.subscribe("filter_status") as statuses:
        assert statuses.receive(PATIENCE_S).dropped == {"gps_invalid": 1}
