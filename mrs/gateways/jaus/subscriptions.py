"""Events, and RA's service connections: queries that are answered again and again."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from mrs.gateways.jaus.framing import Peer
from mrs.gateways.jaus.messages import REPORT_OFFSET, SAE, U16, Fields, JausMessage, MalformedError
from mrs.gateways.jaus.settings import JausSettings

ABANDONED_S = 60.0
"""UDP does not say when a client has gone. One silent this long gives way when the table is full."""

MESSAGES = (
    "CreateEvent",
    "UpdateEvent",
    "CancelEvent",
    "CreateServiceConnection",
    "ActivateServiceConnection",
    "SuspendServiceConnection",
    "TerminateServiceConnection",
)
_PERIODIC, _ON_CHANGE = 0, 1


class _Cause(NamedTuple):
    """Why a request is refused: the response code of each kind of answer, and words for SAE's."""

    sae_event: int
    ra_event: int
    connection: int
    words: str


_FULL = _Cause(3, 3, 4, "too many subscriptions")
_INVALID = _Cause(4, 4, 5, "needs a rate above 0, or an event on every change")
_UNSUPPORTED = _Cause(5, 5, 6, "that message is not supported")
_UNKNOWN = _Cause(6, 4, 5, "no such event")


class _RefusedError(Exception):
    def __init__(self, cause: _Cause) -> None:
        self.cause = cause


@dataclass
class JausSubscription:
    peer: Peer
    query: JausMessage
    rate_hz: float
    due_s: float
    heard_s: float
    on_change: bool = False
    is_connection: bool = False
    id: int = 0
    sequence: int = 0
    suspended: bool = False
    last: JausMessage | None = None

    @property
    def report_code(self) -> int:
        return self.peer.dialect.codes[self.query.name] + REPORT_OFFSET

    def wrap(self, report: JausMessage) -> JausMessage:
        """The message that carries a report to this subscriber."""
        if self.is_connection:
            return report
        payload = self.peer.dialect.encode(report)
        fields = {"event_id": self.id, "event_sequence": self.sequence % 256, "code": self.report_code}
        return JausMessage("Event", fields | {"report": payload if self.peer.dialect is SAE else payload[2:]})


