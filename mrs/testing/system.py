"""A deployment's components in one event loop, which runs only while the test is in a call."""

import asyncio
import gc
import math
import os
import tempfile
from collections.abc import Awaitable, Callable, Collection, Mapping
from contextlib import ExitStack
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Self, TypeVar, get_args

import anyio

from mrs.bus.bus import Bus
from mrs.bus.requests import Requester
from mrs.bus.services import CALL_TIMEOUT_S, Caller
from mrs.config.toml import read_toml
from mrs.errors import InputError, Refused, blaming, nearest
from mrs.plugins import is_subclass, name_of
from mrs.runtime.component import Component
from mrs.runtime.deploy.discovery import find_deployment
from mrs.runtime.deploy.loader import ONLY_NODE, Deployment, load_deployment
from mrs.runtime.lifecycle import HEARTBEAT_S
from mrs.runtime.parameters import ParameterRequest, parameters_of
from mrs.runtime.plan import LAUNCHER_ID, Context
from mrs.runtime.replay.scheduler import Scheduler
from mrs.runtime.supervise.executor import run_component
from mrs.testing.clock import FakeClock, FakeTimeLoop
from mrs.testing.network import InProcessPlan, Router
from mrs.wiring import playback
from mrs_messages import Command, Reply, Service, State, Topic, topics
from mrs_messages.services import A, Q
from mrs_messages.system import NodeStatus, ProcessStatus
from mrs_messages.topics import M

T = TypeVar("T")

MAX_KEPT = 1_000_000  # messages of one topic; past it the older half goes
LONGEST_WAIT_S = 600.0
_LOOK_EVERY_S = 0.01


