"""Services: a typed request, and its typed reply."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from mrs_messages.base import Message

Q = TypeVar("Q", bound=Message)
A = TypeVar("A", bound=Message)


@dataclass(frozen=True)
class Service(Generic[Q, A]):
    """A name, the type of its requests, and the type of its replies. One component serves it."""

    name: str
    request: type[Q]
    reply: type[A]
