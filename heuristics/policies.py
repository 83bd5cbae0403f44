"""IBR, CBR and KBR: base-stock policies with fixed rationing levels.

All three run facility `k` while its net stock is below a level `S_k(kits)`, where `kits` is the least net stock of the
*other* components. They differ in the curve `S_k`, and KBR may name the components that each one follows. Class `i` is
served when every component `k` has at least `rationing[i][k]` units; without `rationing`, whenever there is a kit.

With products, `kits` is how many units of product the other parts could make, as a mean over the classes that take
component `k` (`atolab.rules.mean_kits`). A class is served unit by unit, and only its own parts' levels count.

A bought part is ordered up to its level, which is one for its position. Waiting units are filled by the same rationing
levels as new ones, in the order of `priority`.
"""

import copy
import operator
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from atolab import InputError, System, checks
from atolab.demand import Bill, bills_of, can_make
from atolab.features import is_basic
from atolab.files.documents import write_document
from atolab.files.formats import FIRST_FORMAT
from atolab.files.text import PathLike, as_path
from atolab.frozen import set_fields
from atolab.policy import BuiltinPolicy, dearest_first
from atolab.product_rules import needed_stock, product_rule, share_a_product, usage_of, without_partners
from atolab.rules import NO_OTHERS, FollowRule, KitRule, ProductRule, Usage, base_stock_level, mean_kits
from atolab.state import State
from heuristics.curve_tables import curve_columns, followed_in_words
from heuristics.parameter_checks import (
    checked_coordination,
    checked_follows,
    checked_names,
    checked_priority,
    one_or_each,
    per_component,
    require_same_order,
)

if TYPE_CHECKING:
    import pandas as pd

FAMILIES = ("ibr", "cbr", "kbr")
"""From the simplest to the most general."""

_STEPS_BELOW = 2  # `first_kits`, from which a table starts with backorders: enough to show the slope there
_SECOND_FORMAT = 2  # with `follows` or `priority`
Curves = tuple[Sequence[Sequence[int]], Sequence[int], Sequence[int]]  # levels, first, slope, as in KitRule


class _Products(NamedTuple):
    """What a heuristic must know of a system beyond the paper's, in plain lists."""

    usage: Usage
    bills: list[Bill]  # by class
    needs: list[Bill]  # by class: the stock of each of its parts from which it is served
    priority: list[int]
    fewest_kits: int  # that a component can have


@dataclass(frozen=True, kw_only=True)
class _Keywords:
    priority: Sequence[int] | str | None = field(default=None, repr=False)
    component_names: Sequence[str] | None = field(default=None, compare=False, repr=False)
    class_names: Sequence[str] | None = field(default=None, compare=False, repr=False)


