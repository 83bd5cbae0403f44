"""A study as jobs, the units that a worker computes. A job is one cell, or the families that one search tunes."""

import hashlib
from collections import defaultdict
from typing import Any, NamedTuple

from atolab import System
from heuristics.internal import FAMILIES
from studies.runner.contenders import Contender
from studies.runner.study import Study

Cells = dict[str, dict[str, Any]]
"""What a job found, by policy name."""

_SEARCH_WEIGHT = 10  # tuning or a bound, roughly, in measurements of one policy

ATTEMPTS = 3
"""How often a job is started whose worker dies or loses its result. Once may be chance."""


class Job(NamedTuple):
    """All that a worker needs. The policies of a case share its seeds, and so its random numbers."""

    case: int
    system: System
    contenders: tuple[Contender, ...]
    discount: float | None
    seed: int
    tuning_seed: int

    @property
    def weight(self) -> float:
        """A rough measure of the work, for the order of the jobs and the fraction done."""
        first, size = self.contenders[0], len(self.system.components)
        searches = first.kind in (*FAMILIES, "bound")
        return size + (_SEARCH_WEIGHT * first.effort * size if searches else 0)

    def failed(self, cause: str) -> Cells:
        return {contender.name: failure(cause) for contender in self.contenders}


class Outcome(NamedTuple):
    """A job's cells, and the package versions of the worker if it lived to tell them.

    `too_large`: a cell failed for its size, so it might succeed with more memory.
    """

    cells: Cells
    versions: dict[str, str] | None = None
    too_large: bool = False


def failure(cause: str) -> dict[str, Any]:
    return {"status": "failed", "cause": cause}


def derived_seed(seed: int, purpose: str, number: int) -> int:
    """A seed of at most 15 digits, which is what a spreadsheet keeps."""
    return int.from_bytes(hashlib.sha256(f"{seed} {purpose} {number}".encode()).digest()[:6])


def jobs_of(study: Study) -> list[Job]:
    """The jobs of all cases that have a system, the heaviest first. Cases count from 1."""
    jobs = []
    for number, case in enumerate(study.cases, 1):
        if isinstance(case.system, System):
            seeds = [derived_seed(study.seed, purpose, number) for purpose in ("simulation", "tuning")]
            jobs += [Job(number, case.system, group, case.discount, *seeds) for group in _groups(case.policies)]
    return sorted(jobs, key=lambda job: -job.weight)


def _groups(contenders: tuple[Contender, ...]) -> list[tuple[Contender, ...]]:
    """Tuning KBR tunes IBR and CBR on the way, so they join it where the options of the search agree."""

    def search(each: Contender) -> tuple[Any, ...]:
        return each.effort, each.method, each.rationing, each.per_component, each.as_exponential

    full = {search(each) for each in contenders if each.kind == "kbr" and each.method != "exhaustive"}
    groups = defaultdict(list)
    for each in contenders:
        groups[search(each) if each.kind in FAMILIES and search(each) in full else each.name].append(each)
    return [tuple(group) for group in groups.values()]
