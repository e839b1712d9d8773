"""A deployment's `[security]` and `[nodes]` tables."""

from typing import Annotated

from pydantic import AfterValidator

from mrs.bus.addresses import Address
from mrs.bus.keys import read_key_pair, read_public_key
from mrs.bus.network import ServerKeys
from mrs.config.settings import ExistingPath, Settings
from mrs.errors import InputError

TcpAddress = Annotated[str, AfterValidator(lambda text: str(Address.parse(text)))]


class Node(Settings):
    """One computer. `address` is where its router listens for the others."""

    address: TcpAddress


class Security(Settings):
    """`key` is the vehicle's secret key; `listen` and `command` are the public keys of its clients."""

    key: ExistingPath | None = None
    listen: tuple[ExistingPath, ...] = ()
    command: tuple[ExistingPath, ...] = ()
    insecure: bool = False

    def keys(self) -> ServerKeys | None:
        if self.key is None:
            if self.listen or self.command:
                raise InputError("security.key: clients are listed, so the vehicle needs its own key too")
            return None
        public, secret = read_key_pair(self.key)
        commanders = frozenset([public, *map(read_public_key, self.command)])
        return ServerKeys(public, secret, commanders | set(map(read_public_key, self.listen)), commanders)

    def check(self, key: str, address: Address, *, has_curve: bool = True) -> None:
        """Refuse an address beyond loopback that nothing protects."""
        if address.is_loopback or self.insecure or (has_curve and self.key is not None):
            return
        remedy = "name keys from `mrs keygen` in [security], or" if has_curve else "it has no keys, so"
        raise InputError(f"{key}: {address} is open to the network; {remedy} set security.insecure = true")
