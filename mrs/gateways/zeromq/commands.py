"""Clients' life-cycle commands and queries, passed on to the components that they name."""

import anyio

from mrs.errors import Refused, nearest
from mrs.gateways.zeromq.publisher import Publisher
from mrs.gateways.zeromq.request import Answer, Request
from mrs.runtime.component import Component
from mrs_messages import POSITION_COMPONENT_ID, Reply, topics


class Commands:
    def __init__(self, host: Component, publisher: Publisher) -> None:
        self._host, self._publisher, self._plan = host, publisher, host.context.plan

    async def answer(self, request: Request) -> Answer:
        """Raises Refused if there is no such component."""
        ids = self._component_ids()
        if request.command == "query-position" and "component" not in request.model_fields_set:
            return await self._any_position(request)
        if request.component == "all" and "all" not in ids:
            return await self._command_all(ids, request)
        return await self._command(ids[self.named(request)], request)

    def named(self, request: Request) -> str:
        """The name of the component that a request is for."""
        ids, given = self._component_ids(), str(request.component)
        if (name := given if given in ids else {str(i): n for n, i in ids.items()}.get(given)) is None:
            raise Refused(f"there is no component '{given[:64]}'; {nearest(given[:64], ids)}")
        return name

    async def _any_position(self, request: Request) -> Answer:
        """From whichever publisher of `position` has one: those that are alive first, and of them 38."""
        latest, members = self._publisher.latest, self._plan.members
        heard = latest["status"][0].components if "status" in latest else {}
        dead = {members[n].component_id for n, c in heard.items() if n in members and not c.alive}
        ids = [members[name].component_id for name in self._plan.publishers(topics.POSITION.name)]
        ids.sort(key=lambda number: (number in dead, number != POSITION_COMPONENT_ID))
        answers = []
        for target in ids or [self._component_ids()[self.named(request)]]:
            answers.append(answer := await self._command(target, request))
            if not answer.get("error") and answer["state"] != "shutdown":
                return answer
        if POSITION_COMPONENT_ID not in ids and "position" in latest and answers[0].get("state") == "ready":
            # It is no filter, and answers no query.
            return {"state": "ready", **self._publisher.latest_answer("position")}
        return answers[0]

    def _component_ids(self) -> dict[str, int]:
        ids = {name: member.component_id for name, member in self._plan.members.items()}
        if "status" in self._publisher.latest:  # other computers may have added a player or a recorder
            heard = self._publisher.latest["status"][0].components
            ids |= {name: component.component_id for name, component in heard.items() if component.alive}
        return ids

    async def _command_all(self, ids: dict[str, int], request: Request) -> Answer:
        """Itself last, or a shutdown would reach nobody after it."""
        answers = []

        async def command(target: int) -> None:
            answers.append(await self._command(target, request))

        async with anyio.create_task_group() as tasks:
            for target in set(ids.values()) - {self._host.bus.component_id}:
                tasks.start_soon(command, target)
        await command(self._host.bus.component_id)
        return next((answer for answer in answers if answer.get("error")), answers[-1])

    async def _command(self, target: int, request: Request) -> Answer:
        try:
            reply: Reply = await self._host.request(target, request.command)  # type: ignore[arg-type]
        except TimeoutError as error:
            return {"error": str(error)}
        return {name: value for name, value in reply if name != "token"}
