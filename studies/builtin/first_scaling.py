"""The study `scaling` as release 0.1.0 defined it, for the folders that record it: the ladder alone.

The cases must stay exactly as they are, or those folders would be refused as another study's.
"""

import itertools
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from atolab import ladder
from studies.builtin import scaling
from studies.runner import Case, Check, Contender, Study

_EFFORTS = {2: 1.0, 3: 1.0, 4: 1.0, 6: 1.0, 8: 0.7, 12: 0.5, 24: 0.3, 50: 0.15, 100: 0.1}
"""Of tuning, by the number of components."""

_FULL = tuple(itertools.product(("lost_sales", "backorders"), (0.5, 0.85), _EFFORTS.items()))
_QUICK = (("lost_sales", 0.5, (2, 0.05)), ("lost_sales", 0.5, (24, 0.002)), ("backorders", 0.5, (2, 0.05)))


def counterpart(study: Study) -> Study | None:
    """That of `scaling` or `scaling-quick`. Any other study has none."""
    for quick in (False, True):
        if study.cases == scaling.build(quick).cases:
            own_conclusion = study.conclude is not scaling.conclude
            return replace(study, cases=_cases(quick), conclude=study.conclude if own_conclusion else _conclude)
    return None


def _cases(quick: bool) -> list[Case]:
    cases = []
    for shortage, load, (size, effort) in _QUICK if quick else _FULL:
        run: dict[str, Any] = {"effort": effort, "horizon": 2_000 if quick else None}
        policies = [
            Contender("optimal", optional=True),
            Contender("bound", effort=0.002 if quick else 0.3),
            *(Contender(family, **run) for family in ("ibr", "cbr", "kbr")),
        ]
        if shortage == "lost_sales":
            policies.append(Contender("kbr", "no rationing", rationing=False, **run))
        cases.append(Case(ladder(size, load=load, shortage=shortage), policies, {"effort": effort}))
    return cases


def _conclude(results: pd.DataFrame, folder: Path) -> list[Check]:
    return scaling.conclude(results[results["status"] == "ok"].assign(kinds="ladder"), folder)
