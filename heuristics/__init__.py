"""Simple policies, IBR, CBR and KBR, and their tuning."""

from typing import TYPE_CHECKING, Any

from heuristics.files import load_heuristic
from heuristics.policies import CBR, IBR, KBR

if TYPE_CHECKING:
    from heuristics.tuning import Tuning, tune, tune_all

__all__ = ["CBR", "IBR", "KBR", "Tuning", "load_heuristic", "tune", "tune_all"]


def __getattr__(name: str) -> Any:
    """Tuning needs both the solver and the simulator, so it is imported on first use."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from heuristics import tuning

    return getattr(tuning, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
