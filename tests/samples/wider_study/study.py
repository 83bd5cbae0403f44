"""The study in `results`, which release 0.2.0 wrote: invented data, with every addition and new kind of policy."""

from dataclasses import replace
from pathlib import Path

from atolab import Component, CustomerClass, Product, System
from studies import load_policy
from studies.runner import Case, Contender, Study, load_study

HERE = Path(__file__).parent
CLASSES = [CustomerClass("contract", 0.25, 40), CustomerClass("web", 0.25, 9)]
WHEELS = System([Component(name, 2, 1) for name in ("left wheel", "frame", "right wheel")], CLASSES)
PUMPS = System([Component("pump", 2, 1)], CLASSES, "backorders")
SHOP = System(
    [Component(name, 2, 1) for name in ("board", "drive", "cable")],
    [
        replace(CLASSES[0], product="tower"),
        replace(CLASSES[1], product="spare", order_size=2),
        CustomerClass("shop", 1, 6, product="lead"),
    ],
    products=[
        Product("tower", {"board": 1, "drive": 2}),
        Product("spare", {"drive": 1}),
        Product("lead", {"cable": 1}),
    ],
)


def stored(*names):
    return [Contender(load_policy(HERE.parent / name), name, engine="exact") for name in names]


STUDY = Study(
    [
        *load_study(HERE / "study.toml").cases,
        Case(WHEELS, stored("lookup_counts.npz", "kbr-follows.json")),
        Case(SHOP, stored("products/lookup.npz")),
        Case(PUMPS, stored("waiting/lookup.npz")),
    ],
    seed=2,
    conclude=lambda results, folder: [],
)
