"""Reading a heuristic's JSON file; `Heuristic.save` writes it."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

from atolab import InputError, checks
from atolab.files.documents import check_keys, read_document
from atolab.files.formats import FIRST_FORMAT, check_format
from atolab.files.messages import located
from atolab.files.text import PathLike
from heuristics.policies import CBR, IBR, KBR

_KINDS: dict[str, Any] = {family.kind: family for family in (IBR, CBR, KBR)}


def load_heuristic(path: PathLike, *, encoding: str | None = None) -> IBR | CBR | KBR:
    """The IBR, CBR or KBR policy in a file. Whether it fits a system is checked when it is used."""
    document = read_document(path, encoding=encoding)
    with located(path):
        check_format(document.pop("format", FIRST_FORMAT), "heuristic")
        return heuristic_from(document)


def heuristic_from(keys: Mapping[str, Any]) -> IBR | CBR | KBR:
    """The heuristic with the keys of a policy file, as `to_dict` gives them."""
    parameters = dict(keys)
    if "kind" not in parameters:
        raise InputError(f"kind is missing; a heuristic's file names one of {', '.join(_KINDS)}")
    kind = parameters.pop("kind")
    family = _KINDS[checks.choice(kind.lower() if isinstance(kind, str) else kind, "kind", list(_KINDS))]
    known = [field.name for field in fields(family)]
    required = [field.name for field in fields(family) if field.default is MISSING]
    return family(**check_keys(parameters, known, required))
