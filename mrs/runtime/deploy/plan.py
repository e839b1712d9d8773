"""A checked deployment, in the form that the launcher hands to each process."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mrs.bus.endpoints import Endpoints
from mrs.config.network import Node, Security
from mrs.config.vehicle import Vehicle
from mrs_messages import State, Topic, topics

LAUNCHER_ID = 254


@dataclass(frozen=True)
class Member:
    """One component of a deployment, as far as the others need to know it."""

    name: str
    component_id: int
    node: str
    process: str
    subscribes: frozenset[str]
    publishes: frozenset[str]

    @property
    def is_player(self) -> bool:
        return topics.PLAYED.name in self.publishes


@dataclass(frozen=True)
class Plan:
    """What every component may know of its deployment."""

    source: Path
    deployment_text: str
    vehicle: Vehicle
    security: Security
    nodes: dict[str, Node]
    members: dict[str, Member]
    topic_table: dict[str, Topic[Any]]
    drive: Path | None = None
    played: frozenset[str] = frozenset()

    def on(self, node: str) -> list[Member]:
        return [member for member in self.members.values() if member.node == node]

    def endpoints(self, folder: Path, node: str) -> Endpoints:
        return Endpoints(folder, (LAUNCHER_ID, *(member.component_id for member in self.on(node))))


@dataclass(frozen=True)
class Context:
    """A component's place in a running system. `folder` is private, and lasts as long as the run."""

    plan: Plan
    member: Member
    folder: Path
    restarts: int = 0
    state: State = "ready"
    """The state to go into once initialized: a restart keeps a standby or an emergency."""

    @property
    def deployment_text(self) -> str:
        """The deployment as TOML, with the command line's changes."""
        return self.plan.deployment_text

    def topics(self) -> dict[str, Topic[Any]]:
        """The built-in topics, and those of the deployment's own components."""
        return self.plan.topic_table
