"""How readers tell the user where something is wrong, or what they assumed."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from atolab.errors import AtolabWarning, InputError


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` before the message of any `InputError` raised inside, keeping its type."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def note(message: str) -> None:
    """Tell the user something that does not stop the work."""
    warnings.warn(message, AtolabWarning, stacklevel=2)


def option(name: str, *values: str) -> str:
    """An option as both kinds of user spell it: `--date-order dmy|mdy (date_order= in Python)`."""
    return f"--{name.replace('_', '-')} {'|'.join(values)} ({name}= in Python)"
