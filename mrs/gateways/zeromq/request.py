"""What a client sends to hostcom: one msgpack map, which is answered by one."""

from typing import Any, Literal

from pydantic import Field, ValidationError

from mrs.bus import wire
from mrs_messages import POSITION_COMPONENT_ID, Command, Message

Answer = dict[str, Any]


class Request(Message):
    command: (
        Command
        | Literal[
            "status",
            "position",
            "position_at",
            "topics",
            "schemas",
            "corrections",
            "publish",
            "call",
            "param",
        ]
    )
    component: int | str = POSITION_COMPONENT_ID
    data: bytes = Field(b"", strict=True)
    time_s: float | None = None
    topic: str = ""
    message: Any = {}
    service: str = ""
    request: Any = {}
    timeout_s: float = Field(5.0, gt=0, le=3600)
    key: str | None = None
    value: Any = None


def parse(body: bytes) -> Request:
    """Raises ValueError."""
    try:
        return Request.model_validate(wire.unpack(body))
    except ValidationError as errors:
        error = errors.errors()[0]
        raise ValueError(f"{error['loc'][0] if error['loc'] else 'send a map'}: {error['msg']}") from None
