"""Figures as files."""

import warnings
from io import BytesIO

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from atolab import AtolabWarning, InputError, checks
from atolab.files.text import PathLike, as_path
from atolab.files.writing import atomic_write
from studies.figures.lettering import missing_letters

_UNDATED: dict[str, dict[str, None]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def figure_format(path: PathLike) -> str:
    """The format that the path's ending names: "png", "svg" or "pdf"."""
    kind = as_path(path).suffix.lower().removeprefix(".")
    if kind not in _UNDATED:
        raise InputError(f"{path}: a figure's file name must end in .png, .svg or .pdf")
    return kind


def save_figure(figure: Axes | Figure, path: PathLike, *, dpi: float = 200) -> None:
    """Write a figure, or the one that holds these axes, as PNG, SVG or PDF. A failure leaves the old file intact."""
    content = render(figure, figure_format(path), checks.number(dpi, "dpi"))
    with atomic_write(path) as file:
        file.write(content)


def render(figure: Axes | Figure, kind: str, dpi: float = 200) -> bytes:
    """The content of a figure's file. In SVG text stays text, which the viewer draws with its own fonts."""
    if not isinstance(figure, Axes | Figure):
        raise InputError(f"a matplotlib Figure or Axes is wanted, not {checks.shown(figure)}")
    whole = figure.figure.figure
    texts = (text for text in whole.findobj(Text) if text.get_visible())
    missing = "".join(dict.fromkeys(letter for text in texts for letter in missing_letters(text)))
    if missing and kind != "svg":
        advice = "install a font that has them and delete matplotlib's font cache, or save the figure as SVG"
        warnings.warn(f"no font known to matplotlib has the letters {missing[:20]!r}; {advice}", AtolabWarning, 3)
    content = BytesIO()
    settings = matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "atolab", "pdf.fonttype": 42})
    with settings, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        whole.savefig(content, format=kind, dpi=dpi, bbox_inches="tight", metadata=_UNDATED[kind])
    return content.getvalue()
