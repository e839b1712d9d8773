"""The console's keys: which component is chosen, and which command is meant for it."""

import re

from rich.text import Text

from mrs.console.text import Cell, printable
from mrs_messages import POSITION_COMPONENT_ID, Command, SystemStatus

COMMANDS: dict[str, Command] = {
    "s": "standby",
    "r": "resume",
    "e": "emergency",
    "c": "clear-emergency",
    "x": "reset",
    "k": "shutdown",
}
_ASK_FIRST = ("standby", "reset", "shutdown")  # a slip of the finger must not take position away
_MOVES = {"\t": 1, "\x1b[B": 1, "\x1bOB": 1, "\x1b[A": -1, "\x1bOA": -1, "\x1b[Z": -1}
_KEY = re.compile(r"\x1b[\[O][0-?]*[ -/]*[@-~]|.", re.DOTALL)


def split_keys(typed: str) -> list[str]:
    """An arrow or a function key is several characters, which must not pass for letters."""
    return _KEY.findall(typed)


class Keys:
    def __init__(self) -> None:
        self.chosen: str | None = None
        self.asking: Command | None = None
        self.note = Cell("")
        self.quit = False

    def target(self, status: SystemStatus | None) -> str | None:
        """The chosen component: the filter, until another is."""
        components = status.components if status else {}
        if self.chosen in components:
            return self.chosen
        filters = (name for name, c in components.items() if c.component_id == POSITION_COMPONENT_ID)
        return next(filters, next(iter(components), None))

    def press(self, key: str, status: SystemStatus | None) -> tuple[Command, str] | None:
        """The command to send now, if any, and to whom."""
        target, asked = self.target(status), self.asking
        self.asking, self.note = None, Cell("")
        if key in ("q", "Q"):
            self.quit = True
        elif status is None or target is None:
            return None
        elif asked:
            if key in ("y", "Y"):
                return asked, target
            self.note = Cell(f"{asked} was not sent", "dim")
        elif key in _MOVES:
            names = list(status.components)
            self.chosen = names[(names.index(target) + _MOVES[key]) % len(names)]
        elif command := COMMANDS.get(key.lower()):
            if command not in _ASK_FIRST:
                return command, target
            self.asking, self.chosen = command, target
        return None

    def prompt(self, status: SystemStatus | None) -> Cell:
        if self.asking:
            return Cell(f"Send {self.asking} to {printable(self.target(status))}? y/n", "warn")
        return self.note


def legend() -> Text:
    labels = {"↑↓": "choose", **{k: c.removesuffix("-emergency") for k, c in COMMANDS.items()}, "q": "quit"}
    return Text(" ").join(Text.assemble((key, "bold cyan"), f" {label}") for key, label in labels.items())