class Heuristic(_Keywords, BuiltinPolicy):
    """What IBR, CBR and KBR have in common.

    `component_names` and `class_names`, which `tune` fills in, say what the lists stand for. A system that has them in
    another order is then refused.

    `priority` is for several waiting classes: their positions, from 0, in the order in which they are tried, or "fcfs"
    for the oldest order that can be filled. By default the dearest class goes first.

    `produce` and `serve` answer for one product, of one unit of each component, unless the policy comes from
    `for_system` or from `tune`. Every function that is given a system with the policy sees to that itself.
    """

    kind: ClassVar[str]
    rationing: Sequence[Sequence[int]] | None
    _products: _Products | None = None

    @abstractmethod
    def _make_curves(self) -> Curves:
        """Each component's level by the kits."""

    @cached_property
    def _curves(self) -> Curves:
        return self._make_curves()

    @property
    def _followers(self) -> Sequence[tuple[int, Sequence[int]]]:
        """The components that do not follow all the others, each with those that it does follow."""
        return ()

    @property
    def _coordinated(self) -> Sequence[tuple[int, int]]:
        """The components with a coordination beside their curve, each with its own."""
        return ()

    def _store(self, **checked_fields: object) -> None:
        """Store the checked fields, then check the rationing levels against them."""
        set_fields(self, **checked_fields)
        set_fields(self, priority=checked_priority(self.priority))
        m = len(self._curves[0])
        if self.rationing is not None:
            rows = checks.items(self.rationing, "rationing")
            checked = tuple(per_component(row, f"rationing, row {i}", m, low=1) for i, row in enumerate(rows, 1))
            set_fields(self, rationing=checked)
        for key, count in (("component_names", m), ("class_names", len(self.rationing or ()))):
            if getattr(self, key) is not None:
                set_fields(self, **{key: checked_names(getattr(self, key), key, count)})

    def __repr__(self) -> str:
        """The parameters that go by keyword come last, and only if they are given."""
        parameters = sorted((each for each in fields(self) if each.compare), key=lambda each: bool(each.kw_only))
        names = [each.name for each in parameters if not each.kw_only or getattr(self, each.name) is not None]
        return f"{type(self).__qualname__}({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def __getstate__(self) -> dict[str, Any]:
        """Stored studies hold checksums of pickles, which a field added since must not change."""
        return {name: value for name, value in vars(self).items() if name != "priority" or value is not None}

    def level(self, component: int, kits: int) -> int:
        """The base-stock level of a component (its position, from 0) at so many `kits`."""
        return base_stock_level(*self._curves, component, kits)

    def produce(self, stock: tuple[int, ...]) -> Sequence[bool]:
        """For each component, whether its facility runs."""
        levels, first, slope = self._curves
        if len(stock) != len(levels):
            raise InputError(f"stock has {len(stock)} entries, but the policy is for {len(levels)} components")
        if self._products is not None:
            return self._produce_for_products(self._products, stock)
        least, second = sorted((*stock, NO_OTHERS))[:2]
        kits = [second if x == least else least for x in stock]
        for k, followed in self._followers:
            kits[k] = min((stock[j] for j in followed), default=NO_OTHERS)
        running = [x < base_stock_level(levels, first, slope, k, kits[k]) for k, x in enumerate(stock)]
        for k, ahead in self._coordinated:
            running[k] &= stock[k] < least + ahead
        return running

    def _produce_for_products(self, products: _Products, stock: tuple[int, ...]) -> list[bool]:
        """Levels never fall as the kits rise, so the kits are counted only where they can matter."""
        usage, fewest = products.usage, products.fewest_kits
        running = [
            x < self.level(k, fewest) or (x < curve[-1] and x < self.level(k, mean_kits(usage, stock, k, True)))
            for k, (x, curve) in enumerate(zip(stock, self._curves[0], strict=True))
        ]
        for k, ahead in self._coordinated:
            running[k] &= stock[k] < mean_kits(usage, stock, k, False) + ahead
        return running

    def serve(self, stock: tuple[int, ...], customer_class: int) -> bool:
        """Whether a unit of product is served from stock to this class (its position, from 0)."""
        if self._products is not None:
            return all(stock[k] >= level for k, level in self._products.needs[customer_class])
        if self.rationing is None:
            return min(stock) >= 1
        return all(map(operator.ge, stock, self.rationing[customer_class]))

    def fill_waiting(self, state: State) -> int | None:
        """The class whose oldest waiting unit is filled next, or `None` if the stock is held back."""
        if self._products is None:
            raise InputError("a heuristic knows the waiting classes only after for_system(system)")
        queued = self._products.priority or state.oldest_first
        fillable = (i for i in queued if state.waiting[i] and can_make(self._products.bills[i], state.on_hand))
        return next((i for i in fillable if self.serve(state.on_hand, i)), None)

    def for_system(self, system: System) -> Self:
        products = None
        if not is_basic(system) and isinstance(rule := self.rule(system), ProductRule):
            usage, needs = Usage(*(array.tolist() for array in rule.usage)), bills_of(needed_stock(system, rule))
            fewest_kits = -NO_OTHERS * system.backorders
            products = _Products(usage, bills_of(system.parts), needs, rule.priority.tolist(), fewest_kits)
        if products is None and self._products is None:
            return self
        fitted = copy.copy(self)
        set_fields(fitted, _products=products)
        return fitted

    def rule(self, system: System) -> KitRule | FollowRule | ProductRule:
        rule, priority = self._rule_for_kits(system), self._priority_in(system)
        if is_basic(system):
            return rule
        parts, names = system.parts, system.component_names
        for k, followed in self._followers:
            partners = share_a_product(parts, k)
            if strangers := [names[j] for j in followed if not partners[j]]:
                raise InputError(
                    f"the policy does not fit the system: {names[k]!r} follows {checks.listed(strangers)}, "
                    "but no product takes both"
                )
        return product_rule(usage_of(system), rule, priority, system.backorders)

    def _priority_in(self, system: System) -> Sequence[int]:
        """As a `ProductRule` holds it. Where there is no choice between waiting classes, the oldest order is first
        under any priority."""
        n = len(system.classes)
        if self.priority is None or isinstance(self.priority, str):
            return () if self.priority and system.backorders and n > 1 else dearest_first(system)
        if not system.backorders or len(self.priority) != n:
            theirs = f"{n} classes" if system.backorders else "lost sales, so nobody waits"
            raise InputError(
                f"the policy does not fit the system: priority lists {len(self.priority)} waiting classes, and the "
                f"system has {theirs}"
            )
        return self.priority

    def _rule_for_kits(self, system: System) -> KitRule | FollowRule:
        """The curves and rationing levels as arrays, checked against the system, without regard to its products."""
        levels, first, slope = self._curves
        m, n = len(system.components), len(system.classes)
        misfit = "the policy does not fit the system:"
        if len(levels) != m:
            raise InputError(f"{misfit} it has levels for {len(levels)} components, and the system has {m}")
        rationing = np.ones((n, m), np.int64) if self.rationing is None else np.array(self.rationing, np.int64)
        if len(rationing) != n:
            raise InputError(f"{misfit} rationing has {len(rationing)} rows, and the system has {n} classes")
        require_same_order(self.component_names, system.component_names, "components")
        if self.rationing is not None or isinstance(self.priority, tuple):
            require_same_order(self.class_names, system.class_names, "classes")
        if system.backorders and n == 1 and (rationing > system.parts.clip(1)).any():
            raise InputError(f"{misfit} with backorders for a single class, rationing does not apply")
        for component, curve in zip(system.components, levels, strict=True):
            if curve[-1] < 0 and not system.backorders:
                raise InputError(f"{misfit} {component.name!r} has base stock {curve[-1]}; only backorders allow < 0")
            if component.max_stock is not None and curve[-1] > component.max_stock:
                raise InputError(
                    f"{misfit} {component.name!r} has base stock {curve[-1]}, above its max_stock {component.max_stock}"
                )
        width = max(map(len, levels))
        padded = np.array([[*curve, *[curve[-1]] * (width - len(curve))] for curve in levels], np.int64)
        curves = KitRule(padded, np.array(first, np.int64), np.array(slope, np.int64), rationing)
        chosen = dict(self._followers)
        if not chosen:
            return curves
        lists = [chosen[k] if k in chosen else np.delete(np.arange(m), k) for k in range(m)]
        coordinated = dict(self._coordinated)
        return FollowRule.of(curves, lists, np.array([coordinated.get(k, NO_OTHERS) for k in range(m)], np.int64))

    def to_dict(self) -> dict[str, Any]:
        """The parameters as a policy file holds them."""
        derived = ("_curves", "_products")
        given = {name: value for name, value in vars(self).items() if value is not None and name not in derived}
        return {"kind": self.kind} | {name: _plain(value) for name, value in given.items()}

    def save(self, path: PathLike) -> None:
        """Write the policy as a .json file, which `load_heuristic` reads."""
        if as_path(path).suffix.lower() != ".json":
            raise InputError(f"{path}: a heuristic's file name must end in .json")
        number = _SECOND_FORMAT if self._followers or self.priority else FIRST_FORMAT
        write_document({"format": number} | self.to_dict(), path)

    def to_frame(self, system: System) -> "pd.DataFrame":
        """The policy for a planner, a row per component: its levels, then the stock that each class needs.

        With products, only the classes that are rationed have a column, with an entry for each of their own parts.
        """
        import pandas as pd

        rule = self.rule(system)
        columns: dict[str, Any] = self._columns(system)
        if isinstance(rule, ProductRule):
            for name, needed, parts in zip(system.class_names, needed_stock(system, rule), system.parts, strict=True):
                if (needed > parts).any():
                    columns[f"serve {name} from"] = pd.arrays.IntegerArray(needed, mask=parts == 0)
        elif self.rationing is not None:
            columns |= {
                f"serve {name} from": list(row) for name, row in zip(system.class_names, rule.rationing, strict=True)
            }
        return pd.DataFrame(columns, index=pd.Index(system.component_names, name="component"))

    @abstractmethod
    def _columns(self, system: System) -> dict[str, list[Any]]:
        """Those of `to_frame` that say when each facility runs."""


