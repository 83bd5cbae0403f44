"""Saying so when a user's own file, such as `sim.py`, hides one of atolab's packages."""

import warnings
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from atolab.errors import AtolabWarning

PACKAGES = ("atolab", "optimal", "sim", "heuristics", "studies")
HOME = Path(__file__).resolve().parents[1]


def warn_of_namesakes() -> None:
    """Python would only report a name that cannot be imported. It is no error to use just the other packages."""
    for package in PACKAGES:
        with suppress(ValueError):  # a module that was made by hand
            spec = find_spec(package)
            if spec and spec.origin and Path(spec.origin).resolve() != (HOME / package / "__init__.py").resolve():
                warnings.warn(
                    f"{spec.origin} hides atolab's package {package!r}, so whatever needs that package cannot be "
                    "imported; rename it",
                    AtolabWarning,
                    stacklevel=2,
                )
