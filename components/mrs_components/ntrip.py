"""Corrections from an NTRIP caster, which is told where we are."""

from mrs.devices.codecs.sentences import gga
from mrs.devices.ports.ntrip import NtripClient, NtripSettings
from mrs.runtime.component import Component
from mrs_messages import Corrections, topics


class Ntrip(Component):
    Config = NtripSettings  # type: ignore[assignment]
    subscribes = (topics.GPS,)
    publishes = (topics.CORRECTIONS,)

    @classmethod
    def check(cls, config: NtripSettings) -> None:
        config.password()

    async def initialize(self) -> None:
        self._received_bytes = 0
        self._client: NtripClient = NtripClient(self.config, self._pass_on, self.set_problem)
        self.tap([topics.GPS], lambda _, fix: self._client.set_gga(gga(fix)))

    async def run(self) -> None:
        await self._client.run()

    def _pass_on(self, data: bytes) -> None:
        self.publish(topics.CORRECTIONS, Corrections(data=data))
        self._received_bytes += len(data)
        self.detail["received_bytes"] = self._received_bytes
