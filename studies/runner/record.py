"""The record of a study: everything that its results depend on, as plain data."""

import hashlib
import inspect
import json
import marshal
import pickle
import platform
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from typing import Any

from atolab import InputError, Policy, System, __version__
from atolab.files.drafts import system_to_dict
from heuristics import CBR, IBR, KBR
from optimal import LookupPolicy
from studies.runner.contenders import Contender
from studies.runner.study import Study


@cache
def versions() -> dict[str, str]:
    """The software that computes cells in this process."""
    packages = {name: metadata.version(name) for name in ("numba", "numpy", "scipy", "simpy")}
    machine = f"{platform.system()} {platform.machine()}"
    return {"atolab": __version__, "python": platform.python_version(), **packages, "platform": machine}


def describe(study: Study) -> dict[str, Any]:
    """The study with the content of every file that it names. Each case lists its policies by their position."""
    objects = {id(contender): contender for case in study.cases for contender in case.policies}
    texts = {key: json.dumps(_contender(contender)) for key, contender in objects.items()}
    positions = {text: position for position, text in enumerate(dict.fromkeys(texts.values()))}
    cases = [
        {
            "inputs": dict(sorted(case.inputs.items())),
            "system": system_to_dict(case.system) if isinstance(case.system, System) else str(case.system),
            "discount": case.discount,
            "policies": [positions[texts[id(contender)]] for contender in case.policies],
            "reference": list(case.reference),
        }
        for case in study.cases
    ]
    return {"seed": study.seed, "policies": [json.loads(text) for text in positions], "cases": cases}


def fingerprint(description: Mapping[str, Any]) -> str:
    """A checksum of a description. Later releases must give the same one, or stored studies would not open."""
    return _checksum(json.dumps(description).encode())


def first_difference(old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    """Where a stored record parts from the description `new`, in words."""
    for key, noun in (("policies", "policy"), ("cases", "case")):
        stored = old[key] if isinstance(old.get(key), list) else []
        if len(stored) != len(new[key]):
            return f"that study has {len(stored):,} {key}, and this one {len(new[key]):,}"
        for number, (before, after) in enumerate(zip(stored, new[key], strict=True), 1):
            if before != after:
                keys = [k for k in after if not isinstance(before, dict) or before.get(k) != after[k]]
                return f"{noun} {number} differs in its {' and '.join(keys)}"
    return "the seed differs"


def _checksum(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def _contender(contender: Contender) -> dict[str, Any]:
    policy = contender.policy
    return vars(contender) | {"policy": policy if isinstance(policy, str) else _policy(policy)}


def _policy(policy: Policy) -> dict[str, Any]:
    """A heuristic's parameters, or a checksum of a table, or of a user's own methods and attributes."""
    kind = type(policy)
    if isinstance(policy, IBR | CBR | KBR) and kind in (IBR, CBR, KBR):
        return policy.to_dict()
    if isinstance(policy, LookupPolicy) and kind is LookupPolicy:
        labels = json.dumps([policy.component_names, policy.class_names, policy.shortage]).encode()
        arrays = (policy.states.astype("<i8"), policy.production, policy.service)
        return {"kind": "lookup", "checksum": _checksum(labels, *(array.tobytes() for array in arrays))}
    try:
        state = pickle.dumps(policy.__getstate__(), protocol=4)
    except Exception as error:
        raise InputError(f"the policy {kind.__name__} cannot be sent to a worker: {error}") from None
    methods = (_code(method) for _, method in inspect.getmembers(kind, inspect.isfunction))
    constants = [item for item in inspect.getmembers(kind) if isinstance(item[1], int | float | tuple | list)]
    plain = repr([item for item in constants if not item[0].startswith("__")]).encode()
    return {"kind": kind.__qualname__, "checksum": _checksum(state, plain, *methods)}


def _code(function: Any) -> bytes:
    try:
        return inspect.getsource(function).encode()
    except OSError:
        return marshal.dumps(function.__code__, 2)
