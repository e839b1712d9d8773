"""Reading and changing a running component's settings, which is a service that every component has."""

import math
from typing import Any

import anyio

from mrs.config.live import live_keys
from mrs.config.toml import merged, without_secrets
from mrs.errors import InputError, Refused, nearest
from mrs.runtime.component import Component
from mrs_messages import Message, Service

_KEPT = "settings"
_REST_RATIO, _LONGEST_REST_S = 9, 1.0  # so settings take a tenth of a component's time at most


class ParameterRequest(Message):
    """`changes` has the new values by dotted key. With none, it only reads."""

    changes: dict[str, Any] = {}


class ParameterReply(Message):
    """Every setting by dotted key, and which of them can be changed."""

    settings: dict[str, Any]
    live: list[str]


def parameters_of(component: str) -> Service[ParameterRequest, ParameterReply]:
    return Service(f"{component}/settings", ParameterRequest, ParameterReply)


class Parameters:
    """A change is checked as the deployment's table was, and is kept for as long as the run lasts."""

    def __init__(self, component: Component) -> None:
        self._component, self._context = component, component.context
        self._table = self._context.load_checkpoint(_KEPT) or {}
        if self._table:
            component.config = self._configured(self._table)
        self._turn, self._rested_s = anyio.Lock(fast_acquire=True), -math.inf

    async def answer(self, request: ParameterRequest) -> ParameterReply:
        """It rests between requests, so that a flood of them cannot keep the component from its work."""
        clock = self._component.clock
        async with self._turn:
            if (rest_s := self._rested_s - clock.now()) > 0:
                await clock.sleep(rest_s)
            start_s = clock.now()
            try:
                for key, value in request.changes.items():
                    self._change(key, value)
                return ParameterReply(settings=self._values(), live=live_keys(self._component.config))
            finally:
                self._rested_s = clock.now() + min((clock.now() - start_s) * _REST_RATIO, _LONGEST_REST_S)

    def _values(self) -> dict[str, Any]:
        return _dotted(without_secrets(self._component.config.model_dump(mode="json", by_alias=True)))

    def _change(self, key: str, value: Any) -> None:
        component, before = self._component, self._component.config
        if key not in (live := live_keys(before)):
            if key not in self._values():
                raise Refused(no_such_setting(component.name, key, self._values()))
            those = f"these can: {', '.join(live)}" if live else "none of its settings is Live"
            raise Refused(f"{component.name}: {key} cannot be changed while it runs; {those}")
        change = value
        for part in reversed(key.split(".")):
            change = {part: change}
        table = merged(self._table, change)
        try:
            config = self._configured(table)
        except InputError as error:  # the file is not to blame
            raise Refused(str(error).removeprefix(f"{self._context.plan.source}: ")) from None
        if component.wiring(config) != component.wiring(before):
            raise Refused(f"{component.name}: {key} would change its topics, which takes a new run")
        component.config = config
        try:
            component.on_setting(key)
        except Exception:
            component.config = before
            raise
        self._table = table
        self._context.save_checkpoint(table, _KEPT)
        component.log.info("%s is now %.200s", key, self._values().get(key, "changed"))

    def _configured(self, changes: dict[str, Any]) -> Any:
        member = self._context.member
        table = merged(member.table, changes)
        return self._component.configure(table, self._context.plan.source, f"components.{member.name}")


def no_such_setting(component: str, key: str, known: dict[str, Any]) -> str:
    return f"{component} has no setting '{key:.64}'" + (f"; {nearest(key[:64], known)}" if known else "")


def _dotted(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= (
            _dotted(value, f"{prefix}{key}.") if value and isinstance(value, dict) else {prefix + key: value}
        )
    return flat
