"""The keys of hostcom that concern JAUS."""

from pydantic import Field, field_validator

from mrs.bus.addresses import Address
from mrs.config.settings import Settings


class JausSettings(Settings):
    jaus: str | None = None
    """Where to listen, such as `udp://127.0.0.1:3794`."""
    jaus_subsystem: int = Field(1, ge=1, le=65534)
    jaus_node: int = Field(1, ge=1, le=254)
    jaus_name: str = Field("mrs", pattern=r"^[ -~]{1,79}$")
    jaus_commands: bool = False
    """JAUS has no authentication, so anyone who can reach the port could stop the filter."""
    jaus_max_subscriptions: int = Field(16, ge=0, le=255)
    jaus_max_rate_hz: float = Field(50.0, ge=1, le=200)

    @field_validator("jaus")
    @classmethod
    def _is_udp(cls, address: str | None) -> str | None:
        if address is not None:
            Address.parse(address, ("udp",))
        return address
