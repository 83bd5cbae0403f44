"""The base systems of a study file: one system, the ladder at several sizes, or seeded random ones of any shape."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from atolab import InputError, System, checks, ladder, load_system, random_products, random_system, shaped_system
from atolab.files.documents import check_keys
from atolab.files.messages import located
from atolab.files.systems import draft_from_dict
from atolab.files.text import as_path
from atolab.instances import SHAPES
from atolab.model import MAX_CLASSES, MAX_COMPONENTS, MAX_PRODUCTS, SHORTAGE_MODELS
from studies.runner.jobs import derived_seed
from studies.runner.study import MAX_CELLS, parts, require_size

SOURCES = ("system", "ladder", "random", "shapes")
_PRODUCT_OPTIONS = ("parts", "max_quantity", "max_order_size", "bought")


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
        raise InputError('give exactly one of system = "FILE", [system], [ladder], [random] and [shapes]')
    if found != ["system"]:
        with located(found[0]):
            section = top[found[0]]
            if found == ["shapes"]:
                return _shapes(section, seed)
            if found == ["random"] and isinstance(section, Mapping) and "products" in section:
                return _random_products(section, seed)
            return _generated(section, found == ["random"], seed)
    given, reading = top["system"], {key: top.get(key) for key in ("encoding", "decimal")}
    if isinstance(given, str):
        system = load_system(beside(base_dir, given), **reading)
    else:
        system = given if isinstance(given, System) else draft_from_dict(given, "system", base_dir, **reading).build()
    return Bases(1, parts(system), iter([(system, {})]))


def _listed(given: Mapping[str, Any], key: str, default: object = None) -> tuple[Any, ...]:
    value = given.get(key, default)
    return checks.items(value, key) if checks.is_list(value) else (value,)


def _shapes(section: object, seed: int) -> Bases:
    given = check_keys(section, ("shape", "components", "count"), ["shape"])
    shapes = [checks.choice(shape, "shape", list(SHAPES)) for shape in _listed(given, "shape")]
    pairs = itertools.product(shapes, _listed(given, "components"))
    return _drawn([(partial(shaped_system, shape, m), {"shape": shape}) for shape, m in pairs], given, seed)


def _random_products(section: object, seed: int) -> Bases:
    given = check_keys(section, ("components", "products", "shortage", "count", *_PRODUCT_OPTIONS), ["components"])
    sizes = checks.wholes(_listed(given, "components"), "components", 1, MAX_COMPONENTS)
    products = checks.wholes(_listed(given, "products"), "products", 1, MAX_PRODUCTS)
    kinds = itertools.product(_listed(given, "shortage", "lost_sales"), sizes, products)
    options = {key: given[key] for key in _PRODUCT_OPTIONS if key in given}
    return _drawn(
        [(partial(random_products, m, n, shortage=model, **options), {}) for model, m, n in kinds], given, seed
    )


def _drawn(kinds: list[tuple[Callable[..., System], dict[str, Any]]], given: Mapping[str, Any], seed: int) -> Bases:
    """`count` draws from each generator, which comes with its inputs. One draw of each stands for the size of all."""
    count, size = checks.whole(given.get("count", 1), "count", 1, 10**18), 0
    for draw, _ in kinds:
        size += count * parts(draw(seed=0))
        require_size(count * len(kinds), size)
    seeds = [derived_seed(seed, "system", number) for number in range(count)]
    systems = ((draw(seed=own), inputs | {"system_seed": own}) for draw, inputs in kinds for own in seeds)
    return Bases(count * len(kinds), size, systems)


def _generated(section: object, random: bool, seed: int) -> Bases:
    given = check_keys(section, ("components", "shortage", *(("classes", "count") if random else ())), ["components"])
    listed = partial(_listed, given)
    sizes = checks.wholes(listed("components"), "components", 1, MAX_COMPONENTS)
    classes = checks.wholes(listed("classes", 1), "classes", 1, MAX_CLASSES)
    models = [checks.choice(model, "shortage", SHORTAGE_MODELS) for model in listed("shortage", "lost_sales")]
    count = checks.whole(given.get("count", 1), "count", 1, 10**18)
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
