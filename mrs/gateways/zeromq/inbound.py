"""What clients may put into a running system: messages, calls and settings. Each is checked, and rationed."""

from collections.abc import Collection
from functools import cache
from typing import Any

from pydantic import BaseModel, ValidationError

from mrs.bus import wire
from mrs.bus.services import Caller
from mrs.config.toml import without_secrets
from mrs.errors import Refused, first_fault, nearest
from mrs.gateways.zeromq.settings import ZeromqSettings
from mrs.runtime.component import Component
from mrs.runtime.parameters import ParameterReply, ParameterRequest, parameters_of
from mrs_messages import Message
from mrs_messages.system import Untyped
from mrs_messages.topics import M


class Inbound:
    """Its methods raise Refused with the reason, and those that wait TimeoutError too."""

    def __init__(self, host: Component, settings: ZeromqSettings) -> None:
        self._host, self._settings, self._plan = host, settings, host.context.plan
        self._allows_param = settings.allows_param(self._plan.security)
        self._caller = Caller(host.bus)
        self._buckets: dict[str, tuple[float, float]] = {}  # the tokens left, and when

    def publish(self, name: str, fields: Any) -> None:
        _require_listed(name, self._settings.accept, "accept", "publish")
        if self._host.state == "standby":
            raise Refused(f"{self._host.name} is in standby")
        self._ration(f"the topic '{name}'")
        topic = self._plan.topics[name]
        self._host.publish(topic, self._checked(topic.type, fields, name))

    async def call(self, name: str, fields: Any, timeout_s: float) -> Message:
        _require_listed(name, self._settings.offer, "offer", "call")
        if self._plan.server(name) is None:
            raise Refused(f"the server of '{name}' does not run in this replay")
        self._ration(f"the service '{name}'")
        service = self._plan.services[name]
        request = self._checked(service.request, fields, name)
        return await self._caller.call(service, request, timeout_s, recorded=True)

    async def parameters(self, component: str, changes: dict[str, Any], timeout_s: float) -> ParameterReply:
        if not self._allows_param:
            raise Refused("clients may not read or change settings; see hostcom's `allow_param`")
        self._ration("settings")
        by_last_part = {key.rpartition(".")[2]: value for key, value in changes.items()}
        recorded = bool(changes) and without_secrets(by_last_part) == by_last_part
        request = ParameterRequest(changes=changes)
        try:
            return await self._caller.call(parameters_of(component), request, timeout_s, recorded=recorded)
        except TimeoutError:
            raise TimeoutError(f"{component} did not answer within {timeout_s:g} s") from None

    def _ration(self, what: str) -> None:
        """A token bucket, which holds a second's worth."""
        rate_hz, now_s = self._settings.max_rate_hz, self._host.clock.now()
        full = max(rate_hz, 1.0)
        tokens, then_s = self._buckets.get(what, (full, now_s))
        if (tokens := min(full, tokens + (now_s - then_s) * rate_hz)) < 1:
            raise Refused(f"over {rate_hz:g} requests a second for {what}; see hostcom's max_rate_hz")
        self._buckets[what] = tokens - 1, now_s

    def _checked(self, kind: type[M], fields: Any, name: str) -> M:
        try:
            message = kind.model_validate({"fields": fields} if kind is Untyped else fields)
            wire.pack(message)  # text may have become a number that is too large to send
            if kind is Untyped or (fault := _unknown_field(message, fields)) is None:
                return message
        except ValidationError as errors:
            fault = _unknown_key(kind, fields) or first_fault(errors)  # a misspelt field is missing too
        except Exception as error:  # from a validator of the user's
            fault = f"{type(error).__name__}: {error}"
        self._host.bus.inbox.malformed += 1
        raise Refused(f"'{name}' takes {kind.__name__}: {fault}")


def _require_listed(name: str, listed: Collection[str], key: str, verb: str) -> None:
    if name not in listed:
        has = f"has only {', '.join(listed)}" if listed else "is empty"
        raise Refused(f"clients may not {verb} '{name:.64}': hostcom's `{key}` {has}")


def _unknown_field(made: Any, given: Any) -> str | None:
    """A message ignores a misspelt field, and would take its default in silence."""
    pairs: Any = ()
    if isinstance(made, BaseModel) and isinstance(given, dict):
        if fault := _unknown_key(type(made), given):
            return fault
        names = _names(type(made))
        pairs = ((getattr(made, names[key]), value) for key, value in given.items() if key in names)
    elif isinstance(made, dict) and isinstance(given, dict):
        pairs = zip(made.values(), given.values(), strict=False)
    elif isinstance(made, list | tuple) and isinstance(given, list):
        pairs = zip(made, given, strict=False)
    faults = (_unknown_field(*pair) for pair in pairs if type(pair[1]) in (dict, list))
    return next(filter(None, faults), None)


def _unknown_key(kind: type[BaseModel], given: Any) -> str | None:
    names = _names(kind)
    if not isinstance(given, dict) or not (unknown := [str(key)[:64] for key in given if key not in names]):
        return None
    reshapes = any(v.info.mode != "after" for v in kind.__pydantic_decorators__.model_validators.values())
    if reshapes or kind is Untyped or kind.model_config.get("extra") == "allow":
        return None
    return f"there is no field '{unknown[0]}'" + (f"; {nearest(unknown[0], names)}" if names else "")


@cache
def _names(kind: type[BaseModel]) -> dict[str, str]:
    """The fields, by their names and their aliases."""
    return {key: name for name, field in kind.model_fields.items() for key in (name, field.alias or name)}
