"""The study in `results`, which release 0.1.0 wrote: policies of a user's own that build on atolab's classes."""

from atolab import System
from heuristics import IBR
from optimal import LookupPolicy
from studies.runner import Case, Contender, Study


class Fussy(IBR):
    def serve(self, stock, customer_class):
        return min(stock) > customer_class


class Wrapper:
    def __init__(self, inner):
        self.inner = inner

    def produce(self, stock):
        return self.inner.produce(stock)

    def serve(self, stock, customer_class):
        return True


TABLE = LookupPolicy([[0], [1]], [[1], [0]], [[0, 0], [1, 1]], component_names=["component 1"], class_names=["a", "b"])
POLICIES = {"plain": IBR([2]), "subclass": Fussy([2]), "heuristic": Wrapper(IBR([1])), "table": Wrapper(TABLE)}
STUDY = Study(
    [Case(System.from_rates([2], [3], [0.5, 0.5], [8, 4]), [Contender(POLICIES[name], name) for name in POLICIES])],
    conclude=lambda results, folder: [],
)
