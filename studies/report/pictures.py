"""The report's figures, each as an image that the page holds within itself."""

import base64
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from matplotlib.axes import Axes

from atolab import LimitError
from optimal import LookupPolicy
from sim import simulate
from studies.answers.comparison_result import Comparison
from studies.figures import cost_by_policy, production_regions, rationing_regions, stock_over_time
from studies.figures.saving import render

_QUICK_STATES = 5_000  # an optimum of this size is solved again, over the whole figure, in a moment
_TRACED_ORDERS = 30
_SHRINK = 0.85  # a smaller figure has larger lettering at a given width, such as a phone's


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
    yield _regions(comparison, production_regions, "Which components to make")
    if len(system.classes) > 1:
        yield _regions(comparison, rationing_regions, "Which classes to serve")
    horizon = _TRACED_ORDERS / system.arrival_rates.sum()
    with suppress(LimitError):  # rates so far apart that even this run is too long to trace
        run = simulate(system, row.policy, horizon=horizon, warmup=0, replications=1, seed=comparison.seed, trace=True)
        yield _picture(stock_over_time(run), f"One short simulated run of {row.label}, starting with no stock.")


def _regions(comparison: Comparison, draw: Callable[..., Axes], subject: str) -> Picture:
    system, row, first = comparison.system, comparison.recommended, comparison.policies[0].policy
    busiest = "slowest" if system.orders_are_kits else "most heavily loaded"
    part = f" The axes are the two {busiest} components." if len(system.components) > 2 else ""
    if isinstance(first, LookupPolicy) and len(first) <= _QUICK_STATES:
        with suppress(LimitError):
            caption = f"{subject}: the colours are the optimal policy, and the lines are {row.label}.{part}"
            return _picture(draw(system, overlay=row.policy), caption)
    return _picture(draw(system, row.policy), f"{subject} under {row.label}.{part}")


def _picture(ax: Axes, caption: str) -> Picture:
    figure = ax.figure.figure
    figure.set_size_inches(*_SHRINK * figure.get_size_inches())
    return Picture("data:image/svg+xml;base64," + base64.b64encode(render(ax, "svg")).decode(), caption)
