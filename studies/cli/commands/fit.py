"""`atolab fit`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from studies.cli import options
from studies.cli.answer import Answer, Block, TextTable
from studies.cli.formats import number
from studies.cli.logs import LogFlags, account, with_log_flags
from studies.cli.options import flag

if TYPE_CHECKING:
    from studies.fitting.rates import FittedRate

_MOST_ROWS = 100  # of one table


@with_log_flags
def command(
    system: Annotated[
        str | None,
        Argument(metavar="[SYSTEM]", help="Gives the names, costs and products; what the logs give may be blank."),
    ] = None,
    orders: options.Orders = None,
    production: Annotated[
        str | None, flag("--production", "LOG", "A production log: a row per unit or lot, with its component and time.")
    ] = None,
    purchases: Annotated[
        str | None, flag("--purchases", "LOG", "Purchase orders, with the dates of order and receipt.")
    ] = None,
    out: Annotated[str | None, flag("--out", "FILE", "Write the system as .toml, .json or .xlsx.")] = None,
    distribution: Annotated[
        str,
        flag("--distribution", "auto|exponential|gamma|empirical", "Default: exponential unless clearly otherwise."),
    ] = "auto",
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    *,
    log_flags: LogFlags,
) -> Answer:
    """Estimate demand, production rates and lead times from logs."""
    from atolab import InputError
    from atolab.files.messages import note
    from studies.cli.outputs import SYSTEM_SUFFIXES, check_output, system_files
    from studies.fitting import fit

    logs = [orders, production, purchases]
    if logs == [None] * len(logs):
        raise InputError("give a log: --orders LOG, --production LOG or --purchases LOG")
    check_output(out, "--out", SYSTEM_SUFFIXES, [*logs, *(system_files(system, encoding) if system else ())])
    reading = {"decimal": decimal, "encoding": encoding, **log_flags._asdict()}
    result = fit(orders, production, purchases=purchases, system=system, distribution=distribution, **reading)
    for text in result.notes:
        note(text)
    unit = result.time_unit or "unit time"
    blocks: list[Block] = [account(log, result.time_unit) for log in result.logs]
    blocks += _classes([e for e in result.estimates if e.kind == "class"], unit)
    blocks += _made([e for e in result.estimates if e.kind == "component" and not e.lead_time], unit)
    blocks += _bought([e for e in result.estimates if e.lead_time], result.time_unit)
    if out is not None:
        result.save(out)
        blocks.append(f"Wrote {out}." if result.system else f"Wrote {out}, which is not ready to use; see the notes.")
    return Answer(result.to_dict() | {"out": out}, blocks)


def _classes(found: Sequence["FittedRate"], unit: str) -> list[Block]:
    headers = ["class", "orders", f"rate per {unit}", "95% interval"]
    rows = [_cells(e, e.rate, e.lower, e.upper) for e in found]
    units = [e.rate * (e.mean_order_size or 1) for e in found]
    if any(e.mean_order_size not in (None, 1) for e in found):
        headers += ["mean size", f"units per {unit}"]
        for row, e, rate in zip(rows, found, units, strict=True):
            row[4:4] = [number(e.mean_order_size, 4), number(rate, 4)]
    return _table(headers, rows, units)


def _made(found: Sequence["FittedRate"], unit: str) -> list[Block]:
    rows = [_cells(e, e.rate, e.lower, e.upper) for e in found]
    return _table(["component", "units", f"rate per {unit}", "95% interval"], rows, [e.count for e in found])


def _bought(found: Sequence["FittedRate"], unit: str) -> list[Block]:
    rows = [_cells(e, e.lead_time, e.lead_time_lower, e.lead_time_upper) for e in found]
    headers = ["component", "order lines", f"lead time ({unit})" if unit else "lead time", "95% interval"]
    return _table(headers, rows, [e.count for e in found])


def _cells(e: "FittedRate", value: float | None, lower: float | None, upper: float | None) -> list[str]:
    interval = f"{number(lower, 4)} to {number(upper, 4)}".replace("- to -", "-")
    return [e.name, f"{e.count:,}", number(value, 4), interval, number(round(e.cv, 4), 2), e.distribution.kind]


def _table(headers: list[str], rows: list[list[str]], sizes: Sequence[float]) -> list[Block]:
    """If there are too many rows, those of the largest `sizes`."""
    rest: list[Block] = []
    if len(rows) > _MOST_ROWS:
        rest = [f"These are the largest {_MOST_ROWS} of {len(rows):,}; --json and --out give them all."]
        rows = [rows[i] for i in sorted(range(len(rows)), key=lambda i: -sizes[i])[:_MOST_ROWS]]
    return [TextTable((*headers, "cv", "modelled as"), rows, prose=1), *rest] if rows else []
