"""The tables of a deployment file."""

from typing import Annotated, Any

from pydantic import AfterValidator, ConfigDict, Field

from mrs.bus.addresses import Address
from mrs.bus.network import ServerKeys, read_key_pair, read_public_key
from mrs.config.settings import ExistingPath, Settings
from mrs.config.vehicle import Vehicle
from mrs.errors import InputError

Name = Annotated[str, Field(min_length=1, max_length=64, pattern=r"^[^/\x00-\x1f]+$")]
TopicName = Annotated[str, Field(max_length=128, pattern=r"^[\w/][\w/.-]*$")]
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


class System(Settings):
    """`process` is the process of each component that names none; without it, each has its own."""

    process: Name | None = None
    hang_s: float = Field(2.0, ge=1.5)


class ComponentTable(Settings):
    """The keys that every `[components.NAME]` table takes. The rest belong to the component."""

    model_config = ConfigDict(extra="allow")

    type: str | None = None
    id: int | None = Field(None, ge=1, le=253)
    node: Name | None = None
    process: Name | None = None

    @property
    def own_keys(self) -> dict[str, Any]:
        return self.model_extra or {}


class Remap(Settings):
    """A key that every component takes: the deployment's names for its topics and services."""

    remap: dict[str, TopicName] = {}


class DeploymentFile(Vehicle):
    format_version: int = Field(1, ge=1, le=1)
    system: System = System()
    security: Security = Security()
    nodes: dict[Name, Node] = {}
    components: dict[Name, ComponentTable] = Field(min_length=1, max_length=100)

    @property
    def vehicle_tables(self) -> Vehicle:
        return Vehicle.model_construct(**{name: getattr(self, name) for name in Vehicle.model_fields})
