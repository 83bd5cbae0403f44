"""CSV files: rows of text in, DataFrames out.

A spreadsheet runs a field that starts with `=`, `+`, `-` or `@` as a formula. Such text is written behind an
apostrophe, which reading takes off again.
"""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from atolab.errors import InputError
from atolab.files.text import MIB, PathLike
from atolab.files.writing import atomic_write

if TYPE_CHECKING:
    import pandas as pd

DELIMITERS = ";\t,|"
"""In order of preference where the header does not tell: a lone column may hold decimal commas."""

_FORMULA = re.compile(r"'*\s*[=+\-@]")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_CHUNK_ROWS = 50_000  # written at a time, so that a large table is never held as text


def split_rows(text: str, delimiter: str, source: object) -> Iterator[list[str]]:
    """The rows of decoded text. A quote that never closes is an error, as it would swallow the rows after it."""
    reader = csv.reader(
        chain.from_iterable(_blocks(text, delimiter)), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    try:
        yield from reader
    except csv.Error as error:
        raise InputError(
            f"{source}, line {reader.line_num}: a quotation mark is unmatched or misplaced ({error})"
        ) from None


def _blocks(text: str, delimiter: str) -> Iterator[io.StringIO]:
    """Lines, a block at a time to save memory, without the spaces that people leave after a closing quote."""
    padding, start = re.compile(rf'(?<=[^"{delimiter} \n]") +(?=[{delimiter}\n]|\Z)'), 0
    while start < len(text):
        end = text.find("\n", start + MIB) + 1 or len(text)
        block = text[start:end]
        if '" ' in block:
            block = padding.sub("", block)
        yield io.StringIO(block)
        start = end


def unescaped(field: str) -> str:
    """The text that `write_csv` was given. Also opens `="007"`, which exports use to keep text as text."""
    if field.startswith("'") and _FORMULA.match(field):
        return field[1:]
    return field[2:-1] if field.startswith('="') and field.endswith('"') and field.count('"') == 2 else field


def write_csv(frame: "pd.DataFrame", path: PathLike) -> None:
    """Write the columns, without the index, atomically. Floats keep every digit; missing values are empty.

    The file is UTF-8, with the byte-order mark that Excel needs if any of it is not ASCII.
    """
    columns = [frame.iloc[:, i] for i in range(frame.shape[1])]
    words = (frame.columns, *(column.astype(str).tolist() for column in columns if column.dtype.kind == "O"))
    with atomic_write(path) as file:
        if not all("".join(map(str, group)).isascii() for group in words):
            file.write(codecs.BOM_UTF8)
        file.write((",".join(map(_field, frame.columns)) + "\n").encode())
        for start in range(0, len(frame), _CHUNK_ROWS):
            fields = (_fields(column.iloc[start : start + _CHUNK_ROWS]) for column in columns)
            file.write(("\n".join(map(",".join, zip(*fields, strict=True))) + "\n").encode())


def _fields(column: "pd.Series") -> list[str]:
    if column.dtype == object:
        return ["" if missing else _field(value) for value, missing in zip(column, column.isna(), strict=True)]
    codes, distinct = column.factorize()
    return np.array([*map(_field, distinct.tolist()), ""], object)[codes].tolist()


def _field(value: Any) -> str:
    text = "'" + value if isinstance(value, str) and _FORMULA.match(value) else str(value)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
