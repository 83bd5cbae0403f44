import json
from dataclasses import replace
from typing import NamedTuple

import pytest

from atolab import Component, CustomerClass, Distribution, System, example, save_system
from heuristics import CBR, IBR
from studies.cli.app import respond
from studies.cli.terminal import deliver
from studies.cli.watch import watch


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """A working folder. `shelf` under `one.json`, which is optimal, is full two thirds of the time and costs 4."""
    monkeypatch.chdir(tmp_path)
    unit = Component("unit", 2.0, 3.0)
    shelf = System([unit], [CustomerClass("orders", 1.0, 6.0)], time_unit="week")
    save_system(shelf, "shelf.toml")
    save_system(replace(shelf, components=[replace(unit, distribution=Distribution("deterministic"))]), "steady.toml")
    parts = [Component("board", 2.0, 1.0), Component("case", 3.0, 2.0)]
    save_system(System(parts, [CustomerClass("contract", 0.7, 60), CustomerClass("web", 0.7, 6)]), "shop.toml")
    save_system(example("backorders"), "pumps.toml")
    IBR([1]).save("one.json")
    IBR([2]).save("two.json")
    CBR([3, 3], 0).save("stuck.json")


@pytest.fixture
def atolab(capsys):
    """Runs a command in this process. The first argument is split at spaces, and any others are taken whole."""

    def run(line, *more):
        arguments = [*line.split(), *more]
        return Outcome(deliver(respond(arguments), arguments), *capsys.readouterr())

    yield run
    vars(watch).clear()
