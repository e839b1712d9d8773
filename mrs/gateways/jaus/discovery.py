"""What we tell a client that asks who is here, and which services each component has."""

from mrs.gateways.jaus.framing import ALL, GLOBAL_POSE, MAX_PAYLOAD_BYTES, NODE_MANAGER, VELOCITY_STATE, Peer
from mrs.gateways.jaus.messages import RA, SAE, Fields, JausMessage
from mrs.gateways.jaus.settings import JausSettings

MAX_COMPONENTS = 64
_NODE, _COMPONENT = 3, 4  # what a query is about; 2 is the subsystem
_NAMES = {NODE_MANAGER: "NodeManager", GLOBAL_POSE: "GlobalPoseSensor", VELOCITY_STATE: "VelocityStateSensor"}
_VEHICLE_TYPE, _NODE_TYPE, _COMPONENT_TYPE = 10001, 40001, 60001


def _services(sensor: str, *core: str) -> list[Fields]:
    return [
        *({"uri": f"urn:jaus:jss:core:{name}", "major": 1, "minor": 1} for name in core),
        {"uri": f"urn:jaus:jss:mobility:{sensor}", "major": 1, "minor": 0},
    ]


_CORE = "Transport", "Events", "AccessControl", "Management", "Liveness", "Discovery"
_SAE_SERVICES = {
    GLOBAL_POSE: _services("GlobalPoseSensor", *_CORE),
    VELOCITY_STATE: _services("VelocityStateSensor", "Transport", "Events", "Liveness"),
}


class Discovery:
    """Our own components, and those of our subsystem that have registered with us."""

    def __init__(self, settings: JausSettings) -> None:
        self._settings = settings
        self._known = {(settings.jaus_node, number): found for number, found in _SAE_SERVICES.items()}

    def register(self, peer: Peer, services: list[Fields]) -> None:
        """Remember a component's services, for as long as all of them fit one packet."""
        subsystem, node, component = peer.id
        own = node == self._settings.jaus_node and component in _SAE_SERVICES
        if subsystem != self._settings.jaus_subsystem or own:
            return
        before = self._known
        self._known = before | {(node, component): services}
        everything = self._sae_services([{"node": ALL, "components": [ALL]}])
        if (
            len(self._known) > MAX_COMPONENTS
            or len(SAE.encode(JausMessage("ReportServices", everything))) > MAX_PAYLOAD_BYTES
        ):
            self._known = before

    def identification(self, peer: Peer, query: Fields) -> Fields:
        level, name, kind = query["query_type"], self._settings.jaus_name, _VEHICLE_TYPE
        if level == _NODE:
            kind = _NODE_TYPE
        elif level == _COMPONENT:
            name, kind = _NAMES[peer.component], _COMPONENT_TYPE if peer.dialect is SAE else 0
        return {"query_type": level, "authority": 0, "type": kind, "identification": name}

    def configuration(self, peer: Peer, query: Fields) -> Fields:
        own = self._settings.jaus_node
        if peer.dialect is RA:
            return {"nodes": [{"node": own, "components": [{"component": c, "instance": 1} for c in _NAMES]}]}
        return self._sae_services(
            [{"node": own if query["query_type"] == _NODE else ALL, "components": [ALL]}]
        )

    def services(self, peer: Peer, query: Fields) -> Fields:
        return self._sae_services(query["nodes"]) if peer.dialect is SAE else _ra_services(peer.component)

    def _sae_services(self, wanted: list[Fields]) -> Fields:
        nodes: dict[int, list[Fields]] = {}
        for (node, component), services in sorted(self._known.items()):
            if any(w["node"] in (node, ALL) and {component, ALL} & set(w["components"]) for w in wanted):
                nodes.setdefault(node, []).append(
                    {"component": component, "instance": 0, "services": services}
                )
        return {"nodes": [{"node": node, "components": found} for node, found in nodes.items()]}


def _ra_services(component: int) -> Fields:
    def listed(names: list[str], vector: int) -> list[Fields]:
        return [{"code": RA.codes[name], "presence_vector": vector} for name in names]

    core = [name for name in RA.codes if not name.endswith(("Pose", "VelocityState"))]
    outputs = [name for name in core if name.startswith(("Report", "Confirm", "Reject", "Event"))]
    inputs = [name for name in core if name not in outputs]
    services = [{"type": 0, "inputs": listed(inputs, 0), "outputs": listed(outputs, 0)}]
    if component != NODE_MANAGER:
        subject = _NAMES[component].removesuffix("Sensor")
        inputs_and_outputs = {
            "inputs": listed([f"Query{subject}"], 0x1FF),
            "outputs": listed([f"Report{subject}"], 0x1FF),
        }
        services.append({"type": component, **inputs_and_outputs})
    return {"services": services}
