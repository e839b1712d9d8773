"""Access control and management, mapped to the filter's life cycle.

JAUS puts a component in standby when its controller leaves. Here that would take position away from every
other consumer, so only an explicit Standby does.
"""

from collections.abc import Callable

from mrs.gateways.jaus.framing import ALL, Id, Peer
from mrs.gateways.jaus.messages import RA, SAE, Fields, JausMessage
from mrs_messages import Command, State

TIMEOUT_S = 10
"""An SAE controller must repeat its RequestControl within this time. RA has no such rule."""
MAX_EMERGENCIES = 64
_NOT_BY_JAUS: Id = ()
"""Stands for whoever else set an emergency, so that no client can clear it."""

ACCEPTED, NOT_AVAILABLE, INSUFFICIENT_AUTHORITY = 0, 1, 2
RELEASED = 0
STATUS: dict[State, int] = {
    "initialize": 0,
    "ready": 1,
    "standby": 2,
    "shutdown": 3,
    "failure": 4,
    "emergency": 5,
}
COMMANDS: dict[str, Command] = {
    "Standby": "standby",
    "Resume": "resume",
    "Reset": "reset",
    "Shutdown": "shutdown",
}
MESSAGES = (*COMMANDS, "RequestControl", "ReleaseControl", "SetAuthority", "SetEmergency", "ClearEmergency")


class Control:
    """Who controls the filter. Both sensors are views of that one filter, so they share a controller."""

    def __init__(
        self,
        enabled: bool,
        send: Callable[[Peer, JausMessage], None],
        command: Callable[[Peer, Command], None],
    ) -> None:
        self._enabled, self._send, self._command = enabled, send, command
        self.state: State = "initialize"
        self.controller: Peer | None = None
        self.default_authority = 0
        self.refused = 0
        self.expires_s = float("inf")
        self._authority = 0
        self._emergencies: set[Id] = set()

    def observe(self, state: State) -> None:
        """Take note of the filter's state, whoever changed it."""
        if state in ("ready", "standby"):
            self._emergencies.clear()
        elif state == "emergency" and not self._in_emergency:
            self._emergencies.add(_NOT_BY_JAUS)
        elif state in ("failure", "shutdown"):
            self._release()
        self.state = state

    def tick(self, now_s: float) -> None:
        if now_s >= self.expires_s:
            if self._in_emergency:
                self.expires_s = now_s + TIMEOUT_S
            else:
                self._release()

    def report(self, asker: Peer, _query: Fields) -> Fields:
        """The fields of ReportControl."""
        subsystem, node, component, instance = (
            (*self.controller.id, 1)[:4] if self.controller else (0, 0, 0, 0)
        )
        if asker.dialect is RA:  # where an SAE subsystem may not fit
            subsystem = min(subsystem, ALL)
        ids = {"subsystem": subsystem, "node": node, "component": component, "instance": instance}
        return ids | {"authority": self._authority}

    def receive(self, peer: Peer, message: JausMessage, now_s: float) -> None:
        """Act on one of MESSAGES."""
        if message.name == "RequestControl":
            self._request(peer, message.fields["authority"], now_s)
        elif message.name == "ReleaseControl":
            self._give_up(peer)
        elif not self._enabled:
            self.refused += 1
        elif message.name == "SetEmergency":
            if len(self._emergencies) < MAX_EMERGENCIES:
                self._emergencies.add(peer.id)
            self._command(peer, "emergency")
        elif message.name == "ClearEmergency":
            if self._emergencies == {peer.id}:
                self._command(peer, "clear-emergency")
            self._emergencies.discard(peer.id)
        elif self._in_emergency or not self._may_command(peer):
            self.refused += 1
        elif message.name == "SetAuthority":
            if message.fields["authority"] <= self._authority:
                self.default_authority = message.fields["authority"]
        else:
            self._command(peer, COMMANDS[message.name])
            if message.name in ("Reset", "Shutdown"):
                self._release()

    @property
    def _in_emergency(self) -> bool:
        return self.state == "emergency" or bool(self._emergencies)

    def _controls(self, peer: Peer) -> bool:
        return self.controller is not None and self.controller.id == peer.id

    def _may_command(self, peer: Peer) -> bool:
        # In RA, a component that nobody controls obeys anyone.
        return self._controls(peer) or (peer.dialect is RA and self.controller is None)

    def _request(self, peer: Peer, authority: int, now_s: float) -> None:
        if not self._enabled or self._in_emergency or self.state not in ("ready", "standby"):
            answer = NOT_AVAILABLE
            self.refused += not self._enabled
        elif authority < self.default_authority and self._controls(peer):
            self._release()
            return
        elif authority < self.default_authority or (
            self.controller and not self._controls(peer) and authority <= self._authority
        ):
            answer = INSUFFICIENT_AUTHORITY
        else:
            if not self._controls(peer):
                self._release()
            self.controller, self._authority, answer = peer, authority, ACCEPTED
            self.expires_s = now_s + TIMEOUT_S if peer.dialect is SAE else float("inf")
        self._send(peer, JausMessage("ConfirmControl", {"response_code": answer}))

    def _give_up(self, peer: Peer) -> None:
        if self.controller is None:
            self._send(peer, JausMessage("RejectControl", {"response_code": RELEASED}))
        elif self._in_emergency:
            self._send(peer, JausMessage("RejectControl", {"response_code": NOT_AVAILABLE}))
        elif self._controls(peer):
            self.controller = peer  # answer where it is now
            self._release()

    def _release(self) -> None:
        if self.controller:
            self._send(self.controller, JausMessage("RejectControl", {"response_code": RELEASED}))
        self.controller, self._authority, self.expires_s = None, 0, float("inf")
