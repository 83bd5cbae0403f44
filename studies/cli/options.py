"""The arguments and flags that commands share, so that one concept has one name."""

from typing import Annotated, Any

from typer import Argument, Option


def flag(name: str, metavar: str | None, text: str) -> Any:
    """An option whose default, if it has one, is told by its text."""
    return Option(name, metavar=metavar, help=text, show_default=False)


POLICY_HELP = "A policy file, or optimal, fcfs, ibr, cbr or kbr, which are solved or tuned on the spot."

SystemFile = Annotated[str, Argument(metavar="SYSTEM", help="A .toml, .json or .xlsx file.", show_default=False)]
PolicyName = Annotated[str, flag("--policy", "POLICY", POLICY_HELP)]
Discount = Annotated[
    float | None, flag("--discount", "RATE", "Discount at this rate per unit time. Default: the long-run average.")
]
Start = Annotated[str | None, flag("--start", "STOCK", "Net stock at time 0, as 3,5 or board=3,case=5. Default: none.")]
Tolerance = Annotated[float, flag("--tolerance", "SHARE", "The relative accuracy of the cost. Default: 1e-6.")]
Seed = Annotated[int | None, flag("--seed", "N", "Fixes the random numbers. Default: drawn, and reported.")]
Jobs = Annotated[int | None, flag("--jobs", "N", "Cores to use; results do not depend on it. Default: all.")]
Precision = Annotated[
    float | None, flag("--precision", "SHARE", "Simulate until the 95% half-width is this share of the cost.")
]
NoRationing = Annotated[bool, flag("--no-rationing", None, "Serve every order while its parts are there.")]
Effort = Annotated[float, flag("--effort", "FACTOR", "Scales the work allowed. Default: 1.")]
TimeBudget = Annotated[float | None, flag("--time-budget", "SECONDS", "Stop then, with the best result so far.")]
MaxMemory = Annotated[
    str | None, flag("--max-memory", "SIZE", "The most for the whole process, such as 4G. Default: what is free.")
]
AsExponential = Annotated[
    bool, flag("--as-exponential", None, "Solve or tune as if all times were exponential, with the same means.")
]
Encoding = Annotated[str | None, flag("--encoding", "NAME", "The code page of input that is not Unicode.")]
Decimal = Annotated[str | None, flag("--decimal", "point|comma", "Settles numbers such as 1,234 in tables.")]
Orders = Annotated[str | None, flag("--orders", "LOG", "An order log: a row per order or line, with its time.")]
Columns = Annotated[
    list[str] | None,
    flag("--column", "ROLE=HEADER", "Name a log's column. ROLE= says there is none; ignore=HEADER sets one aside."),
]
Where = Annotated[
    list[str] | None, flag("--where", "HEADER=VALUE", "Keep a log's rows with this value; with != those without it.")
]
WorkingHours = Annotated[
    str | None, flag("--working-hours", "HOURS", 'As in "Mon-Fri 08:00-16:00". A day is then a working day.')
]
DateOrder = Annotated[str | None, flag("--date-order", "dmy|mdy|ymd", "Settles dates such as 03/04/2026 in a log.")]
TimeUnit = Annotated[str | None, flag("--time-unit", "UNIT", "The unit of the rates, if the system names none.")]
Json = Annotated[bool, flag("--json", None, "Print one JSON object, and nothing else, on standard output.")]
