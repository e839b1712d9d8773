"""A JAUS node with no socket: datagrams and the time go in, datagrams and commands come out."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from mrs.gateways.jaus import control, framing, sensors, subscriptions
from mrs.gateways.jaus.discovery import Discovery
from mrs.gateways.jaus.framing import GLOBAL_POSE, NODE_MANAGER, VELOCITY_STATE, Packet, Peer, SocketAddress
from mrs.gateways.jaus.messages import RA, SAE, Fields, JausMessage, MalformedError
from mrs.gateways.jaus.settings import JausSettings
from mrs.gateways.latest import Latest
from mrs_messages import Command

MAX_PACKETS_A_SECOND = 500
"""From one address."""
MAX_SENDERS_A_SECOND = 256

_SENSORS = {"QueryGlobalPose": sensors.global_pose, "QueryVelocityState": sensors.velocity_state}


class Service:
    """Components 38 and 42, and for RA the node manager, 1."""

    def __init__(
        self,
        settings: JausSettings,
        transmit: Callable[[bytes, SocketAddress], None],
        command: Callable[[Peer, Command], None],
        first_sequence: int = 0,
    ) -> None:
        self._settings, self._transmit = settings, transmit
        self.latest = Latest()
        self.control = control.Control(settings.jaus_commands, self._send, command)
        self._discovery = Discovery(settings)
        self._reports: dict[str, Callable[[Peer, Fields], Fields]] = {
            "QueryHeartbeatPulse": lambda *_: {},
            "QueryStatus": self._status,
            "QueryControl": self.control.report,
            "QueryAuthority": lambda *_: {"authority": self.control.default_authority},
            "QueryTimeout": lambda *_: {"timeout_s": control.TIMEOUT_S},
            "QueryIdentification": self._discovery.identification,
            "QueryConfiguration": self._discovery.configuration,
            "QueryServices": self._discovery.services,
        }
        self.subscriptions = subscriptions.Subscriptions(settings, self._can_answer)
        self.received = self.dropped = 0
        self._joiner = framing.Joiner()
        self._sequences = dict.fromkeys((NODE_MANAGER, GLOBAL_POSE, VELOCITY_STATE), first_sequence)
        self._second = 0
        self._packets_this_second: Counter[SocketAddress] = Counter()
        self._greeted_this_second: set[SocketAddress] = set()

    @property
    def next_due_s(self) -> float:
        """When `tick` next has something to do."""
        return min(self.subscriptions.next_due_s, self.control.expires_s)

    def tick(self, now_s: float) -> None:
        self.control.tick(now_s)
        for subscription in self.subscriptions.due(now_s):
            peer, query = subscription.peer, subscription.query
            if query.name in _SENSORS and self.control.state == "standby":
                continue
            report = self._answer(peer, query, now_s)
            if not (subscription.on_change and report == subscription.last):
                number = subscription.sequence % 65536 if subscription.is_connection else None
                self._send(peer, subscription.wrap(report), connection_sequence=number)
                subscription.sequence, subscription.last = subscription.sequence + 1, report

    def receive(self, datagram: bytes, address: SocketAddress, now_s: float) -> None:
        try:
            packets = framing.unpack(datagram)
        except MalformedError:
            self.dropped += 1
            return
        for packet in packets:
            components = self._addressed(packet)
            if not components or packet.ack_nak in (framing.ACK, framing.NAK):
                continue
            if self._within_limits(address, now_s):
                self._receive_packet(packet, address, components, now_s)
            else:
                self.dropped += 1

    def _within_limits(self, address: SocketAddress, now_s: float) -> bool:
        counts = self._packets_this_second
        if int(now_s) != self._second:
            self._second = int(now_s)
            counts.clear()
            self._greeted_this_second.clear()
        if address not in counts and len(counts) >= MAX_SENDERS_A_SECOND:
            return False
        counts[address] += 1
        return counts[address] <= MAX_PACKETS_A_SECOND

    def _addressed(self, packet: Packet) -> list[int]:
        """Those of our components that the packet is for."""
        subsystem, node, component, *instance = packet.destination
        own = self._settings.jaus_subsystem
        if packet.dialect is SAE:
            ours, reached = [GLOBAL_POSE, VELOCITY_STATE], subsystem in (own, framing.ALL_SAE_SUBSYSTEMS)
        else:
            ours = [NODE_MANAGER, GLOBAL_POSE, VELOCITY_STATE]
            reached = (
                own < framing.ALL and subsystem in (own, framing.ALL) and instance[0] in (1, framing.ALL)
            )
        reached = reached and node in (self._settings.jaus_node, framing.ALL)
        return [number for number in ours if reached and component in (number, framing.ALL)]

    def _receive_packet(
        self, packet: Packet, address: SocketAddress, components: list[int], now_s: float
    ) -> None:
        message, verdict = None, framing.ACK
        if whole := self._joiner.feed(packet, (address, packet.source)):
            try:
                message = packet.dialect.decode(whole.payload)
            except MalformedError:
                self.dropped, verdict = self.dropped + 1, framing.NAK
        peers = [Peer(address, packet.framing, packet.source, number) for number in components]
        if packet.ack_nak == framing.WANTS_ACK:
            code = b"" if packet.dialect is SAE else packet.payload[:2]
            answer = replace(packet, destination=packet.source, source=self._id(peers[0]), payload=code)
            self._transmit(
                framing.pack([replace(answer, ack_nak=verdict, data_flags=0, broadcast=0)]), address
            )
        if message:
            self.received += 1
            self.subscriptions.heard(peers[0], now_s)
            for peer in _responders(peers, message):
                self._handle(peer, message, now_s)

    def _handle(self, peer: Peer, message: JausMessage, now_s: float) -> None:
        if self._can_answer(message.name):
            self._send(peer, self._answer(peer, message, now_s))
        elif message.name in subscriptions.MESSAGES:
            if answer := self.subscriptions.receive(peer, message, now_s):
                self._send(peer, answer)
        elif message.name in control.MESSAGES and peer.component != NODE_MANAGER:
            self.control.receive(peer, message, now_s)
        elif message.name == "RegisterServices":
            self._discovery.register(peer, message.fields["services"])
        elif message.name == "ReportHeartbeatPulse" and peer.dialect is RA:
            self._greet(peer, message)

    def _greet(self, peer: Peer, pulse: JausMessage) -> None:
        """An RA node manager finds us by our pulse. One a second cannot start an echo."""
        if peer.address not in self._greeted_this_second:
            self._greeted_this_second.add(peer.address)
            self._send(peer, pulse)

    def _can_answer(self, name: str) -> bool:
        return name in _SENSORS or name in self._reports

    def _answer(self, peer: Peer, query: JausMessage, now_s: float) -> JausMessage:
        name = query.name.replace("Query", "Report")
        if query.name not in _SENSORS:
            return JausMessage(name, self._reports[query.name](peer, query.fields))
        report = None if self.control.state == "standby" else self.latest.fresh(now_s)
        known = _SENSORS[query.name](report) if report else {}
        masks, wanted = peer.dialect.layouts[name].masks, query.fields["presence_vector"]
        return JausMessage(name, {field: value for field, value in known.items() if masks[field] & wanted})

    def _status(self, peer: Peer, _query: Fields) -> Fields:
        state = "ready" if peer.component == NODE_MANAGER else self.control.state
        return {"status": control.STATUS[state], "reserved": 0, "secondary_status": 0}

    def _id(self, peer: Peer) -> framing.Id:
        own = self._settings.jaus_subsystem, self._settings.jaus_node, peer.component
        return own if peer.dialect is SAE else (*own, 1)

    def _send(self, peer: Peer, message: JausMessage, connection_sequence: int | None = None) -> None:
        sequence = connection_sequence
        if sequence is None:
            sequence = self._sequences[peer.component] = (self._sequences[peer.component] + 1) % 65536
        packet = Packet(
            peer.framing,
            destination=peer.id,
            source=self._id(peer),
            payload=peer.dialect.encode(message),
            sequence=sequence,
            priority=1 if peer.dialect is SAE else 6,  # each dialect's standard one
            service_connection=int(connection_sequence is not None),
        )
        self._transmit(framing.pack([packet]), peer.address)


def _responders(peers: list[Peer], message: JausMessage) -> list[Peer]:
    """Of the components that a broadcast reached, those that act on it."""
    about_a_component = message.name == "QueryIdentification" and message.fields["query_type"] == 4
    if len(peers) == 1 or about_a_component or message.name in ("QueryHeartbeatPulse", "QueryStatus"):
        return peers
    if message.name == "QueryServices" and peers[0].dialect is RA:
        return peers
    if message.name in ("QueryIdentification", "QueryConfiguration", "ReportHeartbeatPulse"):
        return peers[:1]
    owner = VELOCITY_STATE if message.name == "QueryVelocityState" else GLOBAL_POSE
    return [peer for peer in peers if peer.component == owner]
