"""Turns a deployment file into a checked plan, before anything starts."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from mrs.bus.addresses import Address
from mrs.bus.network import ServerKeys
from mrs.config.deployment import DeploymentFile, Placement
from mrs.config.settings import check
from mrs.config.toml import apply_overrides, merged, read_toml
from mrs.config.vehicle import Vehicle
from mrs.errors import InputError, blaming, nearest
from mrs.logs.folder import drive_topics, drive_vehicle, open_recording
from mrs.runtime.deploy.discovery import find_deployment
from mrs.runtime.deploy.parts import Part, make_part, with_players
from mrs.runtime.deploy.plan import LAUNCHER_ID, Member, Plan
from mrs_messages import Topic, topics

ONLY_NODE = "local"
_FIRST_FREE_ID = 128


@dataclass(frozen=True)
class Deployment:
    """The plan that all share, and what only the launcher needs."""

    plan: Plan
    parts: dict[str, Part]
    keys: ServerKeys | None
    hang_s: float

    @property
    def conducting_node(self) -> str | None:
        """In a replay, the computer of the first player."""
        return next((m.node for m in self.plan.members.values() if m.is_player), None)

    def choose_node(self, name: str | None) -> str:
        nodes = list(self.plan.nodes) or [ONLY_NODE]
        if name is None and len(nodes) > 1:
            raise InputError(
                f"{self.plan.source} has several nodes; pass --node with one of: {', '.join(nodes)}"
            )
        if name is not None and name not in nodes:
            raise InputError(f"{self.plan.source} has no node '{name}'; {nearest(name, nodes)}")
        return name or nodes[0]

    def check_here(self, node: str) -> None:
        """Raise InputError if that node's share could not start on this computer now."""
        if node in self.plan.nodes and (why := Address.parse(self.plan.nodes[node].address).why_not_free()):
            raise InputError(f"{self.plan.source}: nodes.{node}.address: {why}")
        for member in self.plan.on(node):
            with blaming(self.plan.source, f"components.{member.name}"):
                part = self.parts[member.name]
                part.kind.check(part.config)


def load_deployment(
    path: Path,
    overrides: Sequence[str] = (),
    *,
    drive: Path | None = None,
    listen: str | None = None,
    record: dict[str, Any] | None = None,
    node: str | None = None,
) -> Deployment:
    """`drive` replaces the sensors and the vehicle; `record` is the table of a recorder to add on `node`."""
    source = find_deployment(path)
    tables = read_toml(source)
    if drive is not None:
        others = {name: table for name, table in tables.items() if name not in Vehicle.model_fields}
        tables = merged(others, drive_vehicle(drive).model_dump(mode="json", exclude_none=True))
    apply_overrides(tables, overrides)
    file = check(DeploymentFile, tables, source)
    placements = dict(file.components)
    first = next(iter(file.nodes), ONLY_NODE)
    if listen is not None:
        here = [name for name, p in placements.items() if node in (None, p.node or first)]
        door = next((name for name in here if (placements[name].type or name) == "hostcom"), None)
        if door is None:
            raise InputError(
                f"{source}: --listen needs a hostcom component on this computer, and there is none"
            )
        placements[door] = Placement(**(placements[door].model_dump() | {"listen": listen}))
    if record is not None:
        name, where = (f"recorder-{node}", node) if node in file.nodes else ("recorder", None)
        placements[name] = Placement(type="recorder", node=where, process=name, **record)
    parts = {name: make_part(name, placement, source) for name, placement in placements.items()}
    if drive is not None:
        recording = open_recording(drive)
        parts = with_players(parts, recording.topics if recording else drive_topics(drive), source)
    members = _members(parts, file, source)
    players = [member for member in members.values() if member.is_player]
    plan = Plan(
        source=source,
        deployment_text=tomli_w.dumps(tables),
        vehicle=file.vehicle_tables,
        security=file.security,
        nodes=file.nodes,
        members=members,
        topic_table=_topic_table(parts, source),
        drive=drive and drive.absolute(),
        played=frozenset(name for player in players for name in player.publishes) - {"played"},
    )
    with blaming(source):
        keys = file.security.keys()
        for name, computer in file.nodes.items():
            file.security.check(f"nodes.{name}.address", Address.parse(computer.address))
    for name, part in parts.items():
        with blaming(source, f"components.{name}"):
            part.kind.check_plan(part.config, plan)
    return Deployment(plan, parts, keys, file.system.hang_s)


def _members(parts: dict[str, Part], file: DeploymentFile, source: Path) -> dict[str, Member]:
    nodes = list(file.nodes) or [ONLY_NODE]
    ids = _component_ids(parts, source)
    members = {}
    for name, part in parts.items():
        node = part.placement.node or nodes[0]
        if node not in nodes:
            raise InputError(
                f"{source}: components.{name}.node: [nodes] has no '{node}'; {nearest(node, nodes)}"
            )
        process = part.placement.process or file.system.process or name
        heard, sent = (frozenset(t.name for t in side) for side in (part.subscribes, part.publishes))
        members[name] = Member(name, ids[name], node, process, heard, sent)
    return members


def _component_ids(parts: dict[str, Part], source: Path) -> dict[str, int]:
    """The ID that its table names, else its class's if that is free, else the next from 128 up."""
    owners: dict[int, str] = {}
    for name, part in parts.items():
        if (wanted := part.placement.id) is not None and owners.setdefault(wanted, name) != name:
            raise InputError(f"{source}: components.{name}.id: {owners[wanted]} has the ID {wanted} already")
    for name, part in parts.items():
        if part.placement.id is None:
            choices = (part.kind.component_id, *range(_FIRST_FREE_ID, LAUNCHER_ID))
            owners[next(i for i in choices if i and i < LAUNCHER_ID and i not in owners)] = name
    return {name: number for number, name in owners.items()}


def _topic_table(parts: dict[str, Part], source: Path) -> dict[str, Topic[Any]]:
    table = dict(topics.TOPICS)
    for name, part in parts.items():
        for topic in (*part.subscribes, *part.publishes):
            if table.setdefault(topic.name, topic) != topic:
                raise InputError(
                    f"{source}: components.{name}: the topic '{topic.name}' is defined twice; "
                    f"elsewhere it carries {table[topic.name].type.__name__}"
                )
    return table
