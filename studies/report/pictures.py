"""The report's figures, each as an image that the page holds within itself."""

import base64
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from atolab import LimitError, checks
from atolab.features import buys, has_targets, waits_by_class
from optimal import LookupPolicy
from sim import simulate
from studies.answers.comparison_result import Comparison
from studies.answers.situations import resting_stock
from studies.figures import cost_by_policy, production_regions, rationing_regions, stock_over_time
from studies.figures.saving import render
from studies.figures.style import move_legend_below
from studies.report.tables import LONG

_QUICK_STATES = 5_000  # an optimum of this size is solved again, over the whole figure, in a moment
_TRACED_ORDERS = 30
_TRACED_LEAD_TIMES = 3
_MOST_TRACED_ORDERS = 1_000  # more make a blur, and take long to trace
_WIDTH = 4.8  # inches; with the legend below, the lettering can be read at a phone's width


class Picture(NamedTuple):
    """`source` is a data URL."""

    source: str
    caption: str


def pictures(comparison: Comparison) -> Iterator[Picture]:
    """The costs, the regions, and a short run of the recommended policy."""
    system, row = comparison.system, comparison.recommended
    simulated = any(each.method == "simulation" for each in comparison.policies)
    whiskers = " Whiskers are 95% intervals." if simulated else ""
    yield _picture(cost_by_policy(comparison), f"What each policy costs.{whiskers}")
    # Two components say little of a large plant, and nothing of parts whose units on order are what matters.
    if not buys(system) and (system.orders_are_kits or len(system.components) <= LONG):
        yield _regions(comparison, production_regions, "Which components to make")
        if len(system.classes) > 1:
            yield _regions(comparison, rationing_regions, "Which classes to serve")
    horizon, start = _TRACED_ORDERS / system.arrival_rates.sum(), None
    if buys(system):
        horizon = max(horizon, _TRACED_LEAD_TIMES * system.lead_times.max())
        start = resting_stock(system, row.policy, checks.LARGEST_LEVEL).tolist()
    if horizon * system.arrival_rates.sum() <= _MOST_TRACED_ORDERS:
        with suppress(LimitError):  # rates so far apart that even this run is too long to trace
            once: dict[str, Any] = {"warmup": 0, "replications": 1, "seed": comparison.seed, "trace": True}
            run = simulate(system, row.policy, horizon=horizon, start=start, **once)
            caption = f"One short simulated run of {row.label}, starting with {'full' if start else 'no'} stock."
            yield _picture(stock_over_time(run), caption)


def _regions(comparison: Comparison, draw: Callable[..., Axes], subject: str) -> Picture:
    system, row, first = comparison.system, comparison.recommended, comparison.policies[0].policy
    busiest = "slowest" if system.orders_are_kits else "most heavily loaded"
    part = f" The axes are the two {busiest} components." if len(system.components) > 2 else ""
    redrawn = not (has_targets(system) or waits_by_class(system))
    if redrawn and isinstance(first, LookupPolicy) and len(first) <= _QUICK_STATES:
        with suppress(LimitError):
            caption = f"{subject}: the colours are the optimal policy, and the lines are {row.label}.{part}"
            return _picture(draw(system, overlay=row.policy), caption)
    return _picture(draw(system, row.policy), f"{subject} under {row.label}.{part}")


def _picture(ax: Axes, caption: str) -> Picture:
    figure = ax.figure.figure
    figure.set_size_inches(_WIDTH, 0.8 * figure.get_figheight())
    move_legend_below(ax)
    return Picture("data:image/svg+xml;base64," + base64.b64encode(render(ax, "svg")).decode(), caption)
