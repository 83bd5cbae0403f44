"""Holding cost against fill rate."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator, StrMethodFormatter

from atolab import InputError, checks
from studies.answers.amounts import as_percent
from studies.answers.frontier import Frontier
from studies.figures.style import COLOURS, add_grid, add_legend, axes_for, cost_label, label, spaced

_WHOLE_FROM = 20  # money, from which its ticks are whole
_TICK_GAP = 0.08  # of the axis, which a label needs
_PROPORTIONAL = 1e-6  # within which money in stock is a multiple of the holding cost, and so can have an axis


def cost_by_fill_rate(frontier: Frontier, *, ax: Axes | None = None) -> Axes:
    """The points of a frontier, with 95% intervals, on a scale that gives each further nine the same room. Where one
    holding rate applies to all parts, a second axis shows the money in stock."""
    if not isinstance(frontier, Frontier):
        raise InputError(f"the result of frontier is wanted, not {checks.shown(frontier)}")
    ax, points = axes_for(ax), frontier.points
    targets, costs, widths, met = (
        np.array([getattr(point, name) for point in points])
        for name in ("target_fill_rate", "holding_cost", "half_width", "targets_met")
    )
    ax.errorbar(targets, costs, widths if widths.any() else None, color=COLOURS[0], marker="o", elinewidth=1)
    if not met.all():
        (hollow,) = ax.plot(targets[~met], costs[~met], "o", color=COLOURS[0], markerfacecolor="white", zorder=3)
        add_legend(ax, [(hollow, "not shown to meet the target")])
    ax.set_xscale("logit")
    ticks = targets[spaced(np.log(targets / (1 - targets)), _TICK_GAP)]
    ax.set_xticks(ticks, [as_percent(tick) for tick in ticks])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set_ylim(0, 1.08 * (costs + widths).max() or 1.0)
    add_grid(ax)
    title = ", ".join(filter(None, [frontier.system.name, f"tuned {frontier.family.upper()}"]))
    label(ax, "fill rate promised to every class", f"holding {cost_label(frontier.system)}", title)
    if points[0].stock_value and costs.all():
        ratios = np.array([point.stock_value for point in points]) / costs
        if np.ptp(ratios) <= _PROPORTIONAL * ratios[0]:
            money = ax.secondary_yaxis("right", (lambda cost: cost * ratios[0], lambda value: value / ratios[0]))
            money.set_ylabel("money in stock")
            if ratios[0] * costs.max() >= _WHOLE_FROM:
                money.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    return ax
