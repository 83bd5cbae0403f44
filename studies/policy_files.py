"""Any policy file, told by its name's ending."""

from atolab import InputError
from atolab.files.text import PathLike, as_path
from heuristics import load_heuristic
from heuristics.internal import Heuristic
from optimal import LookupPolicy, load_lookup
from optimal.internal import LOOKUP_SUFFIXES


def load_policy(path: PathLike, *, encoding: str | None = None, decimal: str | None = None) -> Heuristic | LookupPolicy:
    """A heuristic from .json, or a lookup table from .npz or .csv."""
    suffix = as_path(path).suffix.lower()
    if suffix == ".json":
        return load_heuristic(path, encoding=encoding)
    if suffix in LOOKUP_SUFFIXES:
        return load_lookup(path, encoding=encoding, decimal=decimal)
    raise InputError(f"{path}: a policy file's name ends in .json (a heuristic), or .npz or .csv (a lookup table)")
