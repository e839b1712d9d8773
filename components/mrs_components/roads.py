"""The map matcher: hears `position`, and publishes the road being driven."""

from typing import TYPE_CHECKING

import anyio

from mrs.config.settings import ExistingPath, Settings
from mrs.runtime.component import Component
from mrs_messages import topics

if TYPE_CHECKING:
    from mrs.nav.roads.matcher import RoadMatcher


class Roads(Component):
    """Matches the filter's reports to an OpenStreetMap file. The filter takes the matches as an aid."""

    class Config(Settings):
        map: ExistingPath

    config: Config
    subscribes = (topics.POSITION,)
    publishes = (topics.ROAD,)

    async def initialize(self) -> None:
        self._matcher = await anyio.to_thread.run_sync(self._load)

    def _load(self) -> "RoadMatcher":
        from mrs.logs.importers.osm import read_osm
        from mrs.nav.roads.matcher import RoadMatcher
        from mrs.nav.roads.network import RoadNetwork

        network = RoadNetwork(read_osm(self.config.map))
        self.detail["segments"] = len(network.road)
        return RoadMatcher(network)

    async def run(self) -> None:
        async for report in self.subscribe(topics.POSITION):
            if match := self._matcher.feed(report):
                self.publish(topics.ROAD, match)
                name = match.road_name or str(match.road_id)
                self.detail["road"] = name if match.on_map else "off the map"

    def on_reset(self) -> None:
        self._matcher.reset()
