"""One component's connection to all the others."""

from collections.abc import Callable, Iterable
from typing import Any

import zmq

from mrs.bus.endpoints import Endpoints
from mrs.bus.inbox import Inbox
from mrs.bus.outbox import Outbox
from mrs.bus.subscription import QUEUE_LIMIT, Closing, Subscription
from mrs_messages.topics import Topic

Listener = Callable[[str, Any], object]
"""Takes a topic's name and a message."""


def _token(component_id: int, direct: bool) -> bytes:
    # A socket that connects late repeats its subscriptions in byte order, so 0xFF keeps this one last.
    return b"\xff" + bytes([direct, component_id])


class Bus(Closing):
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

        def put(name: str, messages: list[Any]) -> None:
            dropped = subscription.put(*messages)
            if dropped and limit > 1:  # a queue of one asks for the latest only: what it skips is no loss
                self.inbox.lost.update(names.get(type(message), name) for message in dropped)

        stop = self.inbox.listen(topics, put)
        return subscription

    def tap(self, topics: Iterable[Topic[Any]], listener: Listener) -> Callable[[], None]:
        """Call `listener(topic_name, message)` as messages arrive, until the returned function is called."""
        listening = True

        def hand_over(name: str, messages: list[Any]) -> None:
            for message in messages:
                if listening:
                    listener(name, message)

        def stop() -> None:
            nonlocal listening
            listening = False
            stop_frames()

        stop_frames = self.inbox.listen(topics, hand_over)
        return stop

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
