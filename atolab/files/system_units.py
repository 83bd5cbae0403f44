"""The units that a system's tables state: of time, and of measure. A lead time is converted; any other clash stops."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from atolab import checks
from atolab.errors import InputError
from atolab.files.columns import Column, is_number, loosely, text_of, with_blanks
from atolab.files.headers import words_of
from atolab.files.messages import note
from atolab.files.table_sources import TableSource, cells_of
from atolab.files.tables import Table
from atolab.files.units import LONGEST_LEAD_TIME, SECONDS, split_header, unit_named

_WORKING_DAY = "working day"
_DAYS = ("day", _WORKING_DAY)
_PERIODS = {"hourly": "hour", "daily": "day", "weekly": "week", "monthly": "month", "yearly": "year", "annual": "year"}
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d_][^\d]*)")
_MEASURE = re.compile(r"\buom\b|\bunits? ?(of ?)?measure|^(base |stock |component |purchase )?units?$|einheit$")
_PIECES = re.compile(r"ea|each|pcs?|pce|pieces?|units?|unit\(s\)|nos?|stk?|stück")


def time_unit_in(text: str) -> str | None:
    """The unit that a header or label names anywhere: a key of `SECONDS`, or "working day", whose length is open."""
    words = words_of(text)
    if re.search(r"\b(work|working|business) ?days?\b|\bwd\b", words):
        return _WORKING_DAY
    named = (_PERIODS.get(word) or unit_named(word) for word in words.split() if len(word) > 2)
    unit = unit_named(text) or split_header(text)[1] or next(filter(None, named), None)
    return f"working {unit}" if unit and re.search(r"\b(work|working|business)\b", words) else unit


def check_time_units(named: Mapping[str, str], time_unit: str, source: str) -> None:
    """Refuse columns that name different units, or another than the system's. `named` has a header for each unit."""
    places = {unit: f"the column {header!r}" for unit, header in named.items()}
    if places and time_unit:
        places.setdefault(_as_unit(time_unit), f"time_unit {checks.shown(time_unit)}")
    elif len(places) == 1:
        note(f"{source}: all rates and costs are taken per {next(iter(places))}, as in {next(iter(places.values()))}")
    if len(places) > 1:
        lead = "" if time_unit else ". Lead times are converted for you if the system has a time_unit"
        raise InputError(
            f"{source}: {' and '.join(places.values())} are in different time units; convert the values to one{lead}"
        )


def lead_times(table: Table, source: TableSource, time_unit: str) -> tuple[list[Any], dict[str, str]]:
    """Each row's lead time in the system's unit. If it has none, they stay as they are, and their units come too."""
    column = with_blanks(table.columns["lead_time"])
    written = [_WITH_UNIT.fullmatch(cell) if isinstance(cell, str) else None for cell in column.cells]
    own = [time_unit_in(found[2]) if found else None for found in written]
    bare = [found[1] if found and unit else cell for cell, found, unit in zip(column.cells, written, own, strict=True)]
    times: list[Any] = [row[0] if len(row) == 1 else row or None for row in replace(column, cells=bare).number_lists()]
    beside = table.columns["lead_time_unit"].texts() if "lead_time_unit" in table.columns else [""] * len(times)
    headed = time_unit_in(column.header)
    units = {
        i: _settled(own[code] or (beside[i] and _as_unit(beside[i])) or headed, source, column)
        for i, code in enumerate(column.codes)
        if isinstance(times[i], float)
    }
    if unstated := [times[i] for i, unit in units.items() if not unit]:
        _check_unstated(column, max(unstated), source, time_unit)
    stated = sorted(set(filter(None, units.values())))
    if not time_unit:
        return times, dict.fromkeys(stated, column.header)
    lengths = {unit: _length(unit, _as_unit(time_unit), column, source) for unit in stated}
    for i, unit in units.items():
        times[i] *= lengths[unit] if unit else 1
    return times, {}


def _as_unit(label: str) -> str:
    return _WORKING_DAY if time_unit_in(label) == _WORKING_DAY else unit_named(label) or label.strip().casefold()


def _settled(unit: str | None, source: TableSource, column: Column) -> str | None:
    """The system file may supply a unit, or say which kind of day is meant."""
    if "lead_time_unit" not in source.options:
        return unit
    said = _as_unit(source.options["lead_time_unit"])
    if unit not in (None, said) and not (unit in _DAYS and said in _DAYS):
        raise InputError(f"{column.source}: {column.header!r} is in {unit}s, but lead_time_unit says {said}s")
    return said


