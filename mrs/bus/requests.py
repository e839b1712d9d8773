"""Request and reply over the bus, addressed by JAUGS component ID."""

import secrets
from collections import OrderedDict
from collections.abc import Callable

import anyio

from mrs.bus.bus import Bus
from mrs.bus.subscription import Subscription
from mrs_messages import Command, Reply, topics
from mrs_messages.system import Request

_REPEAT_S = 0.25
_REMEMBERED = 256


class Requester:
    """Asks until it is answered, so that a restart of the router costs a request only time."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._waiting: dict[str, Subscription[Reply]] = {}
        bus.tap([topics.REPLY], self._on_reply)

    def _on_reply(self, _: str, reply: Reply) -> None:
        if reply.token in self._waiting:
            self._waiting[reply.token].put(reply)

    async def request(self, to: int, command: Command, timeout_s: float) -> Reply:
        """Raises TimeoutError if no reply comes."""
        request = Request(to=to, token=secrets.token_hex(8), command=command)
        replies = self._waiting[request.token] = Subscription(limit=1)
        try:
            with anyio.move_on_after(timeout_s):
                while True:
                    self._bus.publish(topics.REQUEST, request)
                    with anyio.move_on_after(_REPEAT_S):
                        return await replies.receive()
        finally:
            del self._waiting[request.token]
        raise TimeoutError(f"component {to} did not answer within {timeout_s:g} s")


def answer_requests(bus: Bus, answer: Callable[[Request], Reply | None]) -> None:
    """Reply to each request for which `answer` has a reply. A repeated request is carried out only once."""
    answered: OrderedDict[str, Reply] = OrderedDict()

    def on_request(_: str, request: Request) -> None:
        if request.token not in answered:
            if (reply := answer(request)) is None:
                return
            answered[request.token] = reply.model_copy(update={"token": request.token})
            if len(answered) > _REMEMBERED:
                answered.popitem(last=False)
        bus.publish(topics.REPLY, answered[request.token])

    bus.tap([topics.REQUEST], on_request)
