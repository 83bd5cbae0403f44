"""The list of commands, and every way in which one can end."""

import os
import traceback
import warnings
from importlib import import_module
from typing import Annotated, Any

import typer

from studies.cli.answer import BAD_INPUT, INTERRUPTED, INTERRUPTION, LIMIT, UNEXPECTED, Answer, Caveat, failure
from studies.cli.commands import plot
from studies.cli.signatures import with_json
from studies.cli.terminal import tell

COMMANDS = (
    "example",
    "solve",
    "evaluate",
    "simulate",
    "validate",
    "tune",
    "bound",
    "compare",
    "frontier",
    "decide",
    "fit",
    "study",
)
DEBUG = "ATOLAB_DEBUG"


def respond(arguments: list[str]) -> Answer:
    """Run a command. Notes are told as they arise, and kept in the answer; nothing else is printed but help."""
    notes: list[str] = []

    def on_warning(message: object, *_: Any, **__: Any) -> None:
        if str(message) not in notes:
            notes.append(str(message))
            tell(f"note: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = on_warning
        try:
            outcome = _command_line().main(arguments or ["--help"], "atolab", standalone_mode=False)
        except SystemExit:  # help was sent to a closed pipe
            outcome = 0
        except Exception as error:
            outcome = _explained(error)
    if not isinstance(outcome, Answer):
        return INTERRUPTION if outcome == INTERRUPTED else Answer({})
    for block in outcome.blocks if "--json" in arguments else ():
        if isinstance(block, Caveat):
            on_warning(block)
    return outcome._replace(data={**outcome.data, "notes": notes}) if notes else outcome


def _command_line() -> Any:
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
    )
    app.callback(invoke_without_command=True)(_atolab)
    for name in COMMANDS:
        app.command(name)(with_json(import_module(f"studies.cli.commands.{name}").command))
    figures = typer.Typer(help=plot.HELP, rich_markup_mode=None)
    for name, draw in plot.KINDS.items():
        figures.command(name)(with_json(draw))
    app.add_typer(figures, name="plot")
    return typer.main.get_command(app)


def _atolab(version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False) -> Answer:
    """Optimal and near-optimal control of assemble-to-order systems.

    \b
    To begin:
      atolab example servers --out servers.toml
      atolab compare servers.toml
    """
    if not version:
        return failure("a command is needed; see atolab --help", BAD_INPUT)
    from atolab import __version__

    return Answer({"version": __version__}, [f"atolab {__version__}"])


def _explained(error: Exception) -> Answer:
    if hasattr(error, "format_message"):  # a usage error; its class moves between versions of typer
        path = getattr(getattr(error, "ctx", None), "command_path", "atolab")
        return failure(f"{error.format_message()} (see {path} --help)", BAD_INPUT)
    from atolab import AtolabError, LimitError

    if os.environ.get(DEBUG):
        tell("".join(traceback.format_exception(error)).rstrip())
    if isinstance(error, AtolabError):
        return failure(str(error), LIMIT if isinstance(error, LimitError) else BAD_INPUT)
    if isinstance(error, MemoryError):
        return failure("the machine ran out of memory", LIMIT)
    cause = " ".join(str(error).split())[:200]
    return failure(f"unexpected {type(error).__name__}: {cause} (set {DEBUG}=1 to see where)", UNEXPECTED)
