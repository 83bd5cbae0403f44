"""The words that the command line, the figures and the report share, so that one thing has one name."""

from atolab import System


def per_time(system: System) -> str:
    """As in "per day"."""
    return f"per {system.time_unit or 'unit time'}"


def with_time_unit(heading: str, system: System) -> str:
    """The heading of a length of time, as in "mean wait (day)"."""
    return f"{heading} ({system.time_unit})" if system.time_unit else heading


def shortages(system: System) -> str:
    """What a shortage cost is charged on."""
    return f"{'waiting' if system.backorders else 'lost'} {'orders' if system.orders_are_kits else 'units'}"


def sentence(note: str) -> str:
    """One of the library's notes, which are in lower case, as a line among a result's own."""
    return f"{note[0].upper()}{note[1:]}."
