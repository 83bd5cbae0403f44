"""The record of a study: everything that its results depend on, as plain data."""

import hashlib
import json
import platform
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import Any

from atolab import Policy, System, __version__
from atolab.files.drafts import system_to_dict
from studies.runner.built_in_policies import BUILT_IN, describe_built_in, recorded_fields
from studies.runner.contenders import Contender
from studies.runner.study import Study
from studies.runner.user_policies import builds_on_atolab, pickled_checksum, policy_checksum


@cache
def versions() -> dict[str, str]:
    """The software that computes cells in this process."""
    packages = {name: metadata.version(name) for name in ("numba", "numpy", "scipy", "simpy")}
    machine = f"{platform.system()} {platform.machine()}"
    return {"atolab": __version__, "python": platform.python_version(), **packages, "platform": machine}


def describe(study: Study, checksum: Callable[[Policy], str] = policy_checksum) -> dict[str, Any]:
    """The study with the content of every file that it names. Each case lists its policies by their position.

    `checksum` stands in for a user's own policy.
    """
    objects = {id(contender): contender for case in study.cases for contender in case.policies}
    texts = {key: json.dumps(_contender(contender, checksum)) for key, contender in objects.items()}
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


def describe_as_first_released(study: Study, stored: Mapping[str, Any]) -> tuple[dict[str, Any], set[str]]:
    """The description that release 0.1.0 gave, and the names of the policies whose checksums only it could compute.

    Those are copied from the `stored` record, so they do not show that the policies are still the same.
    """
    out_of_reach, copied = set(), set()

    def checksum(policy: Policy) -> str:
        found = pickled_checksum(policy)
        if builds_on_atolab(policy):
            out_of_reach.add(found)
        return found

    description = describe(study, checksum)
    with suppress(LookupError, TypeError):  # the record is then another study's, as `is_recorded` will find
        if stored["versions"][0]["atolab"] == "0.1.0":
            for entry, before in zip(description["policies"], stored["policies"], strict=False):
                if entry != before and entry["policy"]["checksum"] in out_of_reach:
                    entry["policy"]["checksum"] = before["policy"]["checksum"]
                    copied.add(entry["name"])
    return description, copied


def fingerprint(description: Mapping[str, Any]) -> str:
    """A checksum of a description. Later releases must give the same one, or stored studies would not open."""
    return hashlib.sha256(json.dumps(description).encode()).hexdigest()[:16]


def is_recorded(description: Mapping[str, Any], stored: Mapping[str, Any]) -> bool:
    """Whether the `stored` record is of this study, but for the cases that were invalid then.

    Those have no cells, and a later release may word their errors otherwise, or find them valid.
    """
    try:
        cases = [
            case | {"system": before["system"]} if isinstance(before["system"], str) else case
            for case, before in zip(description["cases"], stored["cases"], strict=True)
        ]
        return fingerprint({**description, "cases": cases}) == fingerprint({key: stored[key] for key in description})
    except (LookupError, TypeError, ValueError):
        return False


def first_difference(old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    """Where a stored record parts from the description `new`, in words."""
    for key, noun in (("policies", "policy"), ("cases", "case")):
        stored = old[key] if isinstance(old.get(key), list) else []
        if len(stored) != len(new[key]):
            return f"that study has {len(stored):,} {key}, and this one {len(new[key]):,}"
        for number, (before, after) in enumerate(zip(stored, new[key], strict=True), 1):
            if before != after:
                before = before if isinstance(before, dict) else {}
                keys = [k for k in after | before if before.get(k) != after.get(k)]
                return f"{noun} {number} differs in its {' and '.join(keys)}"
    return "the seed differs"


def _contender(contender: Contender, checksum: Callable[[Policy], str]) -> dict[str, Any]:
    policy, options = contender.policy, recorded_fields(contender)
    if isinstance(policy, str):
        return options
    if type(policy) in BUILT_IN:
        return options | {"policy": describe_built_in(policy)}
    return options | {"policy": {"kind": type(policy).__qualname__, "checksum": checksum(policy)}}
