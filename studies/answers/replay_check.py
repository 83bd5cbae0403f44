"""Whether a policy does on recorded orders what the model promises.

A log is one stretch of time, so even a true model would miss its long-run figures there. The replay is therefore set
beside stretches of the same length and start that the model draws itself. It bears the model out unless it serves
less, or costs more, than every one of them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from atolab import InputError, Performance, Policy, System, checks
from atolab.arrays import Floats
from sim import Estimate, replay, simulate
from studies.answers.amounts import amount, share, with_widths
from studies.answers.situations import resting_stock
from studies.answers.wording import per_time

if TYPE_CHECKING:
    from studies.fitting.orders import OrderLog

_STRETCHES = 39  # a true model then fails each of the two tests once in forty times at most
_FEW_ORDERS, _FEW_LEAD_TIMES = 100, 3  # a shorter log hardly gets past the stock that it starts with
_STRETCH_STREAM = 0x7265706C


@dataclass(frozen=True, kw_only=True)
class ReplayCheck:
    """`estimate` is the replay of so many `orders`, and `fill_rate` its share of all units served at once.

    `lowest_fill_rate` and `highest_cost` are the worst of the model's own stretches of that length. `doubts` say
    why the check may mean little.
    """

    estimate: Estimate = field(repr=False)
    orders: int
    fill_rate: float
    lowest_fill_rate: float
    highest_cost: float
    doubts: tuple[str, ...]

    @property
    def borne_out(self) -> bool:
        """Whether the replay is no worse than the model allows for."""
        return self.fill_rate >= self.lowest_fill_rate and self.estimate.cost <= self.highest_cost

    def describe(self, promised: Performance) -> str:
        """The replay beside the policy's long-run measures, in sentences."""
        system, run = promised.system, self.estimate
        verdict = "That bears the model out" if self.borne_out else "That does NOT bear the model out"
        advice = [] if self.borne_out else ["The real demand seems harder to serve, so expect the replay's figures."]
        figures = (
            f"Replayed from full stock on the log's {self.orders:,} orders, it serves {share(self.fill_rate)} of all "
            f"units at once and costs {amount(run.cost, run.half_width)} {per_time(system)}; the model promises "
            f"{share(_overall(promised, system.unit_rates))} and {amount(*with_widths(promised, 'cost'))}. {verdict}: "
            f"on stretches as long, it serves {share(self.lowest_fill_rate)} and costs {amount(self.highest_cost)} at "
            "worst."
        )
        return " ".join([figures, *advice, *self.doubts])

    def to_dict(self) -> dict[str, Any]:
        """The check, with the replay's own measures under `estimate`."""
        return vars(self) | {
            "doubts": list(self.doubts),
            "borne_out": self.borne_out,
            "estimate": self.estimate.to_dict(),
        }


def require_replayable(system: System, log: "OrderLog") -> None:
    """Raise now what the replay would raise only after all the tuning."""
    if getattr(log, "class_names", None) != system.class_names:
        raise InputError(f"orders must be what read_orders gives for this system, not {checks.shown(log)}")
    varied = [orders.name for orders in system.classes if len(orders.size_shares) > 1]
    if varied and log.sizes is None:
        raise InputError(f"the orders of class {varied[0]!r} differ in size, so the log needs a column of quantities")


def check_by_replay(system: System, policy: Policy, log: "OrderLog", seed: int, **options: Any) -> ReplayCheck:
    """`options` are those that `replay` and `simulate` share."""
    options["start"] = resting_stock(system, policy, checks.LARGEST_LEVEL).tolist()
    run = replay(system, policy, log.times, log.classes, sizes=log.sizes, seed=seed, **options)
    seeds = np.random.SeedSequence([seed, _STRETCH_STREAM]).generate_state(_STRETCHES).tolist()
    once: dict[str, Any] = {"horizon": run.horizon, "warmup": 0, "replications": 1}
    stretches = [simulate(system, policy, seed=own, **once, **options) for own in seeds]
    sizes = np.array([orders.mean_order_size for orders in system.classes])[log.classes]
    units = np.bincount(log.classes, sizes if log.sizes is None else log.sizes, len(system.classes))
    return ReplayCheck(
        estimate=run,
        orders=len(log.times),
        fill_rate=_overall(run, units.astype(float)),
        lowest_fill_rate=min(_overall(each, system.unit_rates) for each in stretches),
        highest_cost=max(each.cost for each in stretches),
        doubts=tuple(_doubts(system, log, run.horizon)),
    )


def _doubts(system: System, log: "OrderLog", span: float) -> Iterator[str]:
    if len(log.times) < _FEW_ORDERS or span < _FEW_LEAD_TIMES * system.lead_times.max():
        yield "But the log is so short that the opening stock covers much of it, so this shows little."
    if log.dates_only:
        yield "The log has no times of day, so each day's orders came at once, which is harder to serve."


def _overall(performance: Performance, units: Floats) -> float:
    """The fill rate of all classes together. One that placed no order has none, and is not short of anything."""
    return 1 - float(np.average(np.nan_to_num(1 - np.array(performance.fill_rate)), weights=units))