def _length(theirs: str, ours: str, column: Column, source: TableSource) -> float:
    if theirs == ours:
        return 1.0
    if theirs not in SECONDS or ours not in SECONDS:
        remedy = f'use time_unit = "{theirs}", or convert the values'
        if theirs in _DAYS and ours in _DAYS:
            remedy += f"; if both mean the same days, write {source.advice(lead_time_unit=ours)}"
        raise InputError(
            f"{column.source}: {column.header!r} is in {theirs}s, and how many {ours}s those are is not known; {remedy}"
        )
    length = SECONDS[theirs] / SECONDS[ours]
    ratio = f"{length:g} {ours}s to the {theirs}" if length > 1 else f"{1 / length:g} {theirs}s to the {ours}"
    note(f"{column.source}: {column.header!r} is converted by the calendar, at {ratio}")
    return length


def _check_unstated(column: Column, longest: float, source: TableSource, time_unit: str) -> None:
    """Under the header `lead_time`, which saved workbooks have, the system's unit is the rule and no guess."""
    is_exact = column.header == "lead_time"
    is_too_long = longest * SECONDS.get(_as_unit(time_unit), 0) > LONGEST_LEAD_TIME
    if not time_unit or (is_exact and not is_too_long):
        return
    taken = f"{column.source}: {column.header!r} names no unit, and is taken in the system's ({time_unit})"
    if is_too_long and not is_exact:
        raise InputError(
            f"{taken}, but then reaches {longest:,.0f}; name its unit, as in {source.advice(lead_time_unit='second')}"
        )
    note(f"{taken}; another can be named with lead_time_unit")


def is_measure_header(header: str) -> bool:
    """Whether a header may name each row's unit of measure, such as kg."""
    words = words_of(header)
    return bool(_MEASURE.search(words)) and not re.search("weight|size|time|qty|conversion", words)


def names_measures(column: Column) -> bool:
    """Whether a column does: "Units" may also head a quantity."""
    return is_measure_header(column.header) and not any(map(is_number, column.cells))


def unit_sizes(table: Table, source: TableSource) -> list[int]:
    """For each row, the units that are counted in one of its own."""
    sizes = {name.strip().casefold(): size for name, size in source.options.get("unit_sizes", {}).items()}
    if not sizes:
        return [1] * len(table.rows)
    return [sizes.get(name.casefold(), 1) for name in source.require(table, "unit").texts()]


class Measures:
    """The unit that each part is measured in, which must be the same wherever one is stated."""

    def __init__(self) -> None:
        self._first: dict[str, tuple[str, TableSource]] = {}

    def add(self, table: Table, role: str, source: TableSource) -> None:
        """Take in a table's units for the parts in the column `role`, except those that `unit_sizes` has settled."""
        if "unit" not in table.columns:
            return
        settled = {"", *(name.strip().casefold() for name in source.options.get("unit_sizes", ()))}
        units = map(text_of, cells_of(table.columns["unit"]))
        clashes: dict[tuple[str, str], tuple[str, TableSource]] = {}
        for part, unit in dict.fromkeys(zip(table.columns[role].texts(), units, strict=True)):
            if unit.casefold() not in settled:
                first, origin = self._first.setdefault(part, (unit, source))
                if _measure(first) != _measure(unit):
                    clashes.setdefault((first, unit), (part, origin))
        if clashes:
            cases = "; ".join(f"{part!r} in {a} and in {b}" for (a, b), (part, _) in list(clashes.items())[:20])
            origin = next(iter(clashes.values()))[1]
            larger = {a: "N" for (a, _), (_, place) in clashes.items() if place is origin}
            form = origin.advice(unit_sizes=larger).replace('= "N"', "= N")
            raise InputError(
                f"{table.source}: parts are measured in two units, so quantities and costs would not agree: {cases}. "
                "Beside the table that has the larger unit, say how many of the smaller one it holds (1 if they are "
                f"the same), in the form {form}"
            )


def _measure(unit: str) -> str:
    return "each" if _PIECES.fullmatch(loosely(unit)) else loosely(unit).removesuffix("s")