class Subscriptions:
    """A table that is limited in size and rate. Asking again for the same thing replaces it."""

    def __init__(self, settings: JausSettings, can_answer: Callable[[str], bool]) -> None:
        self._settings, self._can_answer = settings, can_answer
        self._table: dict[int, JausSubscription] = {}

    def __len__(self) -> int:
        return len(self._table)

    @property
    def next_due_s(self) -> float:
        return min((s.due_s for s in self._table.values() if not s.suspended), default=float("inf"))

    def due(self, now_s: float) -> Iterator[JausSubscription]:
        for subscription in self._table.values():
            if subscription.due_s <= now_s and not subscription.suspended:
                period_s = 1 / subscription.rate_hz
                subscription.due_s += period_s
                if subscription.due_s <= now_s:  # after a stall, no burst
                    subscription.due_s = now_s + period_s
                yield subscription

    def heard(self, peer: Peer, now_s: float) -> None:
        for subscription in self._table.values():
            if subscription.peer.address == peer.address:
                subscription.heard_s = now_s

    def receive(self, peer: Peer, message: JausMessage, now_s: float) -> JausMessage | None:
        """Act on one of MESSAGES, and return the answer if it has one."""
        if message.name == "CreateServiceConnection":
            return self._connect(peer, message.fields, now_s)
        if message.name.endswith("ServiceConnection"):
            self._change_connection(peer, message)
            return None
        return self._answer_event_request(peer, message, now_s)

    def _change_connection(self, peer: Peer, message: JausMessage) -> None:
        number, code = message.fields["connection_id"], message.fields["code"]
        for found in self._of(peer, is_connection=True, number=number, code=code):
            found.suspended = message.name == "SuspendServiceConnection"
            if message.name == "TerminateServiceConnection":
                del self._table[found.id]

    def _answer_event_request(self, peer: Peer, message: JausMessage, now_s: float) -> JausMessage:
        answer = {"request_id": message.fields["request_id"], "code": message.fields.get("code", 0)}
        try:
            if message.name == "CancelEvent":
                event = self._cancel(peer, message.fields)
            else:
                event = self._event(peer, message, now_s)
        except _RefusedError as refusal:
            cause = refusal.cause
            if peer.dialect is SAE:
                answer |= {"response_code": cause.sae_event, "error_message": cause.words}
                return JausMessage("RejectEventRequest", answer)
            answer |= {"response_code": cause.ra_event, "event_id": 0}
            return JausMessage("ConfirmEventRequest", answer)
        granted = {"code": event.report_code, "event_id": event.id, "rate_hz": event.rate_hz}
        return JausMessage("ConfirmEventRequest", answer | granted | {"response_code": 0})

    def _connect(self, peer: Peer, fields: Fields, now_s: float) -> JausMessage:
        answer = {"code": fields["code"], "connection_id": 0, "rate_hz": 0.0, "response_code": 0}
        try:
            query = self._ra_query(peer, fields["code"], U16.write(fields["presence_vector"] & 0xFFFF))
            made = self._add(
                JausSubscription(peer, query, fields["rate_hz"], now_s, now_s, is_connection=True)
            )
            answer |= {"connection_id": made.id, "rate_hz": made.rate_hz}
        except _RefusedError as refusal:
            answer["response_code"] = refusal.cause.connection
        return JausMessage("ConfirmServiceConnection", answer)

    def _event(self, peer: Peer, message: JausMessage, now_s: float) -> JausSubscription:
        fields = message.fields
        if peer.dialect is SAE:
            query = self._query(peer, fields["query"])
        else:
            query = self._ra_query(peer, fields["code"], fields.get("query", b"\xff\xff"))
        if fields["event_type"] not in (_PERIODIC, _ON_CHANGE):
            raise _RefusedError(_INVALID)
        least_hz: float = fields.get("minimum_rate_hz", 0.0)
        if least_hz > self._settings.jaus_max_rate_hz + 0.01:  # rates travel in steps of 0.017 Hz
            raise _RefusedError(_INVALID)
        on_change = fields["event_type"] == _ON_CHANGE
        rate_hz: float = self._settings.jaus_max_rate_hz if on_change else fields.get("rate_hz", least_hz)
        event = JausSubscription(peer, query, rate_hz, now_s, now_s, on_change=on_change)
        if message.name == "CreateEvent":
            return self._add(event)
        if not (old := self._of(peer, number=fields["event_id"])):
            raise _RefusedError(_UNKNOWN)
        return self._add(event, old[0])

    def _cancel(self, peer: Peer, fields: Fields) -> JausSubscription:
        found = self._of(peer, number=fields.get("event_id"), code=fields.get("code"))
        if not found:
            raise _RefusedError(_UNKNOWN)
        for event in found:
            del self._table[event.id]
        return found[0]

    def _ra_query(self, peer: Peer, report_code: int, body: bytes) -> JausMessage:
        return self._query(peer, U16.write((report_code - REPORT_OFFSET) % 65536) + body)

    def _query(self, peer: Peer, payload: bytes) -> JausMessage:
        try:
            query = peer.dialect.decode(payload)
        except MalformedError:
            raise _RefusedError(_UNSUPPORTED) from None
        if not self._can_answer(query.name):
            raise _RefusedError(_UNSUPPORTED)
        return query

    def _of(
        self, peer: Peer, *, is_connection: bool = False, number: int | None = None, code: int | None = None
    ) -> list[JausSubscription]:
        """A client's events, or its connections. It keeps them when it comes back on another port."""
        return [
            s
            for s in self._table.values()
            if (s.peer.id, s.peer.address[0], s.is_connection) == (peer.id, peer.address[0], is_connection)
            and number in (None, s.id)
            and code in (None, s.report_code)
        ]

    def _add(self, new: JausSubscription, old: JausSubscription | None = None) -> JausSubscription:
        if new.rate_hz <= 0:
            raise _RefusedError(_INVALID)
        new.rate_hz = min(new.rate_hz, self._settings.jaus_max_rate_hz)
        alike = self._of(new.peer, is_connection=new.is_connection, code=new.report_code)
        old = old or next((s for s in alike if (s.query, s.on_change) == (new.query, new.on_change)), None)
        if old:
            new.id, new.sequence = old.id, old.sequence
        else:
            self._make_room(new.heard_s)
            new.id = next(number for number in itertools.count() if number not in self._table)
        self._table[new.id] = new
        return new

    def _make_room(self, now_s: float) -> None:
        if len(self._table) >= self._settings.jaus_max_subscriptions:
            oldest = min(self._table.values(), key=lambda s: s.heard_s, default=None)
            if oldest is None or now_s - oldest.heard_s < ABANDONED_S:
                raise _RefusedError(_FULL)
            del self._table[oldest.id]