class System:
    """Components under test. In a `with` block they run, and their exceptions are raised in the test."""

    def __init__(
        self,
        *components: type[Component],
        vehicle: Mapping[str, Any] | None = None,
        serve: Mapping[Service[Any, Any], Callable[[Any], Any]] | None = None,
        start: bool = True,
        **tables: Mapping[str, Any],
    ) -> None:
        """A class is named in lower case. `tables` are those of a deployment, whose `type` may be a class."""
        named: dict[str, dict[str, Any]] = {}
        for kind in components:
            if not is_subclass(kind, Component):
                raise TypeError(f"System takes subclasses of mrs.Component, not {kind!r}")
            if (name := kind.__name__.lower()) in named:
                raise TypeError(f'two classes are called {name}; name one, as in other={{"type": ...}}')
            named[name] = {"type": kind}
        for name, table in tables.items():
            if not isinstance(table, Mapping):
                example = f'{next(iter(named), "NAME")}={{"{name}": ...}}'
                raise TypeError(f"{name}: a keyword is a component's table; write {example}")
            if (
                "type" not in table
                and name not in named
                and (close := get_close_matches(name, named, 1, 0.8))
            ):
                raise InputError(f"there is no component '{name}'; did you mean '{close[0]}'?")
            named[name] = {**named.get(name, {}), **table}
        if serve:
            named["stand-in"] = {"type": _stand_in(serve)}
        listed = {
            name: table | {"type": name_of(table["type"])} if isinstance(table.get("type"), type) else table
            for name, table in named.items()
        }
        file = _as_toml({**(vehicle or {}), "components": listed})
        self._prepare(load_deployment(Path("test"), tables=file), start)

    @classmethod
    def from_file(
        cls,
        path: Path | str,
        *overrides: str,
        without: Collection[str] = (),
        drive: Path | str | None = None,
        start: bool = True,
    ) -> Self:
        """A deployment, as `--set` and `--drive` change it. It lacks hostcom, which would open ports."""
        tables = read_toml(source := find_deployment(Path(path)))
        present = tables.get("components", {})
        for name in set(without) - present.keys():
            raise InputError(f"{source}: it has no component '{name}'; {nearest(name, present)}")
        tables["components"] = {
            name: table
            for name, table in present.items()
            if name not in without and table.get("type", name) != "hostcom"
        }
        played = None if drive is None else playback(Path(drive))
        return cls.of(load_deployment(source, overrides, drive=played, tables=tables), start)

    @classmethod
    def of(cls, deployment: Deployment, start: bool = True) -> Self:
        """Of a deployment that has been loaded."""
        system = cls.__new__(cls)
        system._prepare(deployment, start)
        return system

    def _prepare(self, deployment: Deployment, start: bool) -> None:
        members = {name: replace(m, node=ONLY_NODE) for name, m in deployment.plan.members.items()}
        self.plan = InProcessPlan(**vars(replace(deployment.plan, members=members, nodes={})))
        self.deployment, self._starts = deployment._replace(plan=self.plan), start
        self._components: dict[str, Component] = {}
        self._running: dict[str, anyio.CancelScope] = {}
        self._published: dict[str, list[Any]] = {name: [] for name in self.plan.topics}
        self._errors: list[BaseException] = []
        self._step: anyio.CancelScope | None = None

    # Its life.

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mrs-")))
            self._loop = loop = FakeTimeLoop()
            stack.callback(loop.close)
            stack.callback(gc.unfreeze)  # a component that is ready freezes all objects
            loop.is_starting = self._is_starting
            loop.set_exception_handler(self._on_loop_error)
            self._host_task = loop.create_task(self._host())
            self._host_task.add_done_callback(lambda _: loop.stop())
            loop.run_forever()
            stack.callback(self._end)
            if self._starts:
                self.start(*self.plan.members)
                self.wait_until(lambda: not self._is_starting(), LONGEST_WAIT_S)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._stack.close()
        if kind is None and self._errors:
            raise self._errors[0]

    async def _host(self) -> None:
        """Be the launcher, and own every task."""
        self.clock, endpoints = FakeClock(), self.plan.endpoints(self.folder, ONLY_NODE)
        with Router(endpoints) as self._router, Bus(endpoints, LAUNCHER_ID) as self.bus:
            self.bus.keep_latched(self.plan.topics.values())
            self.bus.tap(self.plan.topics.values(), self._keep)
            self.bus.announce()
            self._requester, self.caller = Requester(self.bus), Caller(self.bus)
            async with anyio.create_task_group() as self.tasks:
                self._loop.stop()
                while True:
                    await self.clock.sleep(HEARTBEAT_S)
                    self._report_processes()

    def _report_processes(self) -> None:
        """sysman believes only the heartbeats of processes that a launcher has named."""
        pid = os.getpid()
        processes = {
            name: ProcessStatus(
                pid=pid if name in self._running else None,
                restarts=component.context.restarts,
                ended="shutdown" if component.state == "shutdown" and name not in self._running else None,
            )
            for name, component in self._components.items()
        }
        if processes:
            node = NodeStatus(node=ONLY_NODE, pid=pid, router=ProcessStatus(pid=pid), components=processes)
            self.bus.publish(topics.NODE, node)

    def _end(self) -> None:
        self._loop.call_soon(self.tasks.cancel_scope.cancel)
        while not self._host_task.done():
            self._loop.run_forever()
        self._loop.run_until_complete(self._loop.shutdown_asyncgens())
        self._host_task.result()

    def _is_starting(self) -> bool:
        return any(self._components[name].state == "initialize" for name in self._running)

    def _keep(self, name: str, message: object) -> None:
        if len(kept := self._published[name]) >= MAX_KEPT:
            del kept[: MAX_KEPT // 2]
        kept.append(message)

    def _on_loop_error(self, loop: asyncio.AbstractEventLoop, details: dict[str, Any]) -> None:
        if "handle" in details and "exception" in details:  # a listener runs as a callback of the loop
            self._fail(details["exception"])
        else:
            loop.default_exception_handler(details)

    def _fail(self, error: BaseException) -> None:
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        self._errors.append(error)
        if self._step:
            self._step.cancel()

    def run(self, work: Callable[[], Awaitable[T]]) -> T:
        """Run the loop until this is done, and all that follows from it at that instant."""
        __tracebackhide__ = True
        if not hasattr(self, "_loop") or self._loop.is_closed():
            raise RuntimeError("a System runs only within its `with` block")
        results: list[T] = []

        async def step() -> None:
            with anyio.CancelScope() as self._step:
                try:
                    results.append(await work())
                    await self.clock.settle()
                except Exception as error:
                    self._fail(error)
            self._loop.idlers.clear()
            self._loop.stop()

        self._loop.call_soon(self.tasks.start_soon, step)
        self._loop.run_forever()
        if self._host_task.done():
            self._host_task.result()
        if self._errors:
            error, self._errors = self._errors[0], []
            raise error
        return results[0]

    def do(self, action: Callable[[], object]) -> None:
        """The same for a plain function."""

        async def work() -> None:
            action()

        self.run(work)

    # Time.

    def now(self) -> float:
        """The components' clock, which starts at zero."""
        return self._loop.time()

    def advance(self, seconds: float) -> None:
        """Let so much time pass."""
        if not 0 <= seconds < math.inf:
            raise ValueError(f"time cannot advance by {seconds} s")
        self.run(lambda: self.clock.sleep(seconds))

    def wait_until(self, condition: Callable[[], object], timeout_s: float = 60.0) -> None:
        """Let time pass until `condition()` is true. Raises TimeoutError."""

        async def wait() -> None:
            deadline_s = self.now() + timeout_s
            while not condition():
                if self.now() >= deadline_s:
                    states = ", ".join(f"{name} is {each.state}" for name, each in self._components.items())
                    raise TimeoutError(f"it did not come to that within {timeout_s:g} s; {states}")
                await self.clock.sleep(_LOOK_EVERY_S)

        self.run(wait)

    def play(self, speed: float = math.inf) -> None:
        """Play the drive to its end. Components that are not running are not waited for."""
        if self.plan.drive is None:
            raise ValueError("there is nothing to play: give from_file a drive")
        self.run(
            lambda: Scheduler(self.plan, self.bus, self.clock, lambda n: n not in self._running).run(speed)
        )

    # Talking.

    def publish(self, topic: Topic[M] | str, *messages: M) -> None:
        """Send each in turn, and let the components deal with it. No time passes."""
        name = self._check_topic(topic)
        known = self.plan.topics[name] if isinstance(topic, str) else topic

        async def send() -> None:
            for message in messages:
                self.bus.publish(known, message)
                await self.clock.settle()

        self.run(send)

    def published(self, topic: Topic[M] | str) -> list[M]:
        """Every message on the topic so far. The list goes on growing, and may be cleared."""
        return self._published[self._check_topic(topic)]

    def _check_topic(self, topic: Topic[Any] | str) -> str:
        if not isinstance(topic, str | Topic):
            raise TypeError(f"give a Topic or its name first, not {type(topic).__name__}")
        name, known = topic if isinstance(topic, str) else topic.name, self.plan.topics
        if name not in known:
            raise ValueError(f"no component hears or publishes '{name}'; {nearest(name, known)}")
        return name

    def call(self, service: Service[Q, A] | str, request: Q, timeout_s: float = CALL_TIMEOUT_S) -> A:
        """The reply. Raises Refused with the server's reason, or TimeoutError."""
        if (name := service if isinstance(service, str) else service.name) not in self.plan.services:
            raise Refused(f"no component serves '{name}'")
        known = self.plan.services[name] if isinstance(service, str) else service
        return self.run(lambda: self.caller.call(known, request, timeout_s, recorded=True))

    def set(self, component: str, key: str, value: Any) -> None:
        """Change a Live setting, as `mrs param` does. Raises Refused."""
        request, service = ParameterRequest(changes={key: value}), parameters_of(self._named(component))
        self.run(lambda: self.caller.call(service, request, recorded=True))

    def send(self, command: Command, component: str) -> Reply:
        """The answer to a life-cycle command."""
        if command not in get_args(Command):
            raise ValueError(f"there is no command '{command}'; {nearest(command, get_args(Command))}")
        number = self.plan.members[self._named(component)].component_id
        return self.run(lambda: self._requester.request(number, command, CALL_TIMEOUT_S))

    # Components.

    def __getitem__(self, component: str) -> Any:
        """The object, since its last start."""
        return self._components[self._named(component)]

    def is_running(self, component: str) -> bool:
        """Whether it has been started, and has not ended."""
        return self._named(component) in self._running

    def _named(self, name: str) -> str:
        if not isinstance(name, str):
            raise TypeError(f"give a component's name, not {name!r}; {nearest('', self.plan.members)}")
        if name not in self.plan.members:
            raise ValueError(f"there is no component '{name}'; {nearest(name, self.plan.members)}")
        return name

    def start(self, *components: str) -> None:
        """Start these, or start them again with what a restart keeps. No time passes."""
        for name in map(self._named, components):
            if name in self._running:
                raise ValueError(f"{name} is running already")
            with blaming(f"components.{name}"):
                self.deployment.specs[name].kind.check(self.deployment.specs[name].config)
            before = self._components.get(name)
            kept: State = before.state if before and before.state in ("standby", "emergency") else "ready"
            self.launch(name, before.context.restarts + 1 if before else 0, kept)

    def kill(self, component: str) -> None:
        """End it at once, as a crash would. Unlike a real one, this runs its `finally` blocks."""
        if scope := self._running.get(self._named(component)):
            self.do(scope.cancel)

    def restart(self, component: str) -> None:
        """Kill it, start it again, and wait until it has initialized."""
        self.kill(component)
        self.start(component)
        self.wait_until(lambda: self[component].state != "initialize", LONGEST_WAIT_S)

    def launch(self, name: str, restarts: int = 0, state: State = "ready") -> None:
        """Start it as the launcher would after so many restarts."""
        spec, member = self.deployment.specs[name], self.plan.members[name]
        context = Context(self.plan, member, self.folder, restarts, state)

        def create(*arguments: Any) -> Component:
            self._components[name] = spec.kind(*arguments)
            return self._components[name]

        async def run() -> None:
            if name in self._components:
                self._move(member.component_id)
            try:
                with anyio.CancelScope() as self._running[name]:
                    await run_component(create, spec.config, context, self.clock)  # type: ignore[arg-type]
            except Exception as error:
                self._fail(error)
            finally:
                del self._running[name]

        self.do(lambda: self.tasks.start_soon(run))
        self.do(self._report_processes)

    def _move(self, component_id: int) -> None:
        """Give it a new address, and connect all to that: over `inproc://`, ZeroMQ never reconnects."""
        del self.plan.addresses[component_id]
        address = self.plan.addresses[component_id]
        self._router.connect(address)
        for bus in (self.bus, *(self._components[name].bus for name in self._running)):
            bus.inbox.add_publisher(address)


def _stand_in(handlers: Mapping[Service[Any, Any], Callable[[Any], Any]]) -> type[Component]:
    class StandIn(Component):
        services = tuple(handlers)

        async def run(self) -> None:
            async with anyio.create_task_group() as tasks:
                for service in handlers:
                    tasks.start_soon(self._serve, service)

        async def _serve(self, service: Service[Any, Any]) -> None:
            async def answer(request: Any) -> Any:
                return handlers[service](request)

            await self.serve(service, answer)

    return StandIn


def _as_toml(value: Any) -> Any:
    """As a deployment file would hold it, which has neither paths nor None."""
    if isinstance(value, Mapping):
        return {key: _as_toml(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_as_toml(item) for item in value]
    return str(value) if isinstance(value, Path) else value
