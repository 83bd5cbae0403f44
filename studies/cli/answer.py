"""What a command returns: the same result as data for `--json`, and as lines and tables to read."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

FAILED, BAD_INPUT, LIMIT, UNEXPECTED, INTERRUPTED = 1, 2, 3, 70, 130


class TextTable(NamedTuple):
    """Cells as text. The first `keys` columns name the row, and `prose` columns at the end are words, not numbers."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    keys: int = 1
    prose: int = 0


class Caveat(str):
    """A line that must stay with the numbers: part of the readable output, and with `--json` a note."""


Block = str | TextTable


class Answer(NamedTuple):
    """`error` goes to standard error, and is a key of the JSON object."""

    data: Mapping[str, Any]
    blocks: Sequence[Block] = ()
    code: int = 0
    error: str = ""

    def to_json(self) -> str:
        """One object in ASCII, with `null` for any number that is not finite."""
        failure = {"error": self.error, "exit_code": self.code} if self.error else {}
        return json.dumps(_plain({**self.data, **failure}), allow_nan=False)


def failure(message: str, code: int) -> Answer:
    return Answer({}, code=code, error=message)


INTERRUPTION = failure("interrupted", INTERRUPTED)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
