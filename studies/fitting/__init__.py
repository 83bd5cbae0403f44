"""From logs to a system.

| module | job |
|---|---|
| `logs` | reads order logs and production logs |
| `rates` | rates, intervals and distributions from a log |
| `diagnostics` | whether a log is far from the model's assumptions |
| `fitted_system` | `fit`, which puts the rates into a system |
"""

from studies.fitting.fitted_system import Fit, fit

__all__ = ["Fit", "fit"]
