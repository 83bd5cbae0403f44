"""Study files. The cases are every base system, under every row of `cases`, at every point of the `grid`."""

import itertools
import math
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from atolab import InputError, System, checks
from atolab.files.documents import check_keys
from atolab.files.formats import FIRST_FORMAT, check_format
from atolab.files.messages import located
from atolab.files.text import PathLike
from studies.runner.case_tables import read_cases
from studies.runner.changes import changed, checked_value, input_keys
from studies.runner.contenders import Contender
from studies.runner.policy_entries import SHARED, contender_from
from studies.runner.sources import SOURCES, base_systems, beside
from studies.runner.study import Case, Study, checked_seed, require_size

MAX_POLICIES = 1_000
_KEYS = (
    *("format", "name", "seed", *SOURCES, "cases", "grid", "policies", "reference", "discount", *SHARED),
    *("encoding", "decimal"),
)


def study_from_dict(data: Mapping[str, Any], source: str = "study", base_dir: PathLike = ".") -> Study:
    """The study in the content of a study file, where `system` may also be a `System` and a policy an object.

    `source` starts each message, and files are found from `base_dir`.
    """
    with located(source):
        if isinstance(data, Mapping):
            check_format(data.get("format", FIRST_FORMAT), "study")
            _refuse_misplaced(data)
        top, folder = check_keys(data, _KEYS, ["policies"]), Path(base_dir)
        seed, policies = checked_seed(top.get("seed", 0)), _policies(top, folder)
        discount = checked_value("discount", top.get("discount", 0))
        bases = base_systems(top, folder, seed)
        with located("grid"):
            grid = {key: _axis(key, values) for key, values in _flat(top.get("grid", {})).items()}
        points = math.prod(map(len, grid.values()))
        require_size(bases.size * points * len(policies), bases.parts * points)
        systems = list(bases.systems)
        keys = _common_keys([system for system, _ in systems])
        with located("grid"):
            _check_inputs(grid, keys)
        rows = _rows(top, folder, keys)
        if twice := [key for row in rows for key in row if key in grid]:
            raise InputError(f"{twice[0]} is set both in cases and in the grid")
        require_size(bases.size * points * len(rows) * len(policies), bases.parts * points * len(rows))
        cases = []
        for (system, inputs), row, point in itertools.product(systems, rows, itertools.product(*grid.values())):
            values = row | dict(zip(grid, point, strict=True))
            shown = inputs | {key: ";".join(map(str, v)) if isinstance(v, list) else v for key, v in values.items()}
            rate = shown.pop("discount", discount) or None
            cases.append(Case(_built(system, values), policies, shown, discount=rate, reference=top.get("reference")))
        return Study(cases, top.get("name", ""), seed=seed)


def _refuse_misplaced(data: Mapping[str, Any]) -> None:
    if "components" in data and "classes" in data:
        raise InputError('this is a system file; a study file names one, as system = "FILE", and lists its policies')
    for section in ("grid", *SOURCES):
        keys = data[section] if isinstance(data.get(section), Mapping) else ()
        for key in ("policies", "reference", "seed", "cases", *SHARED):
            if key in keys and not isinstance(data[section][key], Mapping):
                raise InputError(f"{key} belongs to the whole study; in TOML, put it above the line [{section}]")


def _policies(top: Mapping[str, Any], folder: Path) -> list[Contender]:
    entries, shared = checks.items(top["policies"], "policies"), {key: top[key] for key in SHARED if key in top}
    if len(entries) > MAX_POLICIES:
        raise InputError(f"there are {len(entries):,} policies; the limit is {MAX_POLICIES:,}")
    Contender("optimal", **shared)  # so that a mistake in these is not blamed on the first policy
    policies = []
    for number, entry in enumerate(entries, 1):
        with located(f"policies, entry {number}"):
            policies.append(contender_from(entry, shared, folder))
    return policies


def _flat(section: object) -> dict[str, Any]:
    """TOML reads `board.holding_cost` without quotation marks as a table in a table."""
    if not isinstance(section, Mapping):
        raise InputError(f"keys and values are wanted here, not {checks.shown(section)}")
    pairs: list[tuple[str, Any]] = []
    for key, value in section.items():
        inner = {f".{k}": v for k, v in _flat(value).items()} if isinstance(value, Mapping) else {"": value}
        pairs += [(unicodedata.normalize("NFC", f"{key}{rest}"), entry) for rest, entry in inner.items()]
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise InputError(f"the key {checks.shown(key)} is given twice")
    return dict(pairs)


def _axis(key: str, values: object) -> tuple[Any, ...]:
    return tuple(checked_value(key, value) for value in checks.items(values, key))


def _common_keys(systems: Sequence[System]) -> list[str]:
    """The inputs that every system has, without those that a component and a class of one name would share."""
    kinds = {(system.component_names, system.class_names): system for system in systems}
    counts = [Counter(input_keys(system)) for system in kinds.values()]
    return [key for key in counts[0] if all(count[key] == 1 for count in counts)]


def _check_inputs(given: Mapping[str, Any], keys: Sequence[str]) -> None:
    for key in given:
        if key not in keys:
            raise InputError(f"unknown input {checks.shown(key)}; {checks.suggestion(key, keys)}")


def _rows(top: Mapping[str, Any], folder: Path, keys: Sequence[str]) -> list[dict[str, Any]]:
    given = top.get("cases", [{}])
    if isinstance(given, str):
        return read_cases(beside(folder, given), keys, top.get("encoding"), top.get("decimal"))
    if isinstance(given, Mapping):
        raise InputError("cases must be a list; in TOML, start each entry with [[cases]], in double brackets")
    entries, rows = checks.items(given, "cases"), []
    require_size(len(entries), 0)
    for number, entry in enumerate(entries, 1):
        with located(f"cases, entry {number}"):
            row = _flat(entry)
            _check_inputs(row, keys)
            rows.append({key: checked_value(key, value) for key, value in row.items()})
    return rows


def _built(system: System, values: Mapping[str, Any]) -> System | InputError:
    try:
        return changed(system, values) if values else system
    except InputError as error:
        return error.with_traceback(None)
