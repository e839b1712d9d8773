"""A deployment's components, each with its class and checked config."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mrs.config.deployment import Placement
from mrs.errors import InputError, blaming
from mrs.runtime.component import Component, Topics
from mrs.runtime.deploy.discovery import find_component
from mrs_messages import topics


@dataclass(frozen=True)
class Part:
    placement: Placement
    kind: type[Component]
    config: Any
    subscribes: Topics
    publishes: Topics


def make_part(name: str, placement: Placement, source: Path) -> Part:
    key = f"components.{name}"
    with blaming(source, key):
        kind = find_component(placement.type or name, source.parent)
    config = kind.configure(placement.own_keys, source, key)
    with blaming(source, key):
        return Part(placement, kind, config, *kind.wiring(config))


def with_players(parts: dict[str, Part], recorded: Collection[str], source: Path) -> dict[str, Part]:
    """Put players of a drive in the place of the sensors, and add one for each other topic that is wanted."""
    measurements = {topic.name for topic in topics.MEASUREMENTS}
    unplayed = {name for name in recorded if name in topics.TOPICS} - {t.name for t in topics.PLUMBING}
    kept: dict[str, Part] = {}
    where = Placement()

    def add_player(name: str, names: list[str]) -> None:
        placement = Placement(
            **(where.model_dump(exclude=set(where.own_keys)) | {"type": "player"}), topics=names
        )
        kept[name] = make_part(name, placement, source)
        unplayed.difference_update(names)

    for name, part in parts.items():
        is_player = topics.PLAYED in part.publishes
        sent = [t.name for t in part.publishes if is_player or t.name in measurements]
        # A component that makes measurements out of others is no sensor. Sensors hear `gps` for its time.
        derived = any(t.name in measurements - {"gps"} or t is topics.POSITION for t in part.subscribes)
        if not sent or derived:
            kept[name] = part
        elif names := [topic for topic in sent if topic in unplayed]:
            where = part.placement
            add_player(name, names)
    where = Placement(node=where.node)
    heard = {topic.name for part in kept.values() for topic in part.subscribes}
    published = {topic.name for part in kept.values() for topic in part.publishes}
    for name in sorted(unplayed & heard - published):
        add_player(f"{name}-player" if name in kept else name, [name])
    if not any(topics.PLAYED in part.publishes for part in kept.values()):
        raise InputError(f"{source}: no component hears what the drive has: {', '.join(recorded)}")
    return kept
