"""The states of a component, and the commands that move it between them."""

from mrs_messages import Command, State

NEXT: dict[Command, dict[State, State]] = {
    "standby": {"ready": "standby", "standby": "standby"},
    "resume": {"ready": "ready", "standby": "ready"},
    "reset": {"ready": "ready", "standby": "ready"},
    "emergency": {"ready": "emergency", "standby": "emergency", "emergency": "emergency"},
    "clear-emergency": {"ready": "ready", "standby": "standby", "emergency": "standby"},
    "shutdown": dict.fromkeys(("initialize", "ready", "standby", "emergency", "shutdown"), "shutdown"),
}

_WAY_OUT: dict[State, str] = {
    "initialize": "wait until it is ready",
    "emergency": "send clear-emergency first",
    "failure": "send reset to start it again",
    "shutdown": "send reset to start it again",
}


def refusal(name: str, state: State, command: Command) -> str:
    """Why a command that `NEXT` lacks is refused."""
    return f"{name} does not take {command} in the state {state}; {_WAY_OUT[state]}"
