"""The base systems of a study file: one system, the ladder at several sizes, or seeded random ones."""

import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from atolab import InputError, System, checks, ladder, load_system, random_system
from atolab.files.documents import check_keys
from atolab.files.messages import located
from atolab.files.systems import draft_from_dict
from atolab.files.text import as_path
from atolab.model import MAX_CLASSES, MAX_COMPONENTS, SHORTAGE_MODELS
from studies.runner.jobs import derived_seed
from studies.runner.study import MAX_CELLS, parts, require_size

SOURCES = ("system", "ladder", "random")


class Bases(NamedTuple):
    """So many `systems`, each with the inputs that tell it apart, and with `parts` in all. They are built on demand."""

    size: int
    parts: int
    systems: Iterator[tuple[System, dict[str, Any]]]


def beside(base_dir: Path, name: str) -> Path:
    """A file that a study file names."""
    return base_dir / as_path(name.replace("\\", "/"))


def base_systems(top: Mapping[str, Any], base_dir: Path, seed: int) -> Bases:
    """The systems of the one key of `SOURCES` in a study file."""
    found = [source for source in SOURCES if source in top]
    if len(found) != 1:
        raise InputError('give exactly one of system = "FILE", [system], [ladder] and [random]')
    if found != ["system"]:
        with located(found[0]):
            return _generated(top[found[0]], found == ["random"], seed)
    given, reading = top["system"], {key: top.get(key) for key in ("encoding", "decimal")}
    if isinstance(given, str):
        system = load_system(beside(base_dir, given), **reading)
    else:
        system = given if isinstance(given, System) else draft_from_dict(given, "system", base_dir, **reading).build()
    return Bases(1, parts(system), iter([(system, {})]))


def _generated(section: object, random: bool, seed: int) -> Bases:
    given = check_keys(section, ("components", "shortage", *(("classes", "count") if random else ())), ["components"])

    def listed(key: str, default: object = None) -> tuple[Any, ...]:
        value = given.get(key, default)
        return checks.items(value, key) if checks.is_list(value) else (value,)

    sizes = checks.wholes(listed("components"), "components", 1, MAX_COMPONENTS)
    classes = checks.wholes(listed("classes", 1), "classes", 1, MAX_CLASSES)
    models = [checks.choice(model, "shortage", SHORTAGE_MODELS) for model in listed("shortage", "lost_sales")]
    count = checks.whole(given.get("count", 1), "count", 1, 10**18)
    if "backorders" in models and max(classes) > 1:
        raise InputError("backorders allow one class only")
    size = len(models) * len(sizes) * len(classes) * count
    if size > MAX_CELLS:
        require_size(size, 0)

    def systems() -> Iterator[tuple[System, dict[str, Any]]]:
        for model, m, n, draw in itertools.product(models, sizes, classes, range(count)):
            if random:
                own = derived_seed(seed, "system", draw)
                yield random_system(m, n, seed=own, shortage=model), {"system_seed": own}
            else:
                yield ladder(m, shortage=model), {}

    return Bases(size, len(models) * count * (sum(sizes) * len(classes) + sum(classes) * len(sizes)), systems())