def _plain(value: object) -> object:
    """With lists in place of tuples."""
    return [_plain(entry) for entry in value] if isinstance(value, tuple) else value


def _for_each(value: int | Sequence[int], m: int) -> list[int]:
    return [value] * m if isinstance(value, int) else list(value)


@dataclass(frozen=True, repr=False)
class IBR(Heuristic):
    """Independent base stocks: facility `k` runs while its net stock is below `base_stock[k]`."""

    kind: ClassVar[str] = "ibr"
    base_stock: Sequence[int]
    rationing: Sequence[Sequence[int]] | None = None

    def __post_init__(self) -> None:
        self._store(base_stock=checks.wholes(self.base_stock, "base_stock"))

    def _make_curves(self) -> Curves:
        zeros = [0] * len(self.base_stock)
        return [[level] for level in self.base_stock], zeros, zeros

    def _columns(self, system: System) -> dict[str, list[Any]]:
        return {"base stock": list(self.base_stock)}


@dataclass(frozen=True, repr=False)
class CBR(Heuristic):
    """Coordinated base stocks: as IBR, but a facility also stops when it is `coordination` units ahead of the
    least-stocked other component. `coordination` is one number, or one per component."""

    kind: ClassVar[str] = "cbr"
    base_stock: Sequence[int]
    coordination: int | Sequence[int]
    rationing: Sequence[Sequence[int]] | None = None

    def __post_init__(self) -> None:
        levels = checks.wholes(self.base_stock, "base_stock")
        self._store(base_stock=levels, coordination=one_or_each(self.coordination, "coordination", len(levels), 0))

    def _make_curves(self) -> Curves:
        m = len(self.base_stock)
        first = list(map(operator.sub, self.base_stock, _for_each(self.coordination, m)))
        return [[level] for level in self.base_stock], first, [1] * m

    def _columns(self, system: System) -> dict[str, list[Any]]:
        return {"base stock": list(self.base_stock), "coordination": _for_each(self.coordination, len(self.base_stock))}


