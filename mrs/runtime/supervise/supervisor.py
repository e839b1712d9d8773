"""The half of sysman that restarts things.

It lives in each computer's launcher, so that it can restart the sysman component too, and goes on working
when the computer is cut off from the others.
"""

import logging
import os
import socket
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path

import anyio

from mrs.bus.addresses import Address
from mrs.bus.bus import Bus
from mrs.bus.requests import answer_requests
from mrs.bus.router import Router
from mrs.runtime.clock import Clock
from mrs.runtime.deploy.loader import Deployment
from mrs.runtime.lifecycle import HEARTBEAT_S, refusal
from mrs.runtime.plan import Context, Member
from mrs.runtime.supervise.executor import execute
from mrs.runtime.supervise.process import SupervisedProcess, Work
from mrs_messages import Heartbeat, Reply, State, topics
from mrs_messages.system import NodeStatus, ProcessStatus, Request

_STARTING_S = 60.0  # how long a process may be silent before it has first been ready

_log = logging.getLogger(__name__)


class Supervisor:
    """Runs one computer's router and components, and ends those whose heartbeat stops."""

    def __init__(self, deployment: Deployment, node: str, folder: Path, bus: Bus, clock: Clock) -> None:
        self._deployment, self._plan, self._specs = deployment, deployment.plan, deployment.specs
        self._node, self._folder, self._bus, self._clock = node, folder, bus, clock
        self._members = {member.name: member for member in self._plan.on(node)}
        self.heartbeats: dict[str, Heartbeat] = {}
        self.all_ended = anyio.Event()
        self._states: dict[str, State] = dict.fromkeys(self._members, "ready")
        self._silent_ticks: Counter[SupervisedProcess] = Counter()
        self._announced = False
        self._router = SupervisedProcess("router", folder, self._router_work, self._on_change, clock)
        self._processes = {
            name: SupervisedProcess(name, folder, partial(self._component_work, name), self._on_change, clock)
            for name in dict.fromkeys(member.process for member in self._members.values())
        }

    def _router_work(self, _restarts: int) -> Work:
        others = {name: Address.parse(node.address) for name, node in self._plan.nodes.items()}
        own = others.pop(self._node, None)
        endpoints = self._plan.endpoints(self._folder, self._node)
        return Router(endpoints, own, tuple(others.values()), self._deployment.keys).run

    def _component_work(self, process: str, restarts: int) -> Work:
        components = []
        for name, member in self._members.items():
            if member.process == process and (state := self._states[name]) != "shutdown":
                spec, context = self._specs[name], Context(self._plan, member, self._folder, restarts, state)
                components.append((spec.kind, spec.config, context))
        return partial(execute, components)

    def status(self, name: str) -> ProcessStatus:
        """A component's process; in a shared one, it may have shut down alone."""
        status = self._processes[self._members[name].process].status()
        return status.model_copy(update={"ended": "shutdown"}) if self._states[name] == "shutdown" else status

    def has_ended(self, name: str) -> bool:
        return name in self._members and self.status(name).ended is not None

    @property
    def failed(self) -> bool:
        return any(process.ended == "failure" for process in (self._router, *self._processes.values()))

    async def run(self) -> None:
        self._bus.tap([topics.HEARTBEAT], self._on_heartbeat)
        self._bus.tap([topics.NODE], self._on_node)
        answer_requests(self._bus, self._answer)
        async with anyio.create_task_group() as tasks:
            for process in (self._router, *self._processes.values()):
                tasks.start_soon(process.run)
            while True:
                self._publish()
                notify_systemd("WATCHDOG=1")
                await self._clock.sleep(HEARTBEAT_S)
                self._kill_hung()

    def _publish(self) -> None:
        components = {name: self.status(name) for name in self._members}
        status = NodeStatus(
            node=self._node, pid=os.getpid(), router=self._router.status(), components=components
        )
        self._bus.publish(topics.NODE, status)

    def _on_change(self) -> None:
        self._publish()
        if self._router.ended or (self._processes and all(p.ended for p in self._processes.values())):
            self.all_ended.set()

    def _kill_hung(self) -> None:
        # Silence is counted in ticks, not seconds: a pause of the whole computer blames nobody.
        for process in (self._router, *self._processes.values()):
            self._silent_ticks[process] += 1
            limit_s = _STARTING_S if process.ready_since_s is None else self._deployment.hang_s
            if process.pid is None:
                self._silent_ticks[process] = 0
            elif self._silent_ticks[process] * HEARTBEAT_S >= limit_s:
                _log.warning("sysman: %s has not been heard for %g s", process.name, limit_s)
                self._silent_ticks[process] = 0
                process.kill()

    def _heard(self, process: SupervisedProcess, *, ready: bool) -> None:
        self._silent_ticks[process] = 0
        if ready and process.ready_since_s is None:
            process.ready_since_s = self._clock.now()

    def _on_node(self, _: str, status: NodeStatus) -> None:
        if status.node == self._node and status.router.pid == self._router.pid:
            self._heard(self._router, ready=True)  # our own status has come back through it

    def _on_heartbeat(self, _: str, beat: Heartbeat) -> None:
        member = self._members.get(beat.name)
        if member is None or beat.pid != (process := self._processes[member.process]).pid:
            return
        self.heartbeats[beat.name] = beat
        if beat.state != "initialize":
            self._states[beat.name] = beat.state
        sharing = [m.name for m in self._members.values() if m.process == member.process]
        process.leaving = all(self._states[name] == "shutdown" for name in sharing)
        self._heard(process, ready=all(map(self._is_up, sharing)))
        if not self._announced and all(map(self._is_up, self._members)):
            self._announced = True
            _log.info("sysman: ready: %s", ", ".join(n for n in self._members if not self.has_ended(n)))
            notify_systemd("READY=1")

    def _is_up(self, name: str) -> bool:
        beat, status = self.heartbeats.get(name), self.status(name)
        return bool(status.ended) or (
            beat is not None and beat.pid == status.pid and beat.state != "initialize"
        )

    def _answer(self, request: Request) -> Reply | None:
        """Answer for components that have ended."""
        member = next((m for m in self._members.values() if m.component_id == request.to), None)
        if member is None or (ended := self.status(member.name).ended) is None:
            return None
        if request.command == "reset":
            self._revive(member)
            return Reply(state="initialize")
        if request.command in ("query-status", "shutdown"):
            return Reply(state=ended)
        return refusal(member.name, ended, request.command)

    def _revive(self, member: Member) -> None:
        process = self._processes[member.process]
        self._states[member.name] = "ready"
        if process.ended:
            process.revive()
        else:
            process.leaving = False
            process.kill()


def notify_systemd(message: str) -> None:
    """Readiness and watchdog messages for `Type=notify`. Does nothing unless systemd started this process."""
    if path := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender, suppress(OSError):
            sender.sendto(message.encode(), socket.MSG_DONTWAIT, "\0" + path[1:] if path[0] == "@" else path)
