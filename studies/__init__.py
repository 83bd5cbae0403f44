"""Comparisons, experiments, figures, reports and the command line.

Each name is imported when it is first used, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from studies.answers.compare import compare
    from studies.answers.comparison_result import ComparedPolicy, Comparison
    from studies.answers.decide import Decision, decide
    from studies.answers.frontier import Frontier, FrontierPoint, frontier
    from studies.answers.validate import Validation, validate
    from studies.fitting import Fit, fit
    from studies.fitting.logs import LogSummary
    from studies.fitting.orders import OrderLog, read_orders
    from studies.policy_files import load_policy
    from studies.report import write_report
    from studies.runner import Study, load_study, run_study

__all__ = [
    "ComparedPolicy",
    "Comparison",
    "Decision",
    "Fit",
    "Frontier",
    "FrontierPoint",
    "LogSummary",
    "OrderLog",
    "Study",
    "Validation",
    "compare",
    "decide",
    "fit",
    "frontier",
    "load_policy",
    "load_study",
    "read_orders",
    "run_study",
    "validate",
    "write_report",
]

_HOMES = {
    "answers.compare": ("compare",),
    "answers.comparison_result": ("ComparedPolicy", "Comparison"),
    "answers.decide": ("Decision", "decide"),
    "answers.frontier": ("Frontier", "FrontierPoint", "frontier"),
    "fitting": ("Fit", "fit"),
    "fitting.logs": ("LogSummary",),
    "fitting.orders": ("OrderLog", "read_orders"),
    "policy_files": ("load_policy",),
    "report": ("write_report",),
    "runner": ("Study", "load_study", "run_study"),
    "answers.validate": ("Validation", "validate"),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
