"""The client for programs without an event loop. A thread keeps reading, so that ages are true."""

import asyncio
import weakref
from collections.abc import Awaitable, Callable
from contextlib import ExitStack
from functools import partial
from typing import Any, Self, TypeVar, overload

from anyio.from_thread import start_blocking_portal

from mrs.bus.addresses import DEFAULT_LISTEN
from mrs.bus.subscription import Closing
from mrs.client.asynchronous import STALE_S, TIMEOUT_S, AsyncClient, Fields, KeyFile
from mrs.client.stream import AsyncStream, BaseStream
from mrs_messages import POSITION_COMPONENT_ID, Command, PositionReport, Reply, Service, SystemStatus, topics
from mrs_messages.services import A, Q
from mrs_messages.topics import M, Topic

T = TypeVar("T")
_CHECK_S = 1.0


class _LoopThread:
    """An event loop in a thread. It ends when closed, or when neither a client nor a stream holds it."""

    def __init__(self, on_close: Callable[[], None]) -> None:
        stack = ExitStack()
        self._portal = stack.enter_context(start_blocking_portal())
        stack.callback(self._portal.call, on_close)
        self.close = weakref.finalize(self, stack.close)

    @property
    def is_closed(self) -> bool:
        return not self.close.alive

    @overload
    def call(self, function: Callable[..., Awaitable[T]], *arguments: object) -> T: ...
    @overload
    def call(self, function: Callable[..., T], *arguments: object) -> T: ...
    def call(self, function: Callable[..., Any], *arguments: object) -> Any:
        if self.is_closed:
            raise RuntimeError("the client is closed")
        future = self._portal.start_task_soon(function, *arguments)
        try:
            return future.result()
        finally:
            future.cancel()  # or a read that Ctrl-C cut short would wait on, and keep the program from ending


class Stream(BaseStream[M]):
    """As `AsyncStream`, for a plain `for`."""

    def __init__(self, thread: _LoopThread, stream: AsyncStream[M]) -> None:
        self._thread, self._stream, self._reader = thread, stream, stream._reader

    def receive(self, timeout_s: float | None = None) -> M:
        if self._thread.is_closed:
            raise EOFError("the stream is closed")
        return self._thread.call(self._stream.receive, timeout_s)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> M:
        try:
            return self.receive()
        except EOFError:
            raise StopIteration from None

    def close(self) -> None:
        if not self._thread.is_closed:
            self._thread.call(self._stream.close)


async def _wait_for_check(stream: AsyncStream[Any]) -> None:
    """A misspelt topic is an error at once, if the system is there to be asked."""
    reader = stream._reader
    if reader.checking:
        await asyncio.wait([reader.checking], timeout=_CHECK_S)
    if reader.error:
        raise reader.error


class Client(Closing):
    """As `AsyncClient`, whose methods are documented."""

    def __init__(
        self,
        address: str = DEFAULT_LISTEN,
        *,
        key: KeyFile = None,
        server_key: KeyFile = None,
        timeout_s: float = TIMEOUT_S,
    ) -> None:
        self._client = AsyncClient(address, key=key, server_key=server_key, timeout_s=timeout_s)
        self._thread = _LoopThread(self._client.close)

    def positions(self, *, latest: bool = False, stale_s: float | None = STALE_S) -> Stream[PositionReport]:
        return self.subscribe(topics.POSITION, latest=latest, stale_s=stale_s)

    @overload
    def subscribe(self, topic: Topic[M], *, latest: bool = ..., stale_s: float | None = ...) -> Stream[M]: ...
    @overload
    def subscribe(self, topic: str, *, latest: bool = ..., stale_s: float | None = ...) -> Stream[Any]: ...
    def subscribe(
        self, topic: Topic[Any] | str, *, latest: bool = False, stale_s: float | None = None
    ) -> Stream[Any]:
        subscribe = partial(self._client.subscribe, topic, latest=latest, stale_s=stale_s)
        stream = self._thread.call(subscribe)
        self._thread.call(_wait_for_check, stream)
        return Stream(self._thread, stream)

    def publish(self, topic: Topic[M] | str, message: M | Fields) -> None:
        self._thread.call(self._client.publish, topic, message)

    @overload
    def call(self, service: Service[Q, A], request: Q, timeout_s: float | None = ...) -> A: ...
    @overload
    def call(self, service: str, request: Fields, timeout_s: float | None = ...) -> dict[str, Any]: ...
    def call(self, service: Service[Any, Any] | str, request: Any, timeout_s: float | None = None) -> Any:
        return self._thread.call(self._client.call, service, request, timeout_s)

    def settings(self, component: int | str, *, live: bool = False) -> dict[str, Any]:
        return self._thread.call(partial(self._client.settings, component, live=live))

    def set(self, component: int | str, key: str, value: Any) -> None:
        self._thread.call(self._client.set, component, key, value)

    def schemas(self) -> dict[str, Any]:
        return self._thread.call(self._client.schemas)

    def status(self) -> SystemStatus:
        return self._thread.call(self._client.status)

    def position(self) -> tuple[PositionReport, float]:
        return self._thread.call(self._client.position)

    def position_at(self, time_s: float) -> PositionReport:
        return self._thread.call(self._client.position_at, time_s)

    def topics(self) -> list[str]:
        return self._thread.call(self._client.topics)

    def send(self, command: Command, component: int | str = POSITION_COMPONENT_ID) -> Reply:
        return self._thread.call(self._client.send, command, component)

    def send_corrections(self, data: bytes) -> None:
        self._thread.call(self._client.send_corrections, data)

    def close(self) -> None:
        self._thread.close()
