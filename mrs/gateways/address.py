"""The addresses at which gateways listen."""

from mrs.devices import address as ports


def host_and_port(address: str, scheme: str) -> tuple[str, int]:
    """The parts of `scheme://host:port`, where the host `*` means all interfaces. Raises ValueError."""
    if not address.startswith(f"{scheme}://"):
        raise ValueError(f"write it as {scheme}://HOST:PORT, not {address!r:.60}")
    host, port = ports.host_and_port(address)
    return "0.0.0.0" if host == "*" else host, port
