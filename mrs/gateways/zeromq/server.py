"""Topics out on one port, and requests in on the next. See docs/consuming.md.

A request is one msgpack map, and is answered by one.
"""

from contextlib import ExitStack, closing
from functools import cached_property
from typing import Any, Literal

import anyio
import zmq
from pydantic import Field, ValidationError

from mrs.bus import network, wire
from mrs.bus.addresses import Address
from mrs.bus.drained import Drained
from mrs.bus.network import Socket
from mrs.bus.subscription import Subscription
from mrs.errors import InputError, Refused, nearest
from mrs.gateways.zeromq.inbound import Inbound
from mrs.gateways.zeromq.publisher import Publisher
from mrs.gateways.zeromq.settings import ZeromqSettings
from mrs.loading import load
from mrs.runtime.component import Component
from mrs_messages import POSITION_COMPONENT_ID, Command, Corrections, Message, Reply, topics

_CUT_OFF_BYTES = 1024 * 1024  # at the least
_RECONNECT_S = 0.3  # ZeroMQ's default pause between tries is 0.1 to 0.2 s
_WORKERS = 8
_WAITING = 64
_CALLS = 64
_PARAM_TIMEOUT_S = 2.0
_ENVELOPE_FRAMES = 4
_QUERIES = ("status", "position", "position_at", "topics", "schemas", "query-status", "query-position")

Answer = dict[str, Any]


class Request(Message):
    command: (
        Command
        | Literal[
            "status",
            "position",
            "position_at",
            "topics",
            "schemas",
            "corrections",
            "publish",
            "call",
            "param",
        ]
    )
    component: int | str = POSITION_COMPONENT_ID
    data: bytes = Field(b"", strict=True)
    time_s: float | None = None
    topic: str = ""
    message: Any = {}
    service: str = ""
    request: Any = {}
    timeout_s: float = Field(5.0, gt=0, le=3600)
    key: str | None = None
    value: Any = None


