"""`--max-memory`, as a bound on the whole process."""

import re

import psutil

from atolab import InputError, LimitError, checks, ladder
from optimal import solve
from studies.cli.answer import LIMIT, Answer, failure
from studies.cli.watch import watch

_MIB = 2**20
_RESERVE = 16 * _MIB  # for code that is loaded later


def parse_size(text: str) -> float:
    """Bytes, from a size such as 4G, 512MiB or 1.5 GB. Units are powers of 1024."""
    match = re.fullmatch(r"\s*(\d{1,20}\.?\d*|\.\d+)\s*(?:([kmgt])i?b?|b)?\s*", text.lower())
    if not match or not float(match[1]):
        raise InputError(f"--max-memory takes a size such as 4G or 500M, not {checks.shown(text)}")
    size = float(match[1]) * 1024 ** " kmgt".index(match[2] or " ")
    if not match[2] and size < _MIB:
        raise InputError(f"--max-memory needs a unit, as in {match[1]}G or {match[1]}M")
    return size


class MemoryLimit:
    """The library plans within `room`. Should the process pass the limit all the same, it is ended."""

    def __init__(self, text: str) -> None:
        self._text, self._size, self._process = text, parse_size(text), psutil.Process()
        self.room()
        solve(ladder(2))  # the kernels count too, so load them first
        watch.alarm = self._alarm

    def room(self) -> float:
        """The bytes left, beside what the process holds."""
        held = self._process.memory_info().rss + _RESERVE
        if held >= self._size:
            raise LimitError(f"--max-memory {self._text} is too little: the program itself takes {held // _MIB}M")
        return self._size - held

    def _alarm(self) -> Answer | None:
        if self._process.memory_info().rss <= self._size:
            return None
        return failure(f"the work needs more than --max-memory {self._text}", LIMIT)
