"""From logs to a system.

| step | modules |
|---|---|
| which column plays which part | `roles`, `logs` |
| what the other columns might change | `doubts` |
| which rows count | `rows`, `statuses`, `names` |
| order logs | `orders`, over `wide_tables`, `periods`, `order_lines`, `classes` and `spans` |
| supply logs | `production` and `purchases`, over `supply` |
| nights and weekends | `opening` finds them in a log, and `working_time` restates a system without them |
| estimates, with intervals and distributions | `rates`, `sizes`, `lead_times` |
| whether a log is far from the model's assumptions | `diagnostics` |
| whether the logs are long enough | `loads` |
| `fit`, which puts the estimates into a system | `fitted_system`, over `entries` |
"""

from studies.fitting.fitted_system import Fit, fit

__all__ = ["Fit", "fit"]
