"""Where a policy produces and whom it serves, as regions of the stock of two components."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import seaborn as sns
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from atolab import InputError, Policy, System
from atolab.arrays import Bools, Ints
from atolab.features import buys, has_targets, waits_by_class
from atolab.model import require_system
from atolab.policy import rule_for
from atolab.progress import OnProgress
from heuristics.internal import Heuristic
from optimal import LookupPolicy, solve
from studies.figures.lettering import listed, short
from studies.figures.slices import Decisions, Limits, Plane, Which, choose_plane
from studies.figures.style import DASHES, INK, add_legend, axes_for, label, stock_label

# Each is darker than the one before, so that they also differ in grey.
_FILLS: tuple[str, ...] = ("#efefef", "#f8d98a", "#8fc3e6", "#3f8fa6")
_LINE_COLOURS = (INK, "#b03a00", "#5b2a86")
PLOT_TOLERANCE = 1e-8  # decisions in rare states settle later than the cost does


class _View(NamedTuple):
    plane: Plane
    title: str
    filled: Decisions
    blank: str  # why a state is unknown
    overlay: Decisions | None
    overlay_name: str


def production_regions(
    system: System,
    policy: Policy | None = None,
    *,
    overlay: Policy | None = None,
    components: Sequence[Which] | None = None,
    held: Mapping[Which, int] | None = None,
    limits: Limits | None = None,
    discount: float | None = None,
    progress: OnProgress | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Colour each state by which of two components are made, or ordered, in it.

    policy: by default the optimum, solved for every state shown. States that a lookup table lacks are left blank.
    overlay: a second policy, whose boundaries are drawn as lines.
    components: the two on the axes, by name or position; by default those with the highest load.
    held: the stock of other components, by name; by default, what the policy builds while no order comes.
    limits: the lowest and the highest stock shown, or such a pair for each axis.
    discount: the rate for which the optimum is solved; by default it minimises the average cost.
    """
    view = _view(system, policy, overlay, components, held, limits, discount, progress)
    shown = list(view.plane.shown)
    names = [short(system.component_names[k]) for k in shown]
    verbs = ["order" if system.bought[k] else "make" for k in shown]
    if len(shown) == 1:
        labels, fills = ["stand still", f"{verbs[0]} {names[0]}"], _FILLS[::2]
    else:
        either, alone = " or ".join(dict.fromkeys(verbs)), map("{} {} only".format, verbs, names)
        labels, fills = [f"{either} neither", *alone, f"{either} both"], _FILLS
    region = view.filled.production[..., shown] @ (1 << np.arange(len(shown)))
    outlines = []
    if view.overlay is not None:
        outlines = [(view.overlay.production[..., k], f"stops {name}") for k, name in zip(shown, names, strict=True)]
    return _draw(view, region, labels, fills, outlines, ax)


