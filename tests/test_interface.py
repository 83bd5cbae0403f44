"""The released interface, a line for each name, argument, default, attribute, flag and JSON key.

Lines are added, never taken away. `python -m tests.test_interface` adds those that are new.
"""

import contextlib
import dataclasses
import importlib
import inspect
import json
import shutil
import tempfile
from pathlib import Path

from studies.cli.app import _command_line, respond

MODULES = ("atolab", "optimal", "sim", "heuristics", "studies", "studies.figures", "studies.runner")
SAMPLES = Path(__file__).resolve().parent / "samples"
RELEASED = SAMPLES / "interface.txt"

SHOP = """
components = [
    { name = "board", production_rate = 2, holding_cost = 1 },
    { name = "case", production_rate = 3, holding_cost = 2 },
]
classes = [
    { name = "contract", arrival_rate = 0.4, shortage_cost = 30 },
    { name = "web", arrival_rate = 0.4, shortage_cost = 6 },
]
"""
PROMISES = """
holding_rate = 0.1
components = [{ name = "board", production_rate = 2, unit_cost = 10 }]
classes = [
    { name = "contract", arrival_rate = 0.4, target_fill_rate = 0.9 },
    { name = "web", arrival_rate = 0.4, shortage_cost = 6 },
]
"""
RUNS = [
    "--version",
    "example",
    "example figure1",
    "example figure1 --out example.toml",
    "solve shop.toml --levels --structure",
    "solve missing.toml",
    "evaluate shop.toml --policy ibr --seed 1",
    "simulate shop.toml --policy optimal --baseline ibr --horizon 100 --seed 1",
    "validate shop.toml --effort 1e-9 --seed 1",
    "tune shop.toml --family kbr --seed 1",
    "bound shop.toml",
    "compare shop.toml --seed 1",
    "frontier shop.toml --family ibr --targets 80% --seed 1",
    "decide shop.toml --policy ibr --stock 1,1 --seed 1",
    "fit --orders orders.csv --time-unit day",
    "simulate shop.toml --policy optimal --orders orders.csv --time-unit day --seed 1",
    "solve promises.toml",
    "tune promises.toml --family ibr --seed 1",
    "compare promises.toml --orders orders.csv --time-unit day --seed 1",
    "evaluate waiting.toml --policy levels.json",
    "simulate waiting.toml --policy levels.json --horizon 100 --seed 1",
    "study",
    "study study.toml --out results --jobs 1",
    "plot stock shop.toml --policy optimal --seed 1 --out stock.png",
]
"""Between them, these give every JSON key."""
NOT_ENTERED = ("examples", "studies", "policy", "parameters", "columns", "left_out")
"""The keys in these are names, or those of a heuristic's file, which its samples hold fast."""


def arguments(name, function):
    for position, parameter in enumerate(
        p for p in inspect.signature(function).parameters.values() if p.name not in ("self", "cls")
    ):
        place = f"{position}: " if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        if not parameter.name.startswith("_"):
            yield f"{name}({place}{parameter.name}{'' if parameter.default is parameter.empty else '='})"
            if parameter.default is not parameter.empty:
                yield f"{name}({parameter.name}) defaults to {parameter.default!r}"


def python_lines(name, thing):
    yield name
    if inspect.isfunction(thing):
        yield from arguments(name, thing)
    elif inspect.isclass(thing) and not issubclass(thing, Exception):
        fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        for member in {*fields, *dir(thing)} - set(dir(tuple)):
            if not member.startswith("_"):
                value = getattr(thing, member, None)
                yield from python_lines(
                    f"{name}.{member}", getattr(value, "__func__", value) if callable(value) else None
                )
        taken = list(arguments(name, thing))
        yield from taken if any(":" in line for line in taken) else ()  # only results take keywords alone


def command_lines(name, command):
    yield name
    yield from (f"{name} {flag}" for parameter in command.params for flag in parameter.opts if flag.startswith("-"))
    for parameter in command.params:
        if parameter.opts[0].startswith("-") and isinstance(parameter.default, int | float | str):
            yield f"{name} {parameter.opts[0]} defaults to {parameter.default!r}"
    for word, part in getattr(command, "commands", {}).items():
        yield from command_lines(f"{name} {word}", part)


def key_paths(value, path=""):
    if isinstance(value, list):
        for entry in value:
            yield from key_paths(entry, f"{path}[]")
    elif isinstance(value, dict) and path.rpartition(".")[2] not in NOT_ENTERED:
        for key, entry in value.items():
            yield f"{path}.{key}"
            yield from key_paths(entry, f"{path}.{key}")


def json_lines():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copy(SAMPLES / "orders.csv", folder)
        Path("shop.toml").write_text(SHOP)
        Path("promises.toml").write_text(PROMISES)
        Path("waiting.toml").write_text(f'shortage = "backorders"{PROMISES}')
        Path("levels.json").write_text('{"kind": "ibr", "base_stock": [3]}')
        Path("study.toml").write_text('system = "shop.toml"\npolicies = ["optimal"]')
        for run in RUNS:
            keys = list(key_paths(json.loads(respond(run.split()).to_json())))
            assert (".error" in keys) == ("missing" in run), run
            yield from (f"$ atolab {run.split()[0]} gives {key}" for key in keys)


def interface():
    lines = {*command_lines("$ atolab", _command_line()), *json_lines()}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            lines.update(python_lines(f"{module.__name__}.{name}", getattr(module, name)))
    return lines


def test_the_interface_is_the_released_one():
    """An argument that was required may gain a default."""
    present, released = interface(), set(RELEASED.read_text(encoding="utf-8").splitlines())
    once_required = {line.replace("=)", ")") for line in present}
    assert sorted(released - present - once_required) == [], "users' programs rely on these"
    assert sorted(present - released) == [], "make these private, or keep them for good: python -m tests.test_interface"


def test_every_command_has_its_json_keys_listed():
    assert set(_command_line().commands) - {run.split()[0] for run in RUNS} == set()


if __name__ == "__main__":
    listed = set(RELEASED.read_text(encoding="utf-8").splitlines())
    new = interface() - listed
    RELEASED.write_text("".join(f"{line}\n" for line in sorted(listed | new)), encoding="utf-8")
    print(*sorted(new), sep="\n")