class Server:
    def __init__(self, host: Component, settings: ZeromqSettings, keys: network.ServerKeys | None) -> None:
        self._host, self._settings, self._keys, self._plan = host, settings, keys, host.context.plan
        self._inbound = Inbound(host, settings)
        self._waiting: Subscription[tuple[list[bytes], Request]] = Subscription(_WAITING)
        self._idle = anyio.Semaphore(_WORKERS)
        # Apart from commands, so that slow services cannot hold up an emergency.
        self._inputs: Subscription[tuple[list[bytes], Request]] = Subscription(_CALLS)
        self._inputs_under_way = 0
        address, cut_off = Address.parse(settings.listen), max(_CUT_OFF_BYTES, 2 * settings.max_request_bytes)
        with ExitStack() as stack:
            context = stack.enter_context(network.authenticated(keys))
            try:
                self._publisher = stack.enter_context(closing(Publisher(host, context, address, keys)))
                self._socket = context.socket(zmq.ROUTER)
                self._socket.sndhwm, self._socket.rcvhwm = _WAITING, _WAITING * _CUT_OFF_BYTES // cut_off
                network.bind(self._socket, address.requests, keys, cut_off)
            except (zmq.ZMQError, OSError) as error:
                raise InputError(f"cannot listen on {address}: {error.strerror}") from None
            self._drained = Drained(self._socket, self._read)
            stack.callback(self._drained.close, linger_ms=200)
            self._sockets = stack.pop_all()

    async def wait_for_consumers(self) -> None:
        """Let those that were already waiting connect, so that they get the very first report."""
        try:
            await self._host.clock.sleep(0 if self._host.context.restarts else _RECONNECT_S)
        except BaseException:
            self._sockets.close()
            raise

    async def serve(self) -> None:
        """Pass requests on to components. Those that need none are answered as they come."""

        async def take_inputs() -> None:
            async for envelope, request in self._inputs:
                tasks.start_soon(self._put_in, envelope, request)

        with self._sockets:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(take_inputs)
                async for envelope, request in self._waiting:
                    await self._idle.acquire()
                    tasks.start_soon(self._pass_on, envelope, request)

    def _read(self, socket: Socket) -> int:
        *frames, body = socket.recv_multipart(copy=False)
        envelope = [frame.bytes for frame in frames[:_ENVELOPE_FRAMES]]
        try:
            request = self._parse(body)
        except ValueError as error:
            self._host.bus.inbox.malformed += 1
            self._send(envelope, {"error": f"bad request: {error}"})
            return len(body)
        try:
            if request.command not in _QUERIES and not self._may_command(body):
                raise Refused("this key may listen, but not command")
            if (answer := self._answer(request)) is None:
                self._queue(envelope, request)
            else:
                self._send(envelope, answer)
        except Refused as refusal:
            self._send(envelope, {"error": str(refusal)})
        return len(body)

    def _parse(self, body: zmq.Frame) -> Request:
        if len(body) > (limit := self._settings.max_request_bytes):
            raise ValueError(f"it has over {limit} bytes; see hostcom's max_request_bytes")
        try:
            return Request.model_validate(wire.unpack(body.bytes))
        except ValidationError as errors:
            error = errors.errors()[0]
            raise ValueError(f"{error['loc'][0] if error['loc'] else 'send a map'}: {error['msg']}") from None

    def _may_command(self, body: zmq.Frame) -> bool:
        return self._keys is None or str(body.get("User-Id")).encode() in self._keys.commanders

    def _answer(self, request: Request) -> Answer | None:
        """The answer, unless it must be waited for."""
        if request.command == "topics":
            settings = self._settings
            return {"topics": list(self._plan.topics), "accept": settings.accept, "offer": settings.offer}
        if request.command == "position_at":
            return self._publisher.history.answer(request.time_s)
        if request.command == "schemas":
            return {"schemas": self._schemas}
        if request.command == "corrections":
            self._host.publish(topics.CORRECTIONS, Corrections(data=request.data))
            return {}
        # Until hostcom runs, some listener is not ready for a message.
        if request.command == "publish" and self._host.state != "initialize":
            self._inbound.publish(request.topic, request.message)
            return {}
        if request.command in ("status", "position"):
            if request.command not in self._publisher.latest:
                raise Refused(f"there is no {request.command} yet")
            return self._latest(request.command)
        return None

    @cached_property
    def _schemas(self) -> dict[str, Any]:
        return load("mrs.logs.recording.schema:schemas")(self._plan.topics, self._plan.services)

    def _latest(self, topic: str) -> Answer:
        message, came_s = self._publisher.latest[topic]
        return {topic: message, "age_s": self._host.clock.now() - came_s}

    def _queue(self, envelope: list[bytes], request: Request) -> None:
        is_input = request.command in ("publish", "call", "param")
        if self._inputs_under_way == _CALLS if is_input else len(self._waiting) == _WAITING:
            raise Refused("too many requests are waiting")
        self._inputs_under_way += is_input
        (self._inputs if is_input else self._waiting).put((envelope, request))

    async def _put_in(self, envelope: list[bytes], request: Request) -> None:
        answer: Answer = {}
        try:
            if request.command == "publish":
                self._inbound.publish(request.topic, request.message)
            elif request.command == "call":
                answer = {
                    "reply": await self._inbound.call(request.service, request.request, request.timeout_s)
                }
            else:
                answer = await self._param(request)
        except Refused as refusal:
            answer = {"error": str(refusal)}
        except TimeoutError as error:
            answer = {"error": str(error), "timed_out": True}
        self._inputs_under_way -= 1
        self._send(envelope, answer)

    async def _param(self, request: Request) -> Answer:
        if (request.key is None) == ("value" in request.model_fields_set):
            raise Refused("a change needs both `key` and `value`; with neither, all settings are given")
        changes = {} if request.key is None else {request.key: request.value}
        return dict(await self._inbound.parameters(self._named(request), changes, _PARAM_TIMEOUT_S))

    def _named(self, request: Request) -> str:
        """The name of the component that a request is for."""
        ids, given = self._component_ids(), str(request.component)
        if (name := given if given in ids else {str(i): n for n, i in ids.items()}.get(given)) is None:
            raise Refused(f"there is no component '{given[:64]}'; {nearest(given[:64], ids)}")
        return name

    async def _pass_on(self, envelope: list[bytes], request: Request) -> None:
        ids = self._component_ids()
        try:
            if request.command == "query-position" and "component" not in request.model_fields_set:
                answer = await self._any_position(request)
            elif request.component == "all" and "all" not in ids:
                answer = await self._command_all(ids, request)
            else:
                answer = await self._command(ids[self._named(request)], request)
        except Refused as refusal:
            answer = {"error": str(refusal)}
        finally:
            self._idle.release()
        self._send(envelope, answer)

    async def _any_position(self, request: Request) -> Answer:
        """From whichever publisher of `position` has one: those that are alive first, and of them 38."""
        latest, members = self._publisher.latest, self._plan.members
        heard = latest["status"][0].components if "status" in latest else {}
        dead = {members[n].component_id for n, c in heard.items() if n in members and not c.alive}
        ids = [members[name].component_id for name in self._plan.publishers(topics.POSITION.name)]
        ids.sort(key=lambda number: (number in dead, number != POSITION_COMPONENT_ID))
        answers = []
        for target in ids or [self._component_ids()[self._named(request)]]:
            answers.append(answer := await self._command(target, request))
            if not answer.get("error") and answer["state"] != "shutdown":
                return answer
        if POSITION_COMPONENT_ID not in ids and "position" in latest and answers[0].get("state") == "ready":
            return {"state": "ready", **self._latest("position")}  # it is no filter, and answers no query
        return answers[0]

    def _component_ids(self) -> dict[str, int]:
        ids = {name: member.component_id for name, member in self._host.context.plan.members.items()}
        if "status" in self._publisher.latest:  # other computers may have added a player or a recorder
            heard = self._publisher.latest["status"][0].components
            ids |= {name: component.component_id for name, component in heard.items() if component.alive}
        return ids

    async def _command_all(self, ids: dict[str, int], request: Request) -> dict[str, Any]:
        """Itself last, or a shutdown would reach nobody after it."""
        answers = []

        async def command(target: int) -> None:
            answers.append(await self._command(target, request))

        async with anyio.create_task_group() as tasks:
            for target in set(ids.values()) - {self._host.bus.component_id}:
                tasks.start_soon(command, target)
        await command(self._host.bus.component_id)
        return next((answer for answer in answers if answer.get("error")), answers[-1])

    async def _command(self, target: int, request: Request) -> dict[str, Any]:
        try:
            reply: Reply = await self._host.request(target, request.command)  # type: ignore[arg-type]
        except TimeoutError as error:
            return {"error": str(error)}
        return {name: value for name, value in reply if name != "token"}

    def _send(self, envelope: list[bytes], answer: dict[str, Any]) -> None:
        self._socket.send_multipart([*envelope, wire.pack(answer)])
        self._drained.drain_soon()
