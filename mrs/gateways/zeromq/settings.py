"""hostcom's keys for ZeroMQ."""

from pydantic import Field

from mrs.bus.addresses import DEFAULT_LISTEN, Address
from mrs.config.deployment import Security, TcpAddress
from mrs.config.settings import Settings
from mrs.errors import InputError, nearest
from mrs.runtime.plan import Plan
from mrs_messages import topics


class ZeromqSettings(Settings):
    listen: TcpAddress = DEFAULT_LISTEN
    accept: tuple[str, ...] = ()
    """The topics that clients may publish."""
    offer: tuple[str, ...] = ()
    """The services that they may call."""
    allow_param: bool | None = None
    """Whether they may read and change settings. By default they may, unless anyone on a network could."""
    max_rate_hz: float = Field(1000.0, gt=0)
    """For each of those, and for settings, from all clients together."""
    max_request_bytes: int = Field(64 * 1024, ge=1024, le=4 << 20)

    def allows_param(self, security: Security) -> bool:
        if self.allow_param is None:
            return security.key is not None or Address.parse(self.listen).is_loopback
        return self.allow_param

    def check_names(self, plan: Plan) -> None:
        for name in self.accept:
            if plan.topics.get(name) in (*topics.PLUMBING, topics.CALL, None):
                raise InputError(f"accept: '{name}' belongs to the system itself")
        for name in self.offer:
            if name not in plan.services:
                others = f"; {nearest(name, plan.services)}" if plan.services else ""
                raise InputError(f"offer: no component serves '{name}'{others}")