def rationing_regions(
    system: System,
    policy: Policy | None = None,
    *,
    overlay: Policy | None = None,
    components: Sequence[Which] | None = None,
    held: Mapping[Which, int] | None = None,
    limits: Limits | None = None,
    discount: float | None = None,
    progress: OnProgress | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Colour each state by the classes that are served in it. The options are those of `production_regions`."""
    require_system(system)
    if len(system.classes) == 1:
        raise InputError("with one customer class there is nothing to ration; draw the production regions instead")
    view = _view(system, policy, overlay, components, held, limits, discount, progress)
    service = view.filled.service
    groups, region = np.unique(service.reshape(-1, service.shape[-1]), axis=0, return_inverse=True)
    order = np.argsort(groups.sum(axis=1), kind="stable")
    labels = [f"serve {_classes(system, group)}" for group in groups[order]]
    fills = sns.blend_palette(_FILLS, max(len(_FILLS), len(groups))).as_hex()
    outlines = []
    if view.overlay is not None:
        served = np.moveaxis(view.overlay.service, -1, 0)
        for area in np.unique(served, axis=0)[::-1]:
            outlines.append((area, f"serves {_classes(system, (served == area).all(axis=(1, 2)))}"))
    return _draw(view, np.argsort(order)[region].reshape(service.shape[:2]), labels, fills, outlines, ax)


def _view(
    system: System,
    policy: Policy | None,
    overlay: Policy | None,
    components: Sequence[Which] | None,
    held: Mapping[Which, int] | None,
    limits: Limits | None,
    discount: float | None,
    progress: OnProgress | None,
) -> _View:
    given = [each for each in (policy, overlay) if each is not None]
    for each in given:
        rule_for(system, each)
    blank = "not in the table" if isinstance(policy, LookupPolicy) else "beyond max_stock"
    if policy is None:
        optimum = partial(solve, system, discount=discount, progress=progress)
        plane = choose_plane(system, [optimum().policy, *given], components, held, limits)
        policy = optimum(cover=(plane.low, plane.high), tolerance=PLOT_TOLERANCE).policy
        title = "Cheapest table found that meets the targets" if has_targets(system) else "Optimal policy"
        title += "" if discount is None else f", discount rate {discount:g}"
    elif discount is not None:
        raise InputError("discount chooses which optimum is drawn, so it cannot go with a given policy")
    else:
        plane, title = choose_plane(system, given, components, held, limits), _name(policy, "Policy")
    others = [k for k in range(len(plane.low)) if k not in plane.shown]
    if others:
        title += "\nheld: " + listed([f"{short(system.component_names[k])} = {plane.low[k]}" for k in others])
    absent = ["nothing on order"] * buys(system) + ["nobody waiting"] * waits_by_class(system)
    if absent:
        title += f"\nwith {' and '.join(absent)}"
    lines = None if overlay is None else plane.decisions(overlay)
    return _View(plane, title, plane.decisions(policy), blank, lines, _name(overlay, "Overlay"))


def _name(policy: Policy | None, otherwise: str) -> str:
    if isinstance(policy, Heuristic):
        return policy.kind.upper()
    return "Lookup table" if isinstance(policy, LookupPolicy) else otherwise


def _classes(system: System, chosen: Bools) -> str:
    if chosen.all() or not chosen.any():
        return "every class" if chosen.all() else "nobody"
    dearest_first = np.argsort(-system.shortage_costs, kind="stable")
    return listed([short(system.class_names[i]) for i in dearest_first if chosen[i]])


def _draw(
    view: _View,
    region: Ints,
    labels: Sequence[str],
    fills: Sequence[str],
    outlines: Sequence[tuple[Bools, str]],
    ax: Axes | None,
) -> Axes:
    plane, known = view.plane, view.filled.known
    flat = len(plane.shown) == 1
    ax = axes_for(ax, (6.4, 1.7 if flat else 4.3))
    x, y = (np.append(levels, levels[-1] + 1) - 0.5 for levels in plane.levels)
    colours = ListedColormap(list(fills))
    mesh = ax.pcolormesh(x, y, np.ma.array(region, mask=~known), cmap=colours, vmin=-0.5, vmax=len(fills) - 0.5)
    mesh.set(edgecolor="face", linewidth=0.6, rasterized=region.size > 2_500)  # the edges close seams in SVG and PDF
    patch = partial(Patch, edgecolor="#888888", linewidth=0.5)
    entries: list[tuple[Artist, str]] = [(patch(facecolor=fills[i]), labels[i]) for i in np.unique(region[known])[::-1]]
    if not known.all():
        ax.patch.set(hatch="////", edgecolor="#bbbbbb")
        entries.append((patch(facecolor="white", hatch="////"), view.blank))
    for i, (area, words) in enumerate(outlines):
        assert view.overlay is not None
        edges = _boundary(area, view.overlay.known, x, y)
        if edges:
            lines = LineCollection(edges, colors=_LINE_COLOURS[i % 3], linestyles=DASHES[i % 4], linewidths=1.8)
            lines.set_capstyle("butt" if i % 4 else "projecting")
            ax.add_collection(lines)
            entries.append((lines, f"{view.overlay_name} {words}"))
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    names = [f"{stock_label(plane.system)} of {short(plane.system.component_names[k])}" for k in plane.shown]
    label(ax, names[0], "" if flat else names[1], view.title)
    if flat:
        ax.set_yticks([])
    add_legend(ax, entries)
    return ax


def _boundary(area: Bools, known: Bools, x: np.ndarray, y: np.ndarray) -> list[list[tuple[float, float]]]:
    """The straight stretches of cell edge that part known states inside the area from known states outside it."""

    def stretches(inside: Bools, valid: Bools) -> list[tuple[int, int, int]]:
        parted = (inside[1:] != inside[:-1]) & valid[1:] & valid[:-1]
        steps = np.diff(parted.astype(int), axis=1, prepend=0, append=0)
        starts, ends = np.argwhere(steps > 0), np.argwhere(steps < 0)
        return [(line + 1, start, end) for (line, start), (_, end) in zip(starts, ends, strict=True)]

    level = [[(x[start], y[line]), (x[end], y[line])] for line, start, end in stretches(area, known)]
    return level + [[(x[line], y[start]), (x[line], y[end])] for line, start, end in stretches(area.T, known.T)]
