"""The released interface, a line for each name, argument, attribute and flag. Lines are added, never taken away."""

import dataclasses
import importlib
import inspect
from pathlib import Path

from studies.cli.app import _command_line

MODULES = ("atolab", "optimal", "sim", "heuristics", "studies", "studies.figures", "studies.runner")
RELEASED = Path(__file__).parent / "samples" / "interface.txt"


def arguments(name, function):
    for position, parameter in enumerate(
        p for p in inspect.signature(function).parameters.values() if p.name not in ("self", "cls")
    ):
        place = f"{position}: " if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        if not parameter.name.startswith("_"):
            yield f"{name}({place}{parameter.name}{'' if parameter.default is parameter.empty else '='})"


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
    for word, part in getattr(command, "commands", {}).items():
        yield from command_lines(f"{name} {word}", part)


def interface():
    lines = set(command_lines("$ atolab", _command_line()))
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            lines.update(python_lines(f"{module.__name__}.{name}", getattr(module, name)))
    return lines


def test_the_interface_is_the_released_one():
    present, released = interface(), set(RELEASED.read_text(encoding="utf-8").splitlines())
    assert sorted(released - present) == [], "users' programs rely on these"
    assert sorted(present - released) == [], "make these private, or list them to keep them for good"
