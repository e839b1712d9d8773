"""The client for asyncio and anyio programs."""

import os
from typing import Any, Self, overload
from weakref import WeakSet

import anyio
import msgpack
import zmq

from mrs.bus import network, wire
from mrs.bus.addresses import DEFAULT_LISTEN, Address
from mrs.bus.drained import Drained
from mrs.bus.network import Socket, client_keys
from mrs.bus.subscription import Subscription
from mrs.client.stream import AsyncStream, TopicReader
from mrs.errors import Refused, nearest
from mrs_messages import POSITION_COMPONENT_ID, Command, PositionReport, Reply, SystemStatus, topics
from mrs_messages.topics import M, Topic

KeyFile = str | os.PathLike[str] | None
STALE_S = 2.0
TIMEOUT_S = 5.0
_ASK_AGAIN_S = 0.01  # the usual time between reports


class AsyncClient:
    """`key` is this client's secret key file, and `server_key` the vehicle's public one."""

    def __init__(
        self,
        address: str = DEFAULT_LISTEN,
        *,
        key: KeyFile = None,
        server_key: KeyFile = None,
        timeout_s: float = TIMEOUT_S,
    ) -> None:
        self._address = Address.parse(address)
        self._keys = client_keys(key, server_key)
        self._timeout_s = timeout_s
        self._readers: WeakSet[TopicReader[Any]] = WeakSet()  # the event loop holds the open ones

    def _connect(self, kind: zmq.SocketType, address: Address) -> Socket:
        socket: Socket = zmq.Context.instance().socket(kind)
        socket.linger = 0
        network.connect(socket, address, self._keys)
        return socket

    def positions(
        self, *, latest: bool = False, stale_s: float | None = STALE_S
    ) -> AsyncStream[PositionReport]:
        """Every report, or with `latest` only the newest at each read."""
        return self.subscribe(topics.POSITION, latest=latest, stale_s=stale_s)

    @overload
    def subscribe(
        self, topic: Topic[M], *, latest: bool = ..., stale_s: float | None = ...
    ) -> AsyncStream[M]: ...
    @overload
    def subscribe(
        self, topic: str, *, latest: bool = ..., stale_s: float | None = ...
    ) -> AsyncStream[Any]: ...
    def subscribe(
        self, topic: Topic[Any] | str, *, latest: bool = False, stale_s: float | None = None
    ) -> AsyncStream[Any]:
        """Any topic: a built-in one by its name, or your own."""
        if isinstance(topic, str):
            if topic not in topics.TOPICS:
                raise ValueError(f"there is no built-in topic '{topic}'; {nearest(topic, topics.TOPICS)}")
            topic = topics.TOPICS[topic]
        reader = TopicReader(self._connect(zmq.SUB, self._address), topic, latest)
        self._readers.add(reader)
        return AsyncStream(reader, stale_s)

    async def status(self) -> SystemStatus:
        """sysman's latest report, with its age in `age_s`."""
        answer = await self._ask(command="status")
        return SystemStatus.model_validate(answer["status"] | {"age_s": answer["age_s"]})

    async def position(self) -> tuple[PositionReport, float]:
        """The filter's latest estimate, in standby too, and its age in seconds."""
        reply = await self.send("query-position")
        assert reply.position is not None and reply.age_s is not None
        return reply.position, reply.age_s

    async def position_at(self, time_s: float) -> PositionReport:
        """The pose at a stamp of the last 10 s. It waits for a report that has yet to come."""
        deadline_s = anyio.current_time() + self._timeout_s
        while not (report := (await self._ask(command="position_at", time_s=float(time_s)))["position"]):
            if anyio.current_time() > deadline_s:
                raise TimeoutError(f"no report has reached {time_s:.3f} s within {self._timeout_s:g} s")
            await anyio.sleep(_ASK_AGAIN_S)
        return PositionReport.model_validate(report)

    async def topics(self) -> list[str]:
        """The names of the deployment's topics."""
        return (await self._ask(command="topics"))["topics"]

    async def send(self, command: Command, component: int | str = POSITION_COMPONENT_ID) -> Reply:
        """Send a core message to a component, by ID or name, or to `all`."""
        return Reply.model_validate(await self._ask(command=command, component=component))

    async def send_corrections(self, data: bytes) -> None:
        """RTCM bytes for the receiver."""
        await self._ask(command="corrections", data=data)

    async def _ask(self, **request: Any) -> dict[str, Any]:
        """Each request has a socket of its own, so that a late answer cannot be taken for the next one's."""
        answers: Subscription[bytes] = Subscription(1)

        def read(socket: Socket) -> int:
            answers.put(body := socket.recv_multipart()[-1])
            return len(body)

        drained = Drained(self._connect(zmq.DEALER, self._address.requests), read)
        try:
            drained.socket.send(msgpack.packb(request), zmq.NOBLOCK)
            with anyio.fail_after(self._timeout_s):
                answer = wire.unpack(await answers.receive())
        except (TimeoutError, zmq.Again):
            cause = "are the keys right" if self._keys else "does it want a key"
            raise TimeoutError(
                f"no answer from {self._address}; is mrs running there, and {cause}?"
            ) from None
        finally:
            drained.close()
        if answer.get("error"):
            raise Refused(answer["error"])
        return answer

    def close(self) -> None:
        for reader in list(self._readers):
            reader.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()
