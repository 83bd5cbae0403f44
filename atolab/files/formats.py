"""The format numbers of the files that atolab stores. Each kind of file counts its own.

A writer states the lowest number that holds the content, so that older releases read all that they can. To add a
format, raise that kind's number here, have its writer state it where the content needs it, and add a sample to the
tests.
"""

from atolab import checks
from atolab.errors import InputError

FIRST_FORMAT = 1
"""Also that of a file that states none."""

NEWEST_FORMAT = {
    "system": 2,
    "lookup table": 4,
    "heuristic": 2,
    "study": 1,
    "study folder": 1,
}


def check_format(value: object, kind: str) -> int:
    """The format number, unless it is too new for this `kind` of file. Check it before anything else in a file."""
    number, newest = checks.whole(value, "format", FIRST_FORMAT, 10**18), NEWEST_FORMAT[kind]
    if number > newest:
        raise InputError(f"the file has format {number}, newer than the format {newest} read here; upgrade atolab")
    return number
