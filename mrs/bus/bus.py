"""One component's connection to all the others."""

from collections.abc import Callable, Iterable
from typing import Any, Self

import zmq

from mrs.bus.endpoints import Endpoints
from mrs.bus.inbox import Inbox, Listener
from mrs.bus.outbox import Outbox
from mrs.bus.subscription import QUEUE_LIMIT, Subscription
from mrs_messages.topics import Topic


def _token(component_id: int, direct: bool) -> bytes:
    # A socket that connects late repeats its subscriptions in byte order, so 0xFF keeps this one last.
    return b"\xff" + bytes([direct, component_id])


class Bus:
    """Publish and subscribe. Make it inside the event loop, and use it from that thread only."""

    def __init__(self, endpoints: Endpoints, component_id: int) -> None:
        self.component_id = component_id
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()
        self.outbox = Outbox(context, endpoints.publisher(component_id), component_id)
        self.inbox = Inbox(context, endpoints)
        self.publish = self.outbox.publish

    def subscribe(self, *topics: Topic[Any], limit: int = QUEUE_LIMIT) -> Subscription[Any]:
        """A queue of these topics' messages, in order of arrival."""
        names = {topic.type: topic.name for topic in topics}
        subscription: Subscription[Any] = Subscription(limit, on_close=lambda: stop())

        def put(name: str, message: Any) -> None:
            # A queue of one is how a reader asks for the latest only: what it skips is no loss.
            if (dropped := subscription.put(message)) is not None and limit > 1:
                self.inbox.lost[names.get(type(dropped), name)] += 1

        stop = self.inbox.listen(topics, put)
        return subscription

    def tap(self, topics: Iterable[Topic[Any]], listener: Listener) -> Callable[[], None]:
        """Call `listener(topic_name, message)` as messages arrive, until the returned function is called."""
        return self.inbox.listen(topics, listener)

    def announce(self) -> None:
        """Tell every publisher that this component's subscriptions are complete."""
        for direct in (True, False):
            self.inbox.mark(direct=direct, token=_token(self.component_id, direct))

    async def wait_for(self, component_id: int) -> None:
        """Return once that component has announced itself, after which it misses nothing sent from here."""
        await self.outbox.wait_for([_token(component_id, direct) for direct in (True, False)])

    def close(self) -> None:
        self.inbox.close()
        self.outbox.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
