"""The policies of a comparison, side by side."""

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from atolab import InputError, checks
from studies.answers.comparison_result import Comparison
from studies.answers.wording import shortages
from studies.figures.style import COLOURS, INK, add_legend, axes_for, cost_label, label, name_ticks

_THICKNESS = 0.62  # of a bar, in rows


def cost_by_policy(comparison: Comparison, *, ax: Axes | None = None) -> Axes:
    """A bar per policy, split into holding and shortage cost, with 95% intervals and the optimum or its bound."""
    if not isinstance(comparison, Comparison):
        raise InputError(f"the result of compare is wanted, not {checks.shown(comparison)}")
    system, rows = comparison.system, [row for row in comparison.policies if row.performance.stable]
    ax = axes_for(ax, (6.4, 0.9 + 0.42 * len(rows)))
    places = range(len(rows))
    holding = [row.performance.holding_cost for row in rows]
    entries: list[tuple[Artist, str]] = [(ax.barh(places, holding, _THICKNESS, color=COLOURS[0])[0], "holding")]
    if system.shortage_costs.any():
        shortage = [row.performance.shortage_cost for row in rows]
        entries.append((ax.barh(places, shortage, _THICKNESS, left=holding, color="#f2c063")[0], shortages(system)))
    for place, row in enumerate(rows):
        if row.half_width > 0:
            ax.errorbar(row.cost, place, xerr=row.half_width, color=INK, capsize=3, elinewidth=1)
    if comparison.reference != "best_found":
        exact = comparison.reference == "optimal"
        line = ax.axvline(comparison.reference_cost, color=INK, linewidth=1, linestyle="-" if exact else "--")
        entries.append((line, "optimum" if exact else "lower bound"))
    name_ticks(ax.yaxis, [row.label for row in rows], 20)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.set_xlim(left=0)
    label(ax, cost_label(system), "policy")
    add_legend(ax, entries)
    return ax
