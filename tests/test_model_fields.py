"""No way into atolab passes over a field of the model: each gives another answer when the field changes, or refuses.

A new field fails here until it has a line in `CHANGES`, and then until every entry point handles or refuses it.
"""

import dataclasses
import importlib
import inspect
import tempfile
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from atolab import (
    Component,
    CustomerClass,
    Distribution,
    InputError,
    Policy,
    Product,
    System,
    ladder,
    load_system,
    save_system,
)
from atolab.distributions import KINDS, KINDS_WITH_CV
from heuristics import IBR, tune, tune_all
from optimal import bound, evaluate, solve
from sim import difference, replay, simulate, simulate_many
from studies import compare, decide, frontier, validate
from studies.runner import Case, Study
from studies.runner.record import describe

BASE = System([Component("part", 2, 1)], [CustomerClass("orders", 1, 30)])
RUN = {"horizon": 100, "warmup": 5, "replications": 2, "seed": 1, "jobs": 1}
SEARCH = {"effort": 0.001, "seed": 1, "jobs": 1}


class Own:
    """Unlike a built-in policy, it is never refused for not fitting the system."""

    def produce(self, stock):
        return [units < 3 for units in stock]

    def serve(self, stock, customer_class):
        return True


def with_part(**fields):
    return replace(BASE, components=[replace(BASE.components[0], **fields)])


def with_orders(**fields):
    return replace(BASE, classes=[replace(BASE.classes[0], **fields)])


def with_products(*ordered):
    """Two classes, so that they can swap their products."""
    classes = [
        CustomerClass("first", 0.7, 30, product=ordered[0]),
        CustomerClass("second", 0.3, 30, product=ordered[1]),
    ]
    return replace(BASE, classes=classes, products=[Product("single", {"part": 1}), Product("pair", {"part": 2})])


LABELS = {"System.name", "System.time_unit", "Component.name", "Product.name", "CustomerClass.name"}
PRICED = replace(BASE, components=[Component("part", 2, unit_cost=100)], holding_rate="1% per day", time_unit="day")
BOUGHT = replace(BASE, components=[Component("part", lead_time=1, holding_cost=1)])
BASES = {
    "CustomerClass.product": with_products("single", "pair"),
    "System.holding_rate": PRICED,
    "Component.unit_cost": PRICED,
    "Component.lead_time": BOUGHT,
}
"""For changes that need more than `BASE` to start from."""
CHANGES = {
    "System.components": replace(BASE, components=[*BASE.components, Component("other", 3, 1)]),
    "System.classes": replace(BASE, classes=[*BASE.classes, CustomerClass("other", 0.5, 20)]),
    "System.shortage": replace(BASE, shortage="backorders"),
    "System.holding_rate": replace(PRICED, holding_rate="2% per day"),
    "Component.unit_cost": replace(PRICED, components=[Component("part", 2, unit_cost=200)]),
    "Component.lead_time": replace(BOUGHT, components=[replace(BOUGHT.components[0], lead_time=2)]),
    "CustomerClass.target_fill_rate": with_orders(target_fill_rate=0.999),
    "System.products": with_products("pair", "single"),
    "Product.parts": replace(BASE, products=[Product("pair", {"part": 2})]),
    "CustomerClass.product": with_products("pair", "single"),
    "CustomerClass.order_size": with_orders(order_size=2),
    "Component.production_rate": with_part(production_rate=1.5),
    "Component.holding_cost": with_part(holding_cost=[1, 2]),
    "Component.max_stock": with_part(max_stock=1),
    "Component.distribution": with_part(distribution=Distribution("deterministic")),
    "CustomerClass.arrival_rate": with_orders(arrival_rate=1.5),
    "CustomerClass.shortage_cost": with_orders(shortage_cost=50),
    "CustomerClass.distribution": with_orders(distribution=Distribution("deterministic")),
}


def saved_and_loaded(suffix, system):
    with tempfile.TemporaryDirectory() as folder:
        save_system(system, f"{folder}/system{suffix}")
        assert load_system(f"{folder}/system{suffix}") == system
    return system


def replayed(engine, policy, system):
    times = [0.6 * i for i in range(200)]
    return replay(system, policy, times, [0] * 200, engine=engine, replications=2, seed=1, jobs=1).cost


