"""`atolab fit`."""

from typing import Annotated

from typer import Argument

from studies.cli import options
from studies.cli.answer import Answer, Block, TextTable
from studies.cli.formats import number
from studies.cli.options import flag


def command(
    system: Annotated[
        str | None, Argument(metavar="[SYSTEM]", help="Gives the names and costs; its rates may be blank.")
    ] = None,
    orders: options.Orders = None,
    production: Annotated[
        str | None, flag("--production", "LOG", "A production log: a row per unit, with its component and time.")
    ] = None,
    out: Annotated[str | None, flag("--out", "FILE", "Write the system as .toml, .json or .xlsx.")] = None,
    distribution: Annotated[
        str,
        flag("--distribution", "auto|exponential|gamma|empirical", "Default: exponential unless clearly otherwise."),
    ] = "auto",
    time_unit: options.TimeUnit = None,
    date_order: options.DateOrder = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
) -> Answer:
    """Estimate arrival and production rates from logs."""
    from atolab import InputError
    from atolab.files.messages import note
    from studies.cli.outputs import SYSTEM_SUFFIXES, check_output, system_files
    from studies.fitting import fit

    if orders is None and production is None:
        raise InputError("give a log: --orders LOG, --production LOG, or both")
    check_output(
        out, "--out", SYSTEM_SUFFIXES, [orders, production, *(system_files(system, encoding) if system else ())]
    )
    reading = {"time_unit": time_unit, "date_order": date_order, "decimal": decimal, "encoding": encoding}
    result = fit(orders, production, system=system, distribution=distribution, **reading)
    for text in result.notes:
        note(text)
    blocks: list[Block] = []
    for kind, counts in (("class", "orders"), ("component", "units")):
        rows = [
            (
                e.name,
                f"{e.count:,}",
                number(e.rate, 4),
                f"{number(e.lower, 4)} to {number(e.upper, 4)}",
                number(round(e.cv, 4), 2),
                e.distribution.kind,
            )
            for e in result.estimates
            if e.kind == kind
        ]
        rate = f"rate per {result.time_unit or 'unit time'}"
        if rows:
            blocks.append(TextTable((kind, counts, rate, "95% interval", "cv", "modelled as"), rows, prose=1))
    if out is not None:
        result.save(out)
        blocks.append(f"Wrote {out}." if result.system else f"Wrote {out}, which is not ready to use; see the notes.")
    return Answer(result.to_dict() | {"out": out}, blocks)
