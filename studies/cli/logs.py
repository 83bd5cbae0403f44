"""The flags that say how to read a log, and the account of how one was read.

A command that replays a log takes `orders: options.Orders` and `log_flags: LogFlags`, is decorated `@with_log_flags`
below `@on_system()`, calls `log_flags.read_orders(inputs, orders)`, and shows `account(log.summary, unit)`.
"""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any, NamedTuple

from studies.cli import options
from studies.cli.answer import Answer
from studies.cli.formats import counted, number
from studies.cli.signatures import keyword, signed

if TYPE_CHECKING:
    from studies.cli.inputs import Inputs
    from studies.fitting.logs import LogSummary
    from studies.fitting.orders import OrderLog


class LogFlags(NamedTuple):
    """The fields are arguments of `fit` and `read_orders`."""

    columns: options.Columns = None
    where: options.Where = None
    working_hours: options.WorkingHours = None
    date_order: options.DateOrder = None
    time_unit: options.TimeUnit = None

    def read_orders(self, inputs: "Inputs", path: str | None) -> "OrderLog | None":
        """The log at `path`, with its sizes, for a replay on the system. Without a path there must be no flags."""
        from atolab import InputError

        if path is None:
            if any(self):
                raise InputError(
                    "--column, --where, --working-hours, --date-order and --time-unit describe a log, so they need "
                    "--orders"
                )
            return None
        from studies.fitting.orders import read_orders

        return read_orders(path, inputs.system, with_sizes=True, **self._asdict(), **inputs.reading)


def with_log_flags(command: Callable[..., Answer]) -> Callable[..., Answer]:
    """A decorator: the command's parameter `log_flags` is made from the flags."""

    @wraps(command)
    def wrapper(*leading: Any, **arguments: Any) -> Answer:
        flags = LogFlags(*(arguments.pop(name) for name in LogFlags._fields))
        return command(*leading, log_flags=flags, **arguments)

    own = [each for each in inspect.signature(command).parameters.values() if each.name != "log_flags"]
    return signed(wrapper, [*own, *(keyword(name, kind) for name, kind in LogFlags.__annotations__.items())])


def account(summary: "LogSummary", time_unit: str) -> str:
    """Two lines: the rows of a log, and which column played which part."""
    left_out = ", ".join(f"{count:,} {reason}" for reason, count in summary.left_out.items())
    parts = [f"{summary.source}: {counted(summary.rows, 'row')} of {summary.kind}"]
    if summary.span:
        length = number(summary.span, 4)
        length = length.rstrip("0").rstrip(".") if "." in length and "e" not in length else length
        parts.append(
            f" over {length} {time_unit or 'time unit'}{'s' * (length != '1' and not time_unit.endswith('s'))}"
        )
    if left_out:
        parts.append(f"; left out: {left_out}")
    roles = ", ".join(f"{role} = {header!r}" for role, header in summary.columns.items())
    return f"{''.join(parts)}\nColumns: {roles}"