@dataclass(frozen=True, repr=False)
class KBR(Heuristic):
    """Kit-dependent base stocks: `base_stock[k][i]` is component `k`'s level when the other components' least net
    stock is `first_kits + i`. A curve rises by 0 or 1 per step, and its last level holds beyond its end.

    Below `first_kits`, which matters with backorders, a curve falls by `slope_below` (0 or 1; one number, or one per
    component) per step.

    `follows[k]` lists the components (their positions, from 0) whose least net stock stands for `k`'s kits. `None`
    means all the others. A component that follows none keeps its last level. One with a list may also have a
    `coordination[k]`, as in CBR: it pauses while it is so many units ahead of the least-stocked of all the others.
    """

    kind: ClassVar[str] = "kbr"
    base_stock: Sequence[Sequence[int]]
    rationing: Sequence[Sequence[int]] | None = None
    first_kits: int = 0
    slope_below: int | Sequence[int] = 0
    follows: Sequence[Sequence[int] | None] | None = field(default=None, kw_only=True)
    coordination: Sequence[int | None] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        rows = checks.items(self.base_stock, "base_stock")
        curves = tuple(checks.wholes(row, f"base_stock, row {k}") for k, row in enumerate(rows, 1))
        for k, curve in enumerate(curves, 1):
            for before, after in pairwise(curve):
                if after - before not in (0, 1):
                    raise InputError(f"base_stock, row {k}, must rise by 0 or 1 per step, not from {before} to {after}")
        self._store(
            base_stock=curves,
            first_kits=checks.whole(self.first_kits, "first_kits"),
            slope_below=one_or_each(self.slope_below, "slope_below", len(curves), 0, 1),
            follows=checked_follows(self.follows, len(curves)),
        )
        set_fields(self, coordination=checked_coordination(self.coordination, len(curves), dict(self._followers)))

    @property
    def _followers(self) -> Sequence[tuple[int, Sequence[int]]]:
        return [(k, followed) for k, followed in enumerate(self.follows or ()) if followed is not None]

    @property
    def _coordinated(self) -> Sequence[tuple[int, int]]:
        return [(k, ahead) for k, ahead in enumerate(self.coordination or ()) if ahead is not None]

    def _make_curves(self) -> Curves:
        m = len(self.base_stock)
        return self.base_stock, [self.first_kits] * m, _for_each(self.slope_below, m)

    def _columns(self, system: System) -> dict[str, list[Any]]:
        m, waits = len(self.base_stock), system.backorders
        low = self.first_kits - _STEPS_BELOW if waits else 0
        high = max(low, self.first_kits + max(map(len, self.base_stock))) + 1
        levels = np.array([[self.level(k, kits) for k in range(m)] for kits in range(low, high + 1)])
        alone = without_partners(system.parts)
        alone[[k for k, followed in self._followers if not followed]] = True
        levels[:, alone] = levels[-1, alone]
        columns: dict[str, list[Any]] = {}
        if self.follows is not None:
            columns["follows"] = [followed_in_words(system, followed) for followed in self.follows]
        if self.coordination is not None:
            columns["coordination"] = ["none" if ahead is None else str(ahead) for ahead in self.coordination]
        return columns | curve_columns(levels, low, waits)
