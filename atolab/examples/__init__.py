"""Systems that ship with the package, as commented TOML files."""

import tomllib
from pathlib import Path

from atolab import checks
from atolab.files.systems import system_from_dict
from atolab.model import System


def example_names() -> tuple[str, ...]:
    """The names that `example` takes."""
    return ("figure1", "backorders", "servers", "bicycles", "plant")


def example_text(name: str) -> str:
    """An example's system file, with its comments."""
    checks.choice(name, "example", example_names())
    return Path(__file__).with_name(f"{name}.toml").read_text(encoding="utf-8")


def example(name: str) -> System:
    """A shipped system, by one of the `example_names()`."""
    return system_from_dict(tomllib.loads(example_text(name)), f"example {name}")
