"""Calls of services, as messages on the bus.

A server listens to `@call/SERVICE`, and a caller to `@answer/ID`. A call is sent once, as soon as a server
listens, so it is never carried out twice.
"""

import asyncio
import logging
import math
import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import anyio
from anyio.abc import TaskGroup
from pydantic import ValidationError

from mrs.bus import wire
from mrs.bus.bus import Bus
from mrs.bus.subscription import Subscription
from mrs.errors import InputError, Refused, first_fault
from mrs_messages import Message, Service, Topic, topics
from mrs_messages.services import A, Q
from mrs_messages.system import OutsideCall

PRIVATE = "@"
"""What the names of these topics begin with."""
CALL_TIMEOUT_S = 2.0
MAX_RUNNING = 16
MAX_WAITING = 256
_NOBODY = 0
_ENVELOPE_BYTES = 1024

Handler = Callable[[Q], Awaitable[A]]


class Call(Message):
    caller: int
    number: int
    timeout_s: float
    request: Any
    recorded: bool = False


class Answer(Message):
    number: int
    reply: Any = None
    error: str | None = None


@lru_cache(maxsize=1024)
def _calls(service: str) -> Topic[Call]:
    return Topic(f"{PRIVATE}call/{service}", Call)


@lru_cache(maxsize=1024)
def _answers(caller: int) -> Topic[Answer]:
    return Topic(f"{PRIVATE}answer/{caller}", Answer)


class Caller:
    def __init__(self, bus: Bus) -> None:
        self._bus, self._loop = bus, asyncio.get_running_loop()
        self._number = secrets.randbits(48)  # so that an answer to an earlier process is not taken for ours
        self._waiting: dict[int, asyncio.Future[Answer | None]] = {}
        bus.tap([_answers(bus.component_id)], lambda _, answer: self._settle(answer.number, answer))

    def _settle(self, number: int, answer: Answer | None) -> None:
        if (future := self._waiting.get(number)) and not future.done():
            future.set_result(answer)

    async def call(
        self, service: Service[Q, A], request: Q, timeout_s: float = CALL_TIMEOUT_S, *, recorded: bool = False
    ) -> A:
        """Raises Refused with the server's reason, or TimeoutError.

        A call from outside is to be `recorded`, since no component will make it again in a replay.
        """
        if not isinstance(request, service.request):
            raise TypeError(
                f"'{service.name}' takes {service.request.__name__}, not {type(request).__name__}"
            )
        _require_fit(request, "request")
        topic, deadline_s = _calls(service.name), self._loop.time() + timeout_s
        if not await _is_heard(self._bus, topic, timeout_s):
            raise TimeoutError(f"the server of '{service.name}' was not there for {timeout_s:g} s")
        number = self._number = self._number + 1
        left_s = deadline_s - self._loop.time()
        self._bus.publish(
            topic,
            Call(
                caller=self._bus.component_id,
                number=number,
                timeout_s=left_s,
                request=request,
                recorded=recorded,
            ),
        )
        future = self._waiting[number] = self._loop.create_future()
        timer = self._loop.call_at(deadline_s, self._settle, number, None)
        try:
            answer = await future
        finally:
            timer.cancel()
            del self._waiting[number]
        if answer is None:
            raise TimeoutError(f"'{service.name}' did not answer within {timeout_s:g} s")
        if answer.error is not None:
            raise Refused(answer.error)
        return _validated(service.reply, answer.reply, "reply")


class Server:
    """Takes a service's calls from now on. They wait until `serve` is running, or their caller gives up."""

    def __init__(self, bus: Bus, service: Service[Any, Any], log: logging.Logger) -> None:
        self._bus, self._service, self._log = bus, service, log
        self._loop = asyncio.get_running_loop()
        self._waiting: Subscription[tuple[Call, float]] = Subscription(MAX_WAITING)
        self._workers = self._busy = 0
        bus.inbox.listen([_calls(service.name)], self._take)
        bus.queues.append(self._waiting)
        bus.servers[service.name] = self._call_again

    def _call_again(self, recorded: OutsideCall) -> None:
        with suppress(ValueError):  # a damaged recording
            request = wire.unpack(recorded.packed)
            call = Call(caller=_NOBODY, number=0, timeout_s=math.inf, request=request)
            self._take("", [call], len(recorded.packed))

    def _take(self, _: str, calls: list[Call], size: int) -> None:
        now_s = self._loop.time()
        for dropped, _deadline_s in self._waiting.put(*((c, now_s + c.timeout_s) for c in calls), size=size):
            error = f"'{self._service.name}' has too many calls waiting"
            self._bus.publish(_answers(dropped.caller), Answer(number=dropped.number, error=error))

    async def serve(self, handler: Handler[Any, Any]) -> None:
        """Answer until cancelled."""
        self._workers, self._busy = 1, 0
        async with anyio.create_task_group() as tasks:
            await self._work(handler, tasks)

    async def _work(self, handler: Handler[Any, Any], tasks: TaskGroup) -> None:
        """Workers are kept, since starting a task for each call would add a tenth to its time."""
        async for call, deadline_s in self._waiting:
            if self._loop.time() > deadline_s:
                continue
            self._busy += 1
            if self._busy == self._workers < MAX_RUNNING:
                self._workers += 1
                tasks.start_soon(self._work, handler, tasks)
            answer, topic = await self._answer(call, handler), _answers(call.caller)
            if call.caller != _NOBODY and await _is_heard(self._bus, topic, deadline_s - self._loop.time()):
                self._bus.publish(topic, answer)
            self._busy -= 1

    async def _answer(self, call: Call, handler: Handler[Any, Any]) -> Answer:
        service = self._service
        try:
            request = _validated(service.request, call.request, "request")
            if call.recorded:
                text, packed = request.model_dump_json(), wire.pack(call.request)
                self._bus.publish(topics.CALL, OutsideCall(service=service.name, request=text, packed=packed))
            reply = await handler(request)
            if not isinstance(reply, service.reply):
                raise TypeError(f"the handler gave {type(reply).__name__}, not {service.reply.__name__}")
            _require_fit(reply, "reply")
        except (Refused, InputError) as refusal:
            return Answer(number=call.number, error=str(refusal) or "refused")
        except Exception as fault:
            self._log.warning("the service '%s' failed", service.name, exc_info=True)
            return Answer(number=call.number, error=f"{type(fault).__name__}: {fault}")
        return Answer(number=call.number, reply=reply)


def _validated(kind: type[A], fields: Any, what: str) -> A:
    try:
        return kind.model_validate(fields)
    except ValidationError as errors:
        raise Refused(f"the {what} is no {kind.__name__}: {first_fault(errors)}") from None


def _require_fit(message: Message, what: str) -> None:
    """Or else it would be dropped on its way, and the caller would learn nothing."""
    if (size := wire.size_of(message)) > wire.MAX_FRAME_BYTES - _ENVELOPE_BYTES:
        raise Refused(
            f"the {what} has {size} bytes, and the limit is {wire.MAX_FRAME_BYTES - _ENVELOPE_BYTES}"
        )


async def _is_heard(bus: Bus, topic: Topic[Any], within_s: float) -> bool:
    if not bus.outbox.is_wanted(topic):
        with anyio.move_on_after(within_s):
            await bus.outbox.wait_until_wanted(topic)
        return bus.outbox.is_wanted(topic)
    return True
