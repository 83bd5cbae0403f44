"""Names in a log, and those of the system that they stand for."""

import string
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from atolab import InputError, checks
from atolab.arrays import Ints
from atolab.files.columns import Column, folded, text_of
from atolab.model import checked_name
from studies.fitting.logs import Log, same_groups
from studies.fitting.roles import DESCRIPTION, Role

_SAMPLE = 5_000  # cells that are enough to tell whether a column holds the system's names


def _plainest(name: str) -> str:
    plain = folded(name)
    return plain.lstrip("0") or "0" if plain.isdecimal() else plain


class Names:
    """Finds names as people write them. Letter case, width, spacing and the zeros before a number matter only
    where they tell two apart."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        self._exact = {name: i for i, name in enumerate(names)}
        counts = Counter(map(_plainest, names))
        self._loose = {_plainest(name): i for name, i in self._exact.items() if counts[_plainest(name)] == 1}

    def find(self, label: str) -> int:
        """The position, or -1. A code such as 749 is also found as 749.0."""
        if label in self._exact:
            return self._exact[label]
        return self._loose.get(_plainest(label), self._loose.get(_plainest(label.removesuffix(".0")), -1))

    def count_in(self, column: Column) -> int:
        """How many of the names a column has."""
        return len({self.find(text_of(cell)) for cell in column.cells[:_SAMPLE]} - {-1})


class Labelled(NamedTuple):
    """Each row's position among the `names`."""

    positions: Ints
    names: list[str]


def choose_names(log: Log, role: Role, known: Names) -> None:
    """Give the role to the column with most of the system's names, or else to the one whose header suits it best."""
    suited = log.suited(role)
    counts = [(known.count_in(column), column) for _, column in (*suited, *log.suited(DESCRIPTION))]
    most, column = max(counts, key=lambda pair: pair[0], default=(0, None))
    log.choose(role, same_groups, [(0, column)] if most and column else suited)


def leave_out_others(log: Log, role: str, known: Names) -> None:
    """Drop the rows of products or components that the system does not have."""
    column = log.table.column(role)
    log.table.refuse_totals(column)
    labels = column.labels()
    other = np.array([bool(label) and known.find(label) < 0 for label in labels])
    if not other.any():
        return
    strangers = list(dict.fromkeys(label for label, unknown in zip(labels, other, strict=True) if unknown))
    hint = checks.suggestion(strangers[0], known.names)
    if (other[column.codes] | column.blank).all():
        raise column.error(
            int(other.argmax()),
            f"the system has no {role} {checks.shown(strangers[0])}, nor any other in this column; {hint}. If another "
            f"column has the system's names, add {log.selection.how_to_name(role, 'HEADER')}",
        )
    slip = f"; for the first, {hint}" if hint.endswith("?") else ""
    log.leave_out(other[column.codes], f"for {role}s that the system lacks", f": {checks.listed(strangers)}{slip}")


def labelled(log: Log, role: str, known: Names | None = None) -> Labelled:
    """The column in a role, by the `known` names, which must cover it, or else by its own as they first appear."""
    column = log.table.column(role)
    log.require_filled(column)
    column.require_filled()
    log.table.refuse_totals(column)
    labels = column.labels()
    distinct = dict.fromkeys(labels)
    if known is None:
        first: dict[str, str] = {}
        for label in distinct:
            try:
                first.setdefault(folded(label), checked_name(label, role))
            except InputError as error:
                raise column.error(labels.index(label), str(error)) from None
        known = Names(list(first.values()))
        _note_near_twins(log, column, known.names)
    positions = {label: known.find(label) for label in distinct}
    for label, position in positions.items():
        if position < 0:
            hint = checks.suggestion(label, known.names)
            advice = log.selection.how_to_keep(column.header, label, negated=True)
            raise column.error(
                labels.index(label),
                f"the system has no {role} {checks.shown(label)} (to leave it out, add {advice}); {hint}",
            )
    return Labelled(np.array([positions[label] for label in labels], np.int64)[column.codes], known.names)


def _note_near_twins(log: Log, column: Column, names: Sequence[str]) -> None:
    """A stray full stop would split one product's rows in two."""
    first: dict[str, str] = {}
    for name in names:
        if (twin := first.setdefault(folded(name).strip(string.punctuation + " "), name)) != name:
            log.say(f"{twin!r} and {name!r} in the column {column.header!r} are taken as different names")
            return
