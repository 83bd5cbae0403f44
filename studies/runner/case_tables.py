"""A table of cases in a CSV file or a workbook: a column per input and a row per case."""

import difflib
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from atolab import InputError, checks
from atolab.files.columns import Column
from atolab.files.messages import note
from atolab.files.tables import Layout, read_table
from studies.runner.changes import FIELDS, WHOLE_SYSTEM, WORDS, checked_value, field_of
from studies.runner.study import MAX_CELLS

_NEAR_MATCH = 0.75  # difflib's ratio: a slip of a letter or two in a short name


def read_cases(path: Path, keys: Sequence[str], encoding: str | None, decimal: str | None) -> list[dict[str, Any]]:
    """The inputs that each row sets, out of `keys`. An empty cell sets nothing."""
    exact, uses = set(keys), Counter(map(_letters, keys))
    loose = {_letters(key): key for key in keys if uses[_letters(key)] == 1} | {"case": "label", "name": "label"}
    expected = f"that name inputs, such as {keys[-len(FIELDS['classes'])]!r}"
    layout = Layout(lambda text: text if text in exact else loose.get(_letters(text)), expected, MAX_CELLS, ("cases",))
    table = read_table(path, layout, encoding=encoding, decimal=decimal)
    for header in table.ignored:
        if _looks_like_an_input(header, keys):
            raise InputError(f"{table.source}: unknown input {checks.shown(header)}; {checks.suggestion(header, keys)}")
    table.note_ignored()
    if "label" in table.columns:
        table.refuse_totals(table.columns["label"], can_select=False)
    columns = {key: _values(key, column) for key, column in table.columns.items()}
    cases = [{key: each[i] for key, each in columns.items() if each[i] is not None} for i in range(len(table.rows))]
    if cases[-1].keys() <= {"label"}:  # perhaps a footnote
        note(f"{table.source}, row {table.rows[-1]}: sets no input, so this case is the base system")
    return cases


def _letters(text: str) -> str:
    return "".join(letter for letter in unicodedata.normalize("NFC", text).casefold() if letter not in " \xa0._-:")


def _looks_like_an_input(header: str, keys: Sequence[str]) -> bool:
    """A misspelt input must stop the study: ignoring it would give every case the base system's value."""
    text, fields = _letters(header), (*WHOLE_SYSTEM[1:], *FIELDS["components"], *FIELDS["classes"])
    named = any(_letters(field) in text for field in fields if field not in ("cv", "unit_cost")) or text.endswith("cv")
    return named or "." in header.strip(".") or bool(difflib.get_close_matches(header.lower(), keys, 1, _NEAR_MATCH))


def _values(key: str, column: Column) -> list[Any]:
    """The value in each row, or `None`."""
    given: list[Any]
    if key == "label":
        given = column.texts()
    elif field_of(key) in WORDS:
        given = [text.lower().replace(" ", "_") for text in column.texts()]
    else:
        given = [numbers[0] if len(numbers) == 1 else numbers for numbers in column.number_lists()]
    values = []
    for code, value in zip(column.codes, given, strict=True):
        try:
            values.append(None if value in ("", []) else checked_value(key, value))
        except InputError as error:
            raise column.error(code, str(error)) from None
    return values
