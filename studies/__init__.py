"""Comparisons, experiments, figures, reports and the command line.

Each name is imported when it is first used, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from studies.comparing import compare
    from studies.comparison import ComparedPolicy, Comparison
    from studies.decision import Decision, decide
    from studies.fitting import Fit, fit
    from studies.logs import OrderLog, read_orders
    from studies.policy_files import load_policy
    from studies.report import write_report
    from studies.runner import Study, load_study, run_study
    from studies.validation import Validation, validate

__all__ = [
    "ComparedPolicy",
    "Comparison",
    "Decision",
    "Fit",
    "OrderLog",
    "Study",
    "Validation",
    "compare",
    "decide",
    "fit",
    "load_policy",
    "load_study",
    "read_orders",
    "run_study",
    "validate",
    "write_report",
]

_HOMES = {
    "comparing": ("compare",),
    "comparison": ("ComparedPolicy", "Comparison"),
    "decision": ("Decision", "decide"),
    "fitting": ("Fit", "fit"),
    "logs": ("OrderLog", "read_orders"),
    "policy_files": ("load_policy",),
    "report": ("write_report",),
    "runner": ("Study", "load_study", "run_study"),
    "validation": ("Validation", "validate"),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
