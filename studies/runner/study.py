"""A study as a value: cases, each a system with the policies to compare on it. One policy on one case is a cell."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from atolab import InputError, LimitError, Policy, System, checks
from atolab.frozen import set_fields
from studies.runner.contenders import Contender, checked_line

if TYPE_CHECKING:
    import pandas as pd

MAX_CELLS = 200_000  # the results are held in memory, and the record is one file
MAX_PARTS = 5_000_000
"""Components, classes, parts of products, order sizes and sampled times, over all cases."""

SYSTEM_COLUMNS = ("components", "classes", "shortage", "load", "discount")
LIST_COLUMNS = ("production_rates", "holding_costs", "arrival_rates", "shortage_costs")
OPTIONAL_LISTS = ("lead_times", "target_fill_rates")
OPTIONAL_MEASURES = ("targets_met", "stock_value")
"""These two kinds of column are there only if some case has a value for them."""
RESULT_COLUMNS = (
    *("policy", "method", "cost", "half_width", "gap_pct", "gap_half_width_pct", "reference"),
    *("gap_to_best_pct", "gap_to_best_half_width_pct", "best", "holding_cost", "shortage_cost", "mean_backorders"),
    *("parameters", "seed", "tuning", "tuning_seed", "seconds", "status", "cause", "notes"),
)


class Check(NamedTuple):
    """A statement about a study's results, whether it holds, and the figures that show it."""

    name: str
    passed: bool
    detail: str


@dataclass(frozen=True, init=False)
class Case:
    """A system and the policies to compare on it, as `Contender`s or as anything that one takes for its policy.

    inputs: what sets this case apart, as columns of the results.
    discount: a rate, for the discounted cost from the empty state instead of the long-run average.
    reference: the names of policies to measure gaps from; the first that has a cost is used.

    In place of the `system` may stand the error that it raised. The cells of such a case fail with that cause.
    """

    system: System | InputError
    policies: tuple[Contender, ...]
    inputs: Mapping[str, str | float]
    discount: float | None
    reference: tuple[str, ...]

    def __init__(
        self,
        system: System | InputError,
        policies: Sequence[Contender | Policy | str],
        inputs: Mapping[str, Any] | None = None,
        *,
        discount: float | None = None,
        reference: str | Sequence[str] | None = None,
    ) -> None:
        if not isinstance(system, System | InputError):
            raise InputError(f"a case's system must be a System, not {checks.shown(system)}")
        if not isinstance(inputs, Mapping | None):
            raise InputError(f"a case's inputs must be a dictionary, not {checks.shown(inputs)}")
        entries = checks.items(policies, "policies")
        contenders = tuple(entry if isinstance(entry, Contender) else Contender(entry) for entry in entries)
        set_fields(
            self,
            system=system,
            policies=contenders,
            inputs={key: _input(key, value) for key, value in (inputs or {}).items()},
            discount=None if discount is None else checks.number(discount, "discount"),
            reference=_references(reference, contenders),
        )


def _input(key: object, value: object) -> str | float:
    if not isinstance(key, str) or key in ("case", *LIST_COLUMNS, *RESULT_COLUMNS) or key.startswith("fill_rate:"):
        raise InputError(f"an input cannot be called {checks.shown(key)}; the results need that column")
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, str | int | float) or (isinstance(value, float) and not np.isfinite(value)):
        raise InputError(f"the input {key!r} must be text or a finite number, not {checks.shown(value)}")
    return checked_line(value, f"the input {key!r}") if isinstance(value, str) else value


def _references(reference: str | Sequence[str] | None, contenders: Sequence[Contender]) -> tuple[str, ...]:
    names = [contender.name for contender in contenders]
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} policies are called {name!r}; give each a name of its own")
    if reference is None:
        true = [contender for contender in contenders if not contender.as_exponential]
        return tuple(each.name for kind in ("optimal", "bound") for each in true if each.kind == kind)
    wanted = [reference] if isinstance(reference, str) else checks.items(reference, "reference")
    return tuple(checks.choice(checked_line(name, "reference"), "reference", names) for name in wanted)


@dataclass(frozen=True, repr=False)
class Study:
    """The `cases`, and the `seed` from which each derives its own.

    `conclude(results, folder)` takes the place of the default figures. It is called once all cells are in and none
    has failed, may write to the folder, and returns its `Check`s.
    """

    cases: Sequence[Case]
    name: str = ""
    _: KW_ONLY
    seed: int = 0
    conclude: "Callable[[pd.DataFrame, Path], Sequence[Check]] | None" = field(default=None, compare=False)

    def __post_init__(self) -> None:
        set_fields(
            self,
            cases=checks.items(self.cases, "cases"),
            seed=checked_seed(self.seed),
            name=checked_line(self.name, "a study's name"),
        )
        for number, case in enumerate(self.cases, 1):
            if not isinstance(case, Case):
                raise InputError(f"cases, entry {number}, must be a Case, not {checks.shown(case)}")
        require_size(self.cells, sum(parts(case.system) for case in self.cases if isinstance(case.system, System)))

    @property
    def cells(self) -> int:
        """The number of rows in the results."""
        return sum(len(case.policies) for case in self.cases)

    def __repr__(self) -> str:
        return f"<Study {self.name!r}: {len(self.cases):,} cases, {self.cells:,} cells>"


def checked_seed(seed: object) -> int:
    return checks.whole(seed, "seed", 0, 2**63 - 1)


def parts(system: System) -> int:
    """The size of a system, as `MAX_PARTS` counts it."""
    shapes = [each.distribution for each in system.components] + [each.distribution for each in system.classes]
    lines = sum(len(product.parts) for product in system.products)
    further_sizes = sum(len(orders.size_shares) - 1 for orders in system.classes)
    return lines + further_sizes + sum(1 + len(shape.samples) for shape in shapes)


def require_size(cells: int, total_parts: int) -> None:
    """Refuse a study that is too large, before it is built."""
    for size, limit, what in (
        (cells, MAX_CELLS, "cells (cases times policies)"),
        (total_parts, MAX_PARTS, "components, classes, parts and sampled times in all its cases"),
    ):
        if size > limit:
            count = f"{size:,}" if size < 10**15 else "too many"
            raise LimitError(f"the study has {count} {what}, and the limit is {limit:,}; split it into several")
