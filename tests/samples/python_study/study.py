"""The study in `results`, which release 0.1.0 wrote: invented data, with every kind of field and of policy."""

from atolab import Component, CustomerClass, Distribution, System
from heuristics import CBR, IBR, KBR
from optimal import LookupPolicy
from studies.runner import Case, Contender, Study


class Threshold:
    FLOOR = 1

    def __init__(self, level):
        self.level = level

    def produce(self, stock):
        return [units < self.level for units in stock]

    def serve(self, stock, customer_class):
        return min(stock) >= self.FLOOR + customer_class


NAMES = {"component_names": ["board", "case"], "class_names": ["contract", "web"]}
SYSTEM = System(
    [Component("board", 2, [1, 1, 2.5], max_stock=6), Component("case", 3, 1, distribution=Distribution("gamma", 0.5))],
    [CustomerClass("contract", 0.5, 40, Distribution("empirical", samples=[1, 2, 4])), CustomerClass("web", 1, 9)],
    name="Shop",
    time_unit="day",
)
POLICIES = {
    "ibr": IBR([3, 2], [[1, 1], [2, 1]], **NAMES),
    "cbr": CBR([3, 3], [2, 1]),
    "kbr": KBR([[2, 3], [1, 2]]),
    "sloped": KBR([[2, 3], [1, 2]], first_kits=1, slope_below=[0, 1]),
    "table": LookupPolicy([[0, 0], [1, 1]], [[1, 1], [1, 0]], [[0, 0], [1, 0]], **NAMES),
    "own": Threshold(3),
}
RUN = {"engine": "simpy", "horizon": 50, "warmup": 5, "replications": 3}
STUDY = Study(
    [
        Case(SYSTEM, [Contender(policy, name, **RUN) for name, policy in POLICIES.items()], {"label": "as is"}),
        Case(SYSTEM.as_exponential(), ["optimal", "fcfs"], discount=0.1),
    ],
    seed=5,
    conclude=lambda results, folder: [],
)
