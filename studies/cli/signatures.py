"""Adding the flags that whole groups of commands take to their signatures, from which typer reads them."""

import inspect
from collections.abc import Callable, Sequence
from functools import wraps
from inspect import Parameter
from typing import Any

from studies.cli import options
from studies.cli.answer import Answer

Command = Callable[..., Answer]


def keyword(name: str, annotation: Any, default: Any = None) -> Parameter:
    """The parameter of a flag."""
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def with_json(command: Command) -> Command:
    """The command with `--json`, on which `terminal.deliver` acts."""

    @wraps(command)
    def wrapper(json: bool, **arguments: Any) -> Answer:
        return command(**arguments)

    return signed(wrapper, [*inspect.signature(command).parameters.values(), keyword("json", options.Json, False)])


def on_system(*, seeded: bool = True) -> Callable[[Command], Command]:
    """A decorator: the command's first parameter, an `Inputs`, is made from SYSTEM and the flags that go with it."""
    shared = [
        keyword("system", options.SystemFile, Parameter.empty),
        *[keyword("seed", options.Seed)] * seeded,
        keyword("as_exponential", options.AsExponential, False),
        keyword("max_memory", options.MaxMemory),
        keyword("encoding", options.Encoding),
        keyword("decimal", options.Decimal),
    ]

    def decorate(command: Command) -> Command:
        @wraps(command)
        def wrapper(**arguments: Any) -> Answer:
            from studies.cli.inputs import Inputs

            return command(Inputs(**{each.name: arguments.pop(each.name) for each in shared}), **arguments)

        _, *own = inspect.signature(command).parameters.values()
        return signed(wrapper, [*own, *shared])

    return decorate


def signed(wrapper: Command, parameters: Sequence[Parameter]) -> Command:
    """The wrapper, showing these parameters."""
    vars(wrapper)["__signature__"] = inspect.Signature(parameters)
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper
