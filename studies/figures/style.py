"""The look that all figures share. Nothing here changes matplotlib's settings."""

from collections.abc import Sequence
from io import BytesIO

import numpy as np
import seaborn as sns
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from atolab import InputError, System, checks
from studies.figures.lettering import set_plain, short, wrapped

INK = "#222222"
COLOURS = tuple(sns.color_palette("colorblind").as_hex()[i] for i in (0, 1, 2, 4, 3, 9, 5, 7))
MARKERS = "os^DvPX*"
DASHES = ("-", "--", "-.", ":")


class _Figure(Figure):
    """A figure that a notebook can show without pyplot."""

    def _repr_png_(self) -> bytes:
        image = BytesIO()
        self.savefig(image, format="png", bbox_inches="tight")
        return image.getvalue()


def axes_for(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    """The axes given, or new ones on a figure of this size in inches."""
    if ax is not None:
        if not isinstance(ax, Axes):
            raise InputError(f"ax must be one matplotlib Axes, not {checks.shown(ax)}")
        return ax
    figure = _Figure(figsize=size, layout="constrained")
    FigureCanvasAgg(figure)
    return figure.add_subplot()


def label(ax: Axes, x: str, y: str, title: str = "") -> None:
    """Name the axes, and put a title above them."""
    set_plain(ax.xaxis.label, x, 50)
    set_plain(ax.yaxis.label, y, 42)
    set_plain(ax.set_title("", loc="left", fontsize="medium"), title, 54)
    sns.despine(ax=ax)


def name_ticks(axis: Axis, names: Sequence[str], width: int) -> None:
    """Put the names at 0, 1, 2, ... along an axis."""
    axis.set_ticks(range(len(names)))
    texts = axis.set_ticklabels([wrapped(name, width) for name in names], parse_math=False, usetex=False)
    for text, name in zip(texts, names, strict=True):
        set_plain(text, name, width)


def spaced(places: ArrayLike, share: float) -> list[int]:
    """Which of these rising places along an axis get a label that needs this `share` of it. Both ends always do."""
    along = np.asarray(places, float)
    kept, room, last = [0], share * np.ptp(along), len(along) - 1
    for i in range(1, last):
        if min(along[i] - along[kept[-1]], along[last] - along[i]) >= room:
            kept.append(i)
    return [*kept, last] if last else kept


def add_grid(ax: Axes) -> None:
    """Faint horizontal rules behind the data."""
    ax.grid(axis="y", color="#e4e4e4", linewidth=0.7)
    ax.set_axisbelow(True)


def add_legend(ax: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    """A legend beside the axes, where it hides no data. A new figure grows to hold a long one."""
    # Matplotlib drops labels that start with an underscore, so the words go in afterwards.
    legend = ax.legend(
        [handle for handle, _ in entries],
        ["-"] * len(entries),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        borderaxespad=0,
        frameon=False,
        fontsize="small",
    )
    for text, (_, words) in zip(legend.get_texts(), entries, strict=True):
        set_plain(text, words, 26)
    if isinstance(ax.figure, _Figure):
        lines = sum(1.5 + text.get_text().count("\n") for text in legend.get_texts())
        ax.figure.set_figheight(max(ax.figure.get_figheight(), 0.8 + 0.16 * lines))


def move_legend_below(ax: Axes) -> None:
    """For a narrow figure with one set of axes, which grows to hold the legend in two columns."""
    beside, figure = ax.get_legend(), ax.figure.figure
    if beside is None:
        return
    words = [" ".join(text.get_text().split()) for text in beside.get_texts()]
    handles = [handle for handle in beside.legend_handles if handle is not None]
    beside.remove()
    below = figure.legend(handles, ["-"] * len(words), loc="outside lower left", ncols=2, frameon=False)
    for text, each in zip(below.get_texts(), words, strict=True):
        set_plain(text, each, 24)
    lines = sum(1.5 + text.get_text().count("\n") for text in below.get_texts()) / 2
    figure.set_figheight(figure.get_figheight() + 0.2 + 0.17 * lines)


def cost_label(system: System) -> str:
    """The name of an axis of average costs."""
    return f"cost per {short(system.time_unit) or 'unit time'}"


def stock_label(system: System) -> str:
    """The word for a component's level, which backorders can make negative."""
    return "net stock" if system.backorders else "stock"
