"""How a study's record describes built-in policies and contenders, in a way that later fields do not disturb."""

import hashlib
import json
from dataclasses import fields
from typing import Any

import numpy as np

from heuristics import CBR, IBR, KBR
from optimal import CountLookupPolicy, LookupPolicy, ProductLookupPolicy, WaitingLookupPolicy

BUILT_IN = (IBR, CBR, KBR, LookupPolicy, CountLookupPolicy, ProductLookupPolicy, WaitingLookupPolicy)

_ALWAYS_RECORDED = {
    *("name", "engine", "precision", "horizon", "replications", "warmup", "tolerance", "effort", "method"),
    *("rationing", "per_component", "as_exponential", "optional", "first_kits", "slope_below"),
}
"""Release 0.1.0 recorded these even at their defaults. Never add to them."""


def recorded_fields(value: Any) -> dict[str, Any]:
    """A dataclass's fields. One at its default is left out, so adding a field changes no stored study's record."""
    return {
        field.name: getattr(value, field.name)
        for field in fields(value)
        if field.name in _ALWAYS_RECORDED or getattr(value, field.name) != field.default
    }


def describe_built_in(policy: Any) -> dict[str, Any]:
    """A heuristic's parameters, or a checksum of a lookup table."""
    if isinstance(policy, LookupPolicy):
        labels = json.dumps([policy.component_names, policy.class_names, policy.shortage]).encode()
        content = labels + b"".join(array.tobytes() for array in _table_arrays(policy))
        return {"kind": "lookup", "checksum": hashlib.sha256(content).hexdigest()[:16]}
    given = {name: value for name, value in recorded_fields(policy).items() if value is not None}
    return {"kind": policy.kind} | given


def _table_arrays(policy: LookupPolicy) -> tuple[np.ndarray, ...]:
    if isinstance(policy, CountLookupPolicy):
        kinds = np.array([policy.lowest, *policy.kinds], "<i8")
        return kinds, policy.counts.astype("<i2"), policy.production_by_level, policy.service
    if isinstance(policy, ProductLookupPolicy):
        return policy.parts.astype("<i8"), policy.states.astype("<i8"), policy.production, policy.service.astype("<i4")
    if isinstance(policy, WaitingLookupPolicy):
        numbers = policy.parts, policy.states, policy.waiting, policy.service
        return *(array.astype("<i8") for array in numbers), policy.production, policy.filling
    return policy.states.astype("<i8"), policy.production, policy.service
