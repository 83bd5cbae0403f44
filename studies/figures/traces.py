"""The course of one simulated run."""

from collections.abc import Sequence

import seaborn as sns
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from atolab import InputError
from sim import Estimate
from studies.answers.wording import shortages
from studies.figures.lettering import short
from studies.figures.slices import Which, positions
from studies.figures.style import COLOURS, DASHES, INK, add_grid, add_legend, axes_for, label, stock_label

_USUAL_COUNT = 4  # components shown unless others are asked for


def stock_over_time(estimate: Estimate, *, components: Sequence[Which] | None = None, ax: Axes | None = None) -> Axes:
    """Net stock in a run made with `simulate(..., trace=True)`, with a mark for each lost order.

    `components` are given by name or position; by default they are the four with the highest load.
    """
    if not isinstance(estimate, Estimate) or estimate.trace is None:
        raise InputError("stock over time needs the result of simulate(..., trace=True) for a stable policy")
    system, trace = estimate.system, estimate.trace
    shown = positions(system, components, _USUAL_COUNT)
    end = max(estimate.warmup + estimate.horizon, trace["time"].iloc[-1])
    ax = axes_for(ax, (6.4, 3.2))
    entries: list[tuple[Artist, str]] = []
    for i, k in enumerate(shown):
        name = system.component_names[k]
        stock = trace[f"stock:{name}"].tolist()
        sns.lineplot(
            x=[*trace["time"], end],
            y=[*stock, stock[-1]],
            estimator=None,
            sort=False,
            drawstyle="steps-post",
            color=COLOURS[i % len(COLOURS)],
            linestyle=DASHES[i % len(DASHES)],
            linewidth=1.3,
            ax=ax,
        )
        entries.append((ax.lines[-1], short(name)))
    lost = trace["time"][trace["event"].isin(["lost", "partly served"])]
    if len(lost) and not system.backorders:  # the rest of an order that is partly served may wait instead
        (marks,) = ax.plot(lost, [-0.5] * len(lost), "|", color=INK, markersize=6)
        entries.append((marks, shortages(system)))
    ax.set_xlim(0, end)
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    unit = f" ({short(system.time_unit)})" if system.time_unit else ""
    part = f"{len(shown)} of {len(system.components)} components" if len(shown) < len(system.components) else ""
    label(ax, f"time{unit}", stock_label(system), part)
    add_grid(ax)
    add_legend(ax, entries)
    return ax
