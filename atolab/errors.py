"""The errors that atolab raises on purpose. Each message is written for the user."""


class AtolabError(Exception):
    """The base of every error below."""


class InputError(AtolabError, ValueError):
    """A system, policy, file or argument is not valid."""


class UnstableError(InputError):
    """Backorders or stock grow without bound, so the long-run cost is infinite."""


class LimitError(AtolabError):
    """The work does not fit in the memory, states or time allowed."""


class ConvergenceError(LimitError):
    """The requested accuracy could not be met."""


class AtolabWarning(UserWarning):
    """A note on how input was read, such as a column that was ignored."""
