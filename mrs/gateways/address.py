"""The addresses at which gateways listen."""

from urllib.parse import urlsplit


def host_and_port(address: str, scheme: str) -> tuple[str, int]:
    """The parts of `scheme://host:port`, where the host `*` means all interfaces. Raises ValueError."""
    try:
        parts = urlsplit(address)
        if parts.scheme == scheme and parts.hostname and parts.port and parts.path in ("", "/"):
            return "0.0.0.0" if parts.hostname == "*" else parts.hostname, parts.port
    except ValueError:
        pass
    raise ValueError(f"write it as {scheme}://HOST:PORT, not {address!r:.60}")
