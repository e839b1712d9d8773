"""A positioning system for vehicles. docs/conventions.md gives the frames, units and names."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mrs.client.asynchronous import AsyncClient
    from mrs.client.blocking import Client
    from mrs.client.stream import Stale
    from mrs.config.live import Live
    from mrs.config.settings import Settings
    from mrs.devices.codecs.plugin import LineCodec, PacketCodec
    from mrs.errors import Refused
    from mrs.nav.plugin import Estimator
    from mrs.runtime.component import Component

__all__ = [
    "AsyncClient",
    "Client",
    "Component",
    "Estimator",
    "LineCodec",
    "Live",
    "PacketCodec",
    "Refused",
    "Settings",
    "Stale",
]

_HOMES = {
    "AsyncClient": "client.asynchronous",
    "Client": "client.blocking",
    "Component": "runtime.component",
    "Estimator": "nav.plugin",
    "LineCodec": "devices.codecs.plugin",
    "PacketCodec": "devices.codecs.plugin",
    "Live": "config.live",
    "Refused": "errors",
    "Settings": "config.settings",
    "Stale": "client.stream",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Import on first use, so that each process pays only for what it needs."""
        if name not in _HOMES:
            raise AttributeError(f"module 'mrs' has no attribute '{name}'")
        from mrs.loading import load

        return load(f"mrs.{_HOMES[name]}:{name}")
