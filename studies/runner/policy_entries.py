"""The entries of a study file's `policies`."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from atolab import InputError, checks
from atolab.files.documents import check_keys
from heuristics.internal import heuristic_from
from studies.policy_files import load_policy
from studies.runner.contenders import KINDS, Contender
from studies.runner.sources import beside

SHARED = ("engine", "precision", "horizon", "replications", "warmup", "tolerance", "effort", "method")
"""Options that a study file may also give once for all its policies."""

_OPTIONS = tuple(field.name for field in fields(Contender) if field.name != "policy")
_PARAMETERS = (
    *("base_stock", "coordination", "first_kits", "slope_below", "follows", "priority"),
    *("component_names", "class_names"),
)


def contender_from(entry: Any, shared: Mapping[str, Any], base_dir: Path) -> Contender:
    """An entry is a kind, a file's name, or a table with `kind` or `file` and options. Python may give objects."""
    if isinstance(entry, Contender):
        return entry
    if isinstance(entry, str):
        entry = {"file" if "." in entry else "kind": entry}
    if not isinstance(entry, Mapping):
        return Contender(entry, **shared)
    options = dict(shared) | check_keys(entry, ("kind", "file", *_OPTIONS, *_PARAMETERS))
    if ("kind" in options) == ("file" in options):
        raise InputError(f"give either kind, one of {', '.join(KINDS)}, or file")
    parameters = {key: options.pop(key) for key in _PARAMETERS if key in options}
    if "file" in options:
        name = options.pop("file")
        if not isinstance(name, str):
            raise InputError(f"file must be a file's name, not {checks.shown(name)}")
        if parameters:
            raise InputError(f"{next(iter(parameters))} cannot be combined with file")
        path = beside(base_dir, name)
        return Contender(load_policy(path), options.pop("name", path.name), **options)
    kind = options.pop("kind")
    kind = checks.choice(kind.lower() if isinstance(kind, str) else kind, "a policy", KINDS)
    if not parameters:
        return Contender(kind, **options)
    if "rationing" in options:
        parameters["rationing"] = options.pop("rationing")
    return Contender(heuristic_from({"kind": kind} | parameters), **options)
