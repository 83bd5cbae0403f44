"""All printing. Text is never read as markup, and a number is never cut or folded to fit."""

import io
import os
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from typing import TextIO

from studies.cli.answer import BAD_INPUT, Answer, Block, TextTable

_GAP = 3  # characters between columns
_WIDTH_IN_FILES = 120
_USUAL_WIDTH = 80  # for a terminal that does not tell its own
_status_width = 0


def deliver(answer: Answer, arguments: list[str]) -> int:
    """Print the answer in the form that the arguments ask for. Returns the exit code."""
    show_status("")
    as_json = "--json" in arguments and (answer.data or answer.error)  # after help there is neither
    text = answer.to_json() if as_json else "\n\n".join(map(_rendered, answer.blocks))
    try:
        if text:
            _write(sys.stdout, text + "\n")
    except BrokenPipeError:
        pass  # the reader has all that it wants
    except OSError as error:
        tell(f"error: the output cannot be written: {error.strerror or error}")
        return BAD_INPUT
    if answer.error:
        tell(f"error: {answer.error}")
    return answer.code


def tell(message: str) -> None:
    """A line on standard error."""
    show_status("")
    with suppress(OSError):
        _write(sys.stderr, _showable(message, sys.stderr) + "\n")


def show_status(line: str) -> None:
    """Replace the last line of a terminal's standard error; an empty line removes it."""
    global _status_width
    if line or _status_width:
        from rich.cells import set_cell_size

        width = max(0, _columns(sys.stderr) - 1)
        _status_width = width if line else 0
        if width:
            with suppress(OSError):
                _write(sys.stderr, f"\r{set_cell_size(_showable(line, sys.stderr), width)}\r")


def is_terminal(stream: TextIO | None) -> bool:
    return _columns(stream) > 0


def _columns(stream: TextIO | None) -> int:
    """A terminal's width. 0 for anything else: a file, a terminal that is gone, or `NUL`, which claims to be one."""
    with suppress(OSError, ValueError):
        if stream is not None and stream.isatty():
            return os.get_terminal_size(stream.fileno()).columns or _USUAL_WIDTH
    return 0


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    try:
        stream.write(text)
        stream.flush()
    except OSError:
        # Otherwise Python would try again, and complain, when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise


def _showable(text: str, stream: TextIO | None) -> str:
    """The text with escapes for control characters, and for what the stream's encoding lacks."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    text = "".join(ascii(c)[1:-1] if c != "\n" and unicodedata.category(c) == "Cc" else c for c in text)
    if not "±".encode(encoding, "ignore"):
        text = text.replace("±", "+/-")
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _rendered(block: Block) -> str:
    width = shutil.get_terminal_size().columns if is_terminal(sys.stdout) else _WIDTH_IN_FILES
    if isinstance(block, TextTable):
        return "\n\n".join(_parts(block, width))
    text = _showable(block, sys.stdout)
    if "\n" in text or not is_terminal(sys.stdout):
        return text
    return textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)


def _parts(table: TextTable, width: int) -> Iterator[str]:
    """The table in as many parts as it takes to fit the width, each starting with the key columns."""
    from rich import box
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table as Grid
    from rich.text import Text

    cells = [[_showable(cell, sys.stdout) for cell in row] for row in (table.headers, *table.rows)]
    widths = [max(map(cell_len, column)) + _GAP for column in zip(*cells, strict=True)]
    parts = [list(range(table.keys))]
    for column in range(table.keys, len(widths)):
        if len(parts[-1]) > table.keys and sum(widths[i] for i in (*parts[-1], column)) > width + _GAP:
            parts.append(list(range(table.keys)))
        parts[-1].append(column)
    rule = "─" if _showable("─", sys.stdout) == "─" else "-"
    for part in parts:
        grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, show_header=any(table.headers))
        for i in part:
            is_number = table.keys <= i < len(widths) - table.prose
            grid.add_column(Text(cells[0][i]), justify="right" if is_number else "left", no_wrap=True)
        for row in cells[1:]:
            grid.add_row(*(Text(row[i]) for i in part))
        page = io.StringIO()
        Console(file=page, width=sum(widths), height=1, color_system=None, legacy_windows=False).print(grid)
        yield "\n".join(line.rstrip().replace("─", rule) for line in page.getvalue().splitlines())
