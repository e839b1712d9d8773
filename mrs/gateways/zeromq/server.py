"""Topics out on one port, and commands and queries in on the next. See docs/consuming.md.

A message is two frames: the topic, and a msgpack map of its fields with a sequence number. A request is
one msgpack map, and is answered by one.
"""

from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any, Literal

import anyio
import zmq
from pydantic import Field, ValidationError

from mrs.bus import network, wire
from mrs.bus.addresses import Address
from mrs.bus.drained import Drained
from mrs.bus.network import Socket
from mrs.bus.subscription import QUEUE_LIMIT, Subscription
from mrs.errors import InputError, nearest
from mrs.gateways.history import History
from mrs.runtime.component import Component
from mrs_messages import POSITION_COMPONENT_ID, Command, Corrections, Message, Reply, topics

_ALWAYS = ("position", "status")
_LINGER_MS = 1000
_MORE = int(zmq.SNDMORE)
MAX_REQUEST_BYTES = 64 * 1024
_CUT_OFF_BYTES = 1024 * 1024
_RECONNECT_S = 0.3  # ZeroMQ's default pause between tries is 0.1 to 0.2 s
_WORKERS = 8
_WAITING = 64
_ENVELOPE_FRAMES = 4
_QUERIES = ("status", "position", "position_at", "topics", "query-status", "query-position")


class Publisher:
    """Position and status always flow. Any other topic is taken from the bus while a consumer names it."""

    def __init__(
        self, host: Component, context: zmq.Context[Socket], address: Address, keys: network.ServerKeys | None
    ) -> None:
        self.latest: dict[str, tuple[Any, float]] = {}
        """The newest position and status, and when each came."""
        self._host = host
        self.history = History()
        self._sent: Counter[str] = Counter()
        socket = context.socket(zmq.XPUB)
        socket.sndhwm = QUEUE_LIMIT  # for each consumer; past it, that one alone misses messages
        network.bind(socket, address, keys, network.MAX_SUBSCRIPTION_BYTES)
        self._drained = Drained(socket, self._note_subscription)
        self._stops: dict[str, Callable[[], None]] = {name: host.tap([name], self._relay) for name in _ALWAYS}

    def _note_subscription(self, socket: Socket) -> int:
        frame = socket.recv()
        name = frame[1:].decode(errors="replace")
        if name in self._host.context.plan.topics and name not in _ALWAYS:
            if frame[0] == 1 and name not in self._stops:
                self._stops[name] = self._host.tap([name], self._relay)
            elif frame[0] == 0 and name in self._stops:
                self._stops.pop(name)()
        return len(frame)

    def _relay(self, name: str, message: Any) -> None:
        if self._host.state != "standby" or name == "status":
            sequence = self._sent[name]
            self._drained.send(name.encode(), _MORE)
            self._drained.send(wire.pack({**message.__dict__, "seq": sequence}))
            self._sent[name] = sequence + 1
            self._drained.drain()
        if name in _ALWAYS:
            self.latest[name] = message, self._host.clock.now()
            if name == "position":
                self.history.put(message)

    def close(self) -> None:
        for stop in self._stops.values():
            stop()
        self._drained.close(_LINGER_MS)


class Request(Message):
    command: Command | Literal["status", "position", "position_at", "topics", "corrections"]
    component: int | str = POSITION_COMPONENT_ID
    data: bytes = Field(b"", strict=True)
    time_s: float | None = None


class Server:
    def __init__(self, host: Component, address: Address, keys: network.ServerKeys | None) -> None:
        self._host, self._keys = host, keys
        self._waiting: Subscription[tuple[list[bytes], Request]] = Subscription(_WAITING)
        self._idle = anyio.Semaphore(_WORKERS)
        with ExitStack() as stack:
            context = stack.enter_context(network.authenticated(keys))
            try:
                self._publisher = stack.enter_context(closing(Publisher(host, context, address, keys)))
                self._socket = context.socket(zmq.ROUTER)
                self._socket.rcvhwm = self._socket.sndhwm = _WAITING
                network.bind(self._socket, address.requests, keys, _CUT_OFF_BYTES)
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
        """Pass commands on to components. Queries that need none are answered as they come."""
        with self._sockets:
            async with anyio.create_task_group() as tasks:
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
        else:
            if (answer := self._answer(request, body)) is None:
                self._waiting.put((envelope, request))
            else:
                self._send(envelope, answer)
        return len(body)

    @staticmethod
    def _parse(body: zmq.Frame) -> Request:
        if len(body) > MAX_REQUEST_BYTES:
            raise ValueError(f"it has over {MAX_REQUEST_BYTES} bytes")
        try:
            return Request.model_validate(wire.unpack(body.bytes))
        except ValidationError as errors:
            error = errors.errors()[0]
            raise ValueError(f"{error['loc'][0] if error['loc'] else 'send a map'}: {error['msg']}") from None

    def _answer(self, request: Request, body: zmq.Frame) -> dict[str, Any] | None:
        """The answer, unless a component must give it."""
        if request.command not in _QUERIES and self._keys is not None:
            client = str(body.get("User-Id")).encode()
            if client not in self._keys.commanders:
                return {"error": "this key may listen, but not command"}
        if request.command == "topics":
            return {"topics": list(self._host.context.plan.topics)}
        if request.command == "position_at":
            return self._publisher.history.answer(request.time_s)
        if request.command == "corrections":
            self._host.publish(topics.CORRECTIONS, Corrections(data=request.data))
            return {}
        if request.command in ("status", "position"):
            if request.command not in self._publisher.latest:
                return {"error": f"there is no {request.command} yet"}
            message, came_s = self._publisher.latest[request.command]
            return {request.command: message, "age_s": self._host.clock.now() - came_s}
        return {"error": "too many requests are waiting"} if len(self._waiting) == _WAITING else None

    async def _pass_on(self, envelope: list[bytes], request: Request) -> None:
        try:
            ids = self._component_ids()
            targets, name = {str(number): number for number in ids.values()} | ids, str(request.component)
            if name in targets:
                answer = await self._command(targets[name], request)
            elif name == "all":
                answer = await self._command_all(ids, request)
            else:
                answer = {"error": f"there is no component '{name[:64]}'; {nearest(name[:64], ids)}"}
            self._send(envelope, answer)
        finally:
            self._idle.release()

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
