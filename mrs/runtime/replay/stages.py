"""The order in which components work through each window of a replay."""

from collections.abc import Collection, Iterable

from mrs.runtime.plan import Member
from mrs_messages import topics
from mrs_messages.system import Stage

_PLUMBING = {topic.name for topic in topics.PLUMBING}


def stages(players: Collection[Member], others: Iterable[Member]) -> tuple[Stage, ...]:
    """The players, and those of the others that they feed, each after all that feed it.

    A loop is cut before the member that hears the most played topics. What goes back is not in lockstep.
    """
    waiting, ordered = list(others), list(players)
    played = {name for player in players for name in _sent(player)}
    fed = _downstream(players, waiting)
    waiting = [member for member in waiting if member in fed]
    below = {member: _downstream([member], waiting) for member in waiting}
    while waiting:
        free = [m for m in waiting if all(o in below[m] for o in waiting if m in below[o])]
        ordered.append(first := max(free, key=lambda member: len(member.subscribes & played)))
        waiting.remove(first)
    return tuple(
        Stage(name=m.name, component_id=m.component_id, is_player=m.is_player, topics=sorted(_sent(m)))
        for m in ordered
    )


def _sent(member: Member) -> frozenset[str]:
    """Only a player's calls are made again; others publish theirs for the record."""
    return member.publishes - _PLUMBING - (set() if member.is_player else {topics.CALL.name})


def _downstream(sources: Iterable[Member], others: list[Member]) -> set[Member]:
    found: set[Member] = set()
    pending = list(sources)
    while pending:
        sent = _sent(pending.pop())
        fed = {m for m in others if m.subscribes & sent or (m.serves and topics.CALL.name in sent)} - found
        found |= fed
        pending += fed
    return found
