"""Commands and queries in: one msgpack map is answered by one. docs/consuming.md lists them."""

from typing import Any, Literal

import anyio
import zmq
from pydantic import Field, ValidationError

from mrs.bus import network, wire
from mrs.bus.addresses import Address
from mrs.bus.drained import Drained
from mrs.bus.network import Socket
from mrs.bus.subscription import Subscription
from mrs.errors import nearest
from mrs.gateways.zeromq.publisher import Feed
from mrs.runtime.component import Component
from mrs_messages import POSITION_COMPONENT_ID, Command, Corrections, Message, Reply, topics

MAX_REQUEST_BYTES = 64 * 1024
_CUT_OFF_BYTES = 1024 * 1024
_WORKERS = 8
_WAITING = 64
_ENVELOPE_FRAMES = 4
_QUERIES = ("status", "position", "topics", "query-status", "query-position")


class Ask(Message):
    command: Command | Literal["status", "position", "topics", "corrections"]
    component: int | str = POSITION_COMPONENT_ID
    data: bytes = Field(b"", strict=True)


class Desk:
    def __init__(
        self,
        host: Component,
        feed: Feed,
        context: zmq.Context[Socket],
        address: Address,
        keys: network.ServerKeys | None,
    ) -> None:
        self._host, self._feed, self._keys = host, feed, keys
        self._waiting: Subscription[tuple[list[bytes], Ask]] = Subscription(_WAITING)
        self._idle = anyio.Semaphore(_WORKERS)
        self._socket = context.socket(zmq.ROUTER)
        self._socket.rcvhwm = self._socket.sndhwm = _WAITING
        network.bind(self._socket, address, keys, _CUT_OFF_BYTES)
        self._drained = Drained(self._socket, self._read)

    async def serve(self) -> None:
        """Pass commands on to components. Queries that need none are answered as they come."""
        async with anyio.create_task_group() as tasks:
            async for envelope, ask in self._waiting:
                await self._idle.acquire()
                tasks.start_soon(self._pass_on, envelope, ask)

    def _read(self, socket: Socket) -> int:
        *frames, body = socket.recv_multipart(copy=False)
        envelope = [frame.bytes for frame in frames[:_ENVELOPE_FRAMES]]
        try:
            ask = self._parse(body)
        except ValueError as error:
            self._host.bus.inbox.malformed += 1
            self._send(envelope, {"error": f"bad request: {error}"})
        else:
            if (answer := self._answer(ask, body)) is None:
                self._waiting.put((envelope, ask))
            else:
                self._send(envelope, answer)
        return len(body)

    @staticmethod
    def _parse(body: zmq.Frame) -> Ask:
        if len(body) > MAX_REQUEST_BYTES:
            raise ValueError(f"it has over {MAX_REQUEST_BYTES} bytes")
        try:
            return Ask.model_validate(wire.unpack(body.bytes))
        except ValidationError as errors:
            error = errors.errors()[0]
            raise ValueError(f"{error['loc'][0] if error['loc'] else 'send a map'}: {error['msg']}") from None

    def _answer(self, ask: Ask, body: zmq.Frame) -> dict[str, Any] | None:
        """The answer, unless a component must give it."""
        if ask.command not in _QUERIES and self._keys is not None:
            client = str(body.get("User-Id")).encode()
            if client not in self._keys.commanders:
                return {"error": "this key may listen, but not command"}
        if ask.command == "topics":
            return {"topics": list(self._host.context.topics())}
        if ask.command == "corrections":
            self._host.publish(topics.CORRECTIONS, Corrections(data=ask.data))
            return {}
        if ask.command in ("status", "position"):
            if ask.command not in self._feed.latest:
                return {"error": f"there is no {ask.command} yet"}
            message, came_s = self._feed.latest[ask.command]
            return {ask.command: message, "age_s": self._host.clock.now() - came_s}
        return {"error": "too many requests are waiting"} if len(self._waiting) == _WAITING else None

    async def _pass_on(self, envelope: list[bytes], ask: Ask) -> None:
        try:
            ids = self._component_ids()
            targets, name = {str(number): number for number in ids.values()} | ids, str(ask.component)
            if name in targets:
                answer = await self._tell(targets[name], ask)
            elif name == "all":
                answer = await self._tell_all(ids, ask)
            else:
                answer = {"error": f"there is no component '{name[:64]}'; {nearest(name[:64], ids)}"}
            self._send(envelope, answer)
        finally:
            self._idle.release()

    def _component_ids(self) -> dict[str, int]:
        ids = {name: member.component_id for name, member in self._host.context.plan.members.items()}
        if "status" in self._feed.latest:  # other computers may have added a player or a recorder
            heard = self._feed.latest["status"][0].components
            ids |= {name: component.component_id for name, component in heard.items() if component.alive}
        return ids

    async def _tell_all(self, ids: dict[str, int], ask: Ask) -> dict[str, Any]:
        """Itself last, or a shutdown would reach nobody after it."""
        answers = []

        async def tell(target: int) -> None:
            answers.append(await self._tell(target, ask))

        async with anyio.create_task_group() as tasks:
            for target in set(ids.values()) - {self._host.bus.component_id}:
                tasks.start_soon(tell, target)
        await tell(self._host.bus.component_id)
        return next((answer for answer in answers if answer.get("error")), answers[-1])

    async def _tell(self, target: int, ask: Ask) -> dict[str, Any]:
        try:
            reply: Reply = await self._host.request(target, ask.command)  # type: ignore[arg-type]
        except TimeoutError as error:
            return {"error": str(error)}
        return {name: value for name, value in reply if name != "token"}

    def _send(self, envelope: list[bytes], answer: dict[str, Any]) -> None:
        self._socket.send_multipart([*envelope, wire.pack(answer)])
        self._drained.drain_soon()

    def close(self) -> None:
        self._drained.close(linger_ms=200)