ENTRY_POINTS = {
    **{f"save_system {suffix}": partial(saved_and_loaded, suffix) for suffix in (".toml", ".json", ".xlsx")},
    "solve": lambda system: solve(system).cost,
    "evaluate": lambda system: evaluate(system, IBR([3])).cost,
    "evaluate own": lambda system: evaluate(system, Own()).cost,
    "bound": lambda system: bound(system, effort=0.01, jobs=1).lower,
    "simulate compiled": lambda system: simulate(system, IBR([3]), engine="compiled", **RUN).cost,
    "simulate simpy": lambda system: simulate(system, Own(), engine="simpy", **RUN).cost,
    "simulate_many": lambda system: simulate_many(system, [IBR([3])], **RUN)[0].cost,
    "difference": lambda system: difference(system, IBR([3]), IBR([2]), **RUN).difference,
    "replay compiled": partial(replayed, "compiled", IBR([3])),
    "replay simpy": partial(replayed, "simpy", Own()),
    "tune": lambda system: tune(system, "ibr", **SEARCH).cost,
    "tune by simulation": lambda system: tune(system, "ibr", method="simulation", **SEARCH).cost,
    "tune_all": lambda system: tune_all(system, **SEARCH)["kbr"].cost,
    "compare": lambda system: compare(system, precision=0.05, **SEARCH).reference_cost,
    "frontier": lambda system: frontier(system, "ibr", targets=[0.9], **SEARCH).points[0].holding_cost,
    "validate": lambda system: validate(system, Own(), effort=1e-9, seed=1, jobs=1).checks[0].exact,
    "decide": lambda system: decide(system, Own(), [1]).to_dict(),
    "a study's record": lambda system: describe(Study([Case(system, ["optimal"])])),
}
OF_ORDERS = {"System.products", "Product.parts", "CustomerClass.product", "CustomerClass.order_size"}
TARGET = {"CustomerClass.target_fill_rate"}
MAY_BE_UNAFFECTED = {
    # A target changes no given policy's cost, only whether the result says that it is met.
    **dict.fromkeys(("evaluate", "simulate", "simulate_many", "difference", "validate"), TARGET),
    # The log takes the place of the arrivals, and its orders here are all of the first class.
    "replay": {"CustomerClass.arrival_rate", "CustomerClass.distribution", "System.classes", *TARGET},
    # Every class gets the same target, in place of its own and its shortage cost.
    "frontier": {"CustomerClass.shortage_cost", *TARGET},
    # What a given policy does with one unit in stock depends on no rate or cost.
    "decide": set(CHANGES) - {"System.components", "System.classes", "Component.max_stock", *OF_ORDERS},
}
NO_COSTS = {"check_structure", "fit", "read_orders", "production_regions", "rationing_regions"}
"""These take a system for its names and limits, or hand it on to `solve`."""


def test_every_field_has_a_change():
    kinds = (System, Component, Product, CustomerClass)
    assert {f"{kind.__name__}.{field.name}" for kind in kinds for field in dataclasses.fields(kind)} == {
        *CHANGES,
        *LABELS,
    }


def test_every_function_of_a_system_is_an_entry_point():
    functions = {
        name
        for module in map(
            importlib.import_module, ("atolab", "optimal", "sim", "heuristics", "studies", "studies.figures")
        )
        for name in module.__all__
        if inspect.isfunction(function := getattr(module, name)) and "system" in inspect.signature(function).parameters
    }
    assert functions - {name.split()[0] for name in ENTRY_POINTS} == NO_COSTS


@pytest.mark.parametrize("entry_point", ENTRY_POINTS)
def test_every_field_is_handled_or_refused(entry_point):
    answer, unaffected = ENTRY_POINTS[entry_point], set()
    at_base = answer(BASE)
    for field, system in CHANGES.items():
        try:
            usual = answer(BASES[field]) if field in BASES else at_base
            if answer(system) == (pytest.approx(usual) if isinstance(usual, float) else usual):
                unaffected.add(field)
        except InputError:
            pass
    assert unaffected <= MAY_BE_UNAFFECTED.get(entry_point.split()[0], set())


def test_naming_the_one_product_changes_nothing():
    """Several methods work on some of the components, which the named product would no longer fit."""
    system = ladder(9, load=0.1)
    product = Product("kit", dict.fromkeys(system.component_names, 1))
    named = replace(system, products=[product], classes=[replace(each, product="kit") for each in system.classes])
    for entry_point in ("solve", "bound"):
        assert ENTRY_POINTS[entry_point](named) == ENTRY_POINTS[entry_point](system)


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_distribution_is_simulated_as_itself(kind, engine):
    """With backorders the facility is an M/G/1 queue, and under a base stock of 2 an order is served at once if it
    finds at most one unit to make. That chance depends on the whole shape of the times, by their Laplace transform."""
    detail = {"cv": 1.5} if kind in KINDS_WITH_CV else {"samples": [1, 1, 10]} if kind == "empirical" else {}
    shape = Distribution(kind, **detail)
    times = shape.draw(np.random.default_rng(1), 10**6)
    assert (times.mean(), times.std()) == pytest.approx((1, shape.variation), abs=0.03)
    system = replace(with_part(distribution=shape), shortage="backorders")
    load, transform = 0.5, np.exp(-0.5 * times).mean()
    horizon = 100_000 if engine == "compiled" else 1_000
    found = simulate(system, IBR([2]), engine=engine, horizon=horizon, warmup=100, replications=20, seed=1, jobs=1)
    assert found.fill_rate[0] == pytest.approx(
        (1 - load) / transform, abs=2 * found.half_widths["fill_rate"][0] + 0.001
    )


def test_a_policy_needs_its_two_methods_and_no_more():
    """The protocol is checked at run time, so a third method there would reject every user's policy."""
    assert isinstance(Own(), Policy)
    assert {name for name in vars(Policy) if not name.startswith("_")} == {"produce", "serve"}
