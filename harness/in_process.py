"""A deployment's components in the test's own event loop: the real bus over `inproc://`, on a fake clock."""

import secrets
from contextlib import ExitStack, asynccontextmanager, closing
from dataclasses import dataclass, field

import anyio
import zmq

from harness.fake_clock import FakeClock, FakeTimeLoop
from mrs.bus.bus import Bus
from mrs.bus.drained import Drained
from mrs.bus.endpoints import Endpoints
from mrs.bus.requests import Requester
from mrs.runtime.deploy.loader import load_deployment
from mrs.runtime.plan import LAUNCHER_ID, Context, Plan
from mrs.runtime.supervise.executor import run_component

FAKE_TIME = "asyncio", {"loop_factory": FakeTimeLoop}
"""What the fixture `anyio_backend` must give."""


class _Endpoints(Endpoints):
    def publisher(self, component_id):
        return f"inproc://{self.folder}/{component_id}"

    routed = property(lambda self: self.publisher("routed"))
    remote = property(lambda self: self.publisher("remote"))


@dataclass(frozen=True)
class _Plan(Plan):
    run: str = field(default_factory=secrets.token_hex)
    """Keeps the addresses apart from those of earlier systems, which ZeroMQ frees in its own time."""

    def endpoints(self, folder, node):
        return _Endpoints(self.run, super().endpoints(folder, node).members)


def _route(stack, endpoints):
    """Do the router's work in this loop."""
    inward, outward = (zmq.Context.instance().socket(kind) for kind in (zmq.XSUB, zmq.XPUB))
    for member in endpoints.members:
        inward.connect(endpoints.publisher(member))
    outward.bind(endpoints.routed)
    ends = {}

    def forward(socket):
        other = ends[outward if socket is inward else inward]
        other.socket.send(frame := socket.recv())
        other.drain_soon()
        return len(frame)

    for socket in (inward, outward):
        ends[socket] = stack.enter_context(closing(Drained(socket, forward)))


class System:
    """The test is the launcher: `bus` is its connection, and no component runs until it is started."""

    def __init__(self, deployment, folder, stack, tasks):
        self.plan = _Plan(**vars(deployment.plan))
        self.deployment = deployment._replace(plan=self.plan)
        self.folder, self.tasks, self.clock = folder, tasks, FakeClock()
        self.node = deployment.choose_node(None)
        endpoints = self.plan.endpoints(folder, self.node)
        _route(stack, endpoints)
        self.bus = stack.enter_context(Bus(endpoints, LAUNCHER_ID))
        self.bus.keep_latched(self.plan.topics.values())
        self.bus.announce()
        self._requester = Requester(self.bus)

    def context(self, name, **fields):
        return Context(self.plan, self.plan.members[name], self.folder, **fields)

    def start(self, name, **context):
        """Returns an event, set once it has ended. To restart it, make a new system in the same folder."""
        spec, ended = self.deployment.specs[name], anyio.Event()

        async def run():
            await run_component(spec.kind, spec.config, self.context(name, **context), self.clock)
            ended.set()

        self.tasks.start_soon(run)
        return ended

    def heard(self, *topics):
        """A list that gathers these topics' messages from now on."""
        messages = []
        self.bus.tap(topics, lambda _, message: messages.append(message))
        return messages

    async def send(self, command, name):
        return await self._requester.request(self.plan.members[name].component_id, command, timeout_s=2)


@asynccontextmanager
async def in_process(folder, deployment_text, **options):
    """`options` are those of `load_deployment`. Whatever still runs at the end of the block is cancelled."""
    (path := folder / "deployment.toml").write_text(deployment_text)
    with ExitStack() as stack:
        async with anyio.create_task_group() as tasks:
            yield System(load_deployment(path, **options), folder, stack, tasks)
            tasks.cancel_scope.cancel()
