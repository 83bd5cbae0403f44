"""What is valid in a system, but more likely a slip than meant."""

import numpy as np

from atolab import System, checks

_HOPELESS = 0.25  # capacity over demand; no plant is planned to lose three quarters of its orders


def cautions(system: System) -> list[str]:
    """Notes that go with any answer about the system."""
    loads = system.loads
    short = [k for k in np.argsort(-loads, kind="stable").tolist() if loads[k] * _HOPELESS > 1]
    if not short:
        return []
    name, others = system.component_names[short[0]], [system.component_names[k] for k in short[1:]]
    also = f" (and that of {checks.listed(others)} is under {_HOPELESS:.0%})" if others else ""
    return [
        f"the capacity of {name!r} is {100 / loads[short[0]]:.2g}% of its demand{also}, so no policy can meet most "
        "of that demand. A facility makes one unit at a time. If the part is bought, or many units can be under way at "
        "once, give its lead_time in place of the production rate or time"
    ]
