"""The studies that ship with atolab. Each module's `build(quick)` makes a `Study` as a user would."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from studies.runner.study import Study

_FULL = {
    "paper": "Tables 1 to 5 and Figures 1 to 9 of Benjaafar and ElHafsi (2006), beside the printed values",
    "validation": "exact against simulated costs, with the coverage of the intervals",
    "scaling": "IBR, CBR, KBR and no rationing at 2 to 100 components of one, two or twelve kinds",
    "regimes": "tuning by simulation against the optimum, at any load and service level",
    "products": "the simple policies with several products, by shape, and what sharing a part saves",
    "robustness": "what policies tuned for exponential times lose under other times",
}
SUMMARIES = _FULL | {f"{name}-quick": f"a part of {name} that takes seconds" for name in _FULL}


def builtin_study(name: str) -> "Study":
    """The study with this key of `SUMMARIES`."""
    module = name.removesuffix("-quick")
    return import_module(f"{__name__}.{module}").build(quick=module != name)


def as_first_defined(study: "Study") -> "Study | None":
    """A built-in study as release 0.1.0 defined it, if it has changed since."""
    return import_module(f"{__name__}.first_scaling").counterpart(study) if study.name == "scaling" else None
