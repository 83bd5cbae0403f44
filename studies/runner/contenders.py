"""A policy in a study: how it is found, and how it is measured."""

import unicodedata
from dataclasses import KW_ONLY, dataclass

from atolab import InputError, Policy, checks
from atolab.frozen import set_fields
from heuristics.internal import FAMILIES, METHODS
from optimal.internal import SOLVED, checked_tolerance
from sim.internal import Request

KINDS = (*SOLVED, *FAMILIES, "bound")
ENGINES = ("auto", "exact", "simulation", "compiled", "simpy")


def checked_line(value: object, what: str) -> str:
    """Text on one line, with single spaces."""
    if not isinstance(value, str) or any(unicodedata.category(c) in ("Cc", "Cs") for c in "".join(value.split())):
        raise InputError(f"{what} must be plain text, not {checks.shown(value)}")
    return unicodedata.normalize("NFC", " ".join(value.split()))


@dataclass(frozen=True)
class Contender:
    """`policy` is "optimal", "fcfs", a family to tune ("ibr", "cbr", "kbr"), "bound", or a policy object.

    name: its label in the results.
    engine: "auto" is exact where that is quick and else simulates; "simulation" picks the faster engine.
    precision, horizon, replications, warmup: as in `simulate`.
    tolerance: of exact costs.
    effort, method, rationing, per_component: as in `tune`. `effort` also applies to the bound.
    as_exponential: find the policy as if all times were exponential, then measure it on the system as it is.
    optional: skip the optimum, FCFS or the bound where it is not within quick reach, rather than fail.
    """

    policy: str | Policy
    name: str = ""
    _: KW_ONLY
    engine: str = "auto"
    precision: float | None = None
    horizon: float | None = None
    replications: int | None = None
    warmup: float | None = None
    tolerance: float = 1e-6
    effort: float = 1.0
    method: str = "auto"
    rationing: bool = True
    per_component: bool = False
    as_exponential: bool = False
    optional: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.policy, str):
            checks.choice(self.policy, "a policy", KINDS)
        elif isinstance(self.policy, type) or not isinstance(self.policy, Policy):
            raise InputError(
                f"a policy is one of {', '.join(KINDS)}, or an object with the methods produce and serve, "
                f"not {checks.shown(self.policy)}"
            )
        checks.choice(self.engine, "engine", ENGINES)
        checks.choice(self.method, "method", METHODS)
        self._check_switches()
        run = Request(self.horizon, self.replications, self.precision, self.warmup)
        set_fields(
            self,
            horizon=run.horizon,
            replications=run.replications,
            precision=run.precision,
            warmup=run.warmup,
            tolerance=checked_tolerance(self.tolerance),
            effort=checks.number(self.effort, "effort"),
            name=checked_line(self.name, "a policy's name") or self._default_name(),
        )

    @property
    def kind(self) -> str:
        """One of `KINDS`, or "fixed" for a policy object."""
        return self.policy if isinstance(self.policy, str) else "fixed"

    def _check_switches(self) -> None:
        for switch, default, kinds in (
            ("rationing", True, FAMILIES),
            ("per_component", False, FAMILIES),
            ("as_exponential", False, (*SOLVED, *FAMILIES)),
            ("optional", False, (*SOLVED, "bound")),
        ):
            value = checks.switch(getattr(self, switch), switch)
            set_fields(self, **{switch: value})
            if value != default and self.kind not in kinds:
                raise InputError(f"{switch} applies only to {', '.join(kinds)}")

    def _default_name(self) -> str:
        if not isinstance(self.policy, str):
            return f"fixed {getattr(self.policy, 'kind', type(self.policy).__name__)}"
        remarks = {
            " per component": self.per_component,
            " without rationing": not self.rationing,
            " for exponential times": self.as_exponential,
        }
        return self.policy + "".join(remark for remark, applies in remarks.items() if applies)
