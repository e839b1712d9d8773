"""Drives with known truth, and faults laid on any drive."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mrs.config.settings import check
from mrs.config.toml import merged, read_toml
from mrs.errors import InputError, blaming
from mrs.library.arguments import PathLike, as_path, plain
from mrs.library.drive import Drive, read_drive, unwrapped, wrapped
from mrs.logs.folder import open_recording
from mrs.sim import drive as simulator
from mrs.sim.faults import Fault, with_faults
from mrs.sim.scenarios import SCENARIOS, scenario_tables
from mrs.sim.settings import Scenario


def simulate(
    scenario: PathLike | Drive | None = None, *, faults: str | Iterable[str] = (), **keys: Any
) -> Drive:
    """The drive of `mrs simulate`, whose `reference` is the truth.

    `scenario` is a name or a TOML file, and `keys` change it: `duration_s=60, imu={"grade": "tactical"}`.
    Each fault is `NAME:START:DURATION:SIZE`. A drive in place of a scenario takes only faults and `seed`.
    """
    parsed = []
    for text in [faults] if isinstance(faults, str) else faults or ():
        with blaming(f"faults: {text}"):
            parsed.append(Fault.parse(str(text)))
    if not (scenario is None or isinstance(scenario, Drive) or scenario in list(SCENARIOS)):
        path = as_path(scenario, "scenario")
        scenario = read_drive(path) if is_drive(path) else path
    if isinstance(scenario, Drive):
        if other := next((key for key in keys if key != "seed"), None):
            raise InputError(f"{other}: a drive is not a scenario: it takes only faults and a seed")
        return wrapped(with_faults(unwrapped(scenario), parsed, check(Scenario, plain(keys), "").seed))
    tables, source = find_scenario(scenario)
    settings = check(Scenario, merged(tables, plain(keys)), source)
    return wrapped(with_faults(simulator.simulate(settings), parsed, settings.seed))


def is_drive(name: PathLike | None) -> bool:
    """Whether this is a drive's folder or a recording, and no scenario."""
    return bool(name and name not in SCENARIOS and (Path(name).is_dir() or open_recording(Path(name))))


def find_scenario(name: PathLike | None) -> tuple[dict[str, Any], Path | str]:
    """The tables of a named scenario or of a file, and what to call it in a message."""
    if name is None:
        return {}, "scenario"
    if name not in SCENARIOS and (Path(name).exists() or Path(name).suffix or "/" in str(name)):
        return read_toml(Path(name)), Path(name)
    return scenario_tables(str(name)), f"scenario {name}"
