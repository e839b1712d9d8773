"""How components are commanded and watched."""

from typing import Any, Literal

from mrs_messages.base import Message
from mrs_messages.navigation import FilterStatus, PositionReport

State = Literal["initialize", "ready", "standby", "emergency", "failure", "shutdown"]
Command = Literal[
    "shutdown", "standby", "resume", "reset", "emergency", "clear-emergency", "query-status", "query-position"
]
Detail = dict[str, str | int | float | bool | None]


class Heartbeat(Message):
    """A component's own account of itself. The counts are by topic, since its process started."""

    name: str
    component_id: int
    node: str
    state: State
    pid: int
    published: dict[str, int] = {}
    received: dict[str, int] = {}
    lost: dict[str, int] = {}
    malformed: int = 0
    detail: Detail = {}


class Request(Message):
    """A core message for the component with the JAUGS ID `to`."""

    to: int
    token: str
    command: Command


class Reply(Message):
    """The answer to a request. `error` says why it was refused; `age_s` is the age of `position`."""

    token: str = ""
    state: State
    error: str | None = None
    status: Heartbeat | None = None
    position: PositionReport | None = None
    age_s: float | None = None


class ProcessStatus(Message):
    """What a launcher knows of one component, or of its router."""

    pid: int | None = None
    restarts: int = 0
    ended: Literal["failure", "shutdown"] | None = None


class NodeStatus(Message):
    """One computer's processes."""

    node: str
    pid: int
    router: ProcessStatus
    components: dict[str, ProcessStatus]


class ComponentStatus(Message):
    """One component as sysman sees it. `alive` is false while its heartbeat is missing."""

    state: State
    component_id: int
    node: str
    alive: bool
    pid: int | None = None
    restarts: int = 0
    published: dict[str, int] = {}
    received: dict[str, int] = {}
    lost: dict[str, int] = {}
    malformed: int = 0
    detail: Detail = {}


class NodeSummary(Message):
    """One computer as sysman sees it."""

    alive: bool
    pid: int | None = None
    router: ProcessStatus | None = None


class TopicStatus(Message):
    """A topic's traffic. `on_rate` is false when it has fallen well below its usual rate."""

    rate_hz: float
    on_rate: bool
    lost: int = 0
    type: str | None = None
    latched: bool = False


class SystemStatus(Message):
    """The whole deployment. In the answer to a query, `age_s` is how long ago sysman said so."""

    components: dict[str, ComponentStatus]
    nodes: dict[str, NodeSummary] = {}
    topics: dict[str, TopicStatus] = {}
    filter: FilterStatus | None = None
    age_s: float = 0.0
    services: dict[str, str] = {}
    """Which component serves each."""


class OutsideCall(Message):
    """A client's call of a service or change of a setting, as it was taken up. A replay makes it again."""

    service: str
    request: str
    """As JSON, to be read."""
    packed: bytes
    """The same as msgpack, which is exact."""


class Untyped(Message):
    """In a replay: a recorded message of a type that no component of this deployment defines."""

    fields: dict[str, Any]


class Stage(Message):
    """In a replay: a component that is waited for, and the topics that it publishes in lockstep."""

    name: str
    component_id: int
    is_player: bool
    topics: list[str]


class Cue(Message):
    """In a replay: play what was recorded from `start_s` up to, but not at, `end_s`.

    A cue is repeated until all have answered. The players in `again` then send their messages again.
    """

    number: int
    start_s: float
    end_s: float
    stages: list[Stage]
    again: list[int] = []


class Played(Message):
    """In a replay: a stage's word that it has done a cue, unless it `lacks` the messages of some players."""

    number: int
    component_id: int
    topics: list[str] = []
    sequences: list[int] = []
    recorded_s: list[float] = []
    next_s: float | None = None
    """When a player's next message was recorded."""
    until_s: float | None = None
    """Where a player's next window must end, at the latest."""
    lacks: list[int] = []

    @property
    def sent(self) -> list[tuple[str, int, float]]:
        """The topic, sequence number and recorded time of each message that it published."""
        return list(zip(self.topics, self.sequences, self.recorded_s, strict=False))

    def having_sent(self, sent: list[tuple[str, int, float]]) -> "Played":
        columns = map(list, zip(*sent, strict=True))
        return self.model_copy(update=dict(zip(("topics", "sequences", "recorded_s"), columns, strict=False)))
