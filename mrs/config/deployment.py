"""The tables of a deployment file."""

from typing import Annotated, Any

from pydantic import ConfigDict, Field

from mrs.config.network import Node, Security
from mrs.config.settings import Settings
from mrs.config.vehicle import Vehicle

Name = Annotated[str, Field(min_length=1, max_length=64, pattern=r"^[^/\x00-\x1f]+$")]


class System(Settings):
    """`process` is the process of each component that names none; without it, each has its own."""

    process: Name | None = None
    hang_s: float = Field(2.0, ge=1.5)


class Placement(Settings):
    """The keys that every `[components.NAME]` table takes. The rest belong to the component."""

    model_config = ConfigDict(extra="allow")

    type: str | None = None
    id: int | None = Field(None, ge=1, le=253)
    node: Name | None = None
    process: Name | None = None

    @property
    def own_keys(self) -> dict[str, Any]:
        return self.model_extra or {}


class DeploymentFile(Vehicle):
    format_version: int = Field(1, ge=1, le=1)
    system: System = System()
    security: Security = Security()
    nodes: dict[Name, Node] = {}
    components: dict[Name, Placement] = Field(min_length=1, max_length=100)

    @property
    def vehicle_tables(self) -> Vehicle:
        return Vehicle.model_construct(**{name: getattr(self, name) for name in Vehicle.model_fields})
