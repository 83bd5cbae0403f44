"""The SYSTEM and POLICY arguments, and the limits that the work on them runs under."""

import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from atolab import InputError, Policy, System, checks, load_system
from atolab.features import buys, several_wait
from atolab.files.messages import located, note
from atolab.policy import rule_for
from heuristics.internal import FAMILIES
from optimal import LookupPolicy, Solution, solve
from optimal.internal import SOLVED
from studies.answers.cautions import cautions
from studies.cli.answer import Answer, Block, Caveat
from studies.cli.formats import counted
from studies.cli.outputs import check_output, system_files
from studies.cli.progress import Meter

if TYPE_CHECKING:
    from heuristics import Tuning

COUNTERPART = "These figures are for the exponential counterpart. They do not hold for the real times."
_POLICY_ONLY = "A policy solved or tuned here is for the exponential counterpart, but runs with the real times."


class Chosen(NamedTuple):
    """A policy under its name, with its `solution` or `tuning` if it was found on the spot."""

    name: str
    policy: Policy
    solution: Solution | None = None
    tuning: "Tuning | None" = None

    @property
    def label(self) -> str:
        """The name, and how to get a tuned policy again."""
        if self.tuning is None:
            return self.name
        return f"{self.name} (tuned{f' with seed {self.tuning.seed}' * (self.tuning.method == 'simulation')})"

    def to_dict(self) -> dict[str, Any]:
        tuned = self.tuning and {"policy": self.tuning.policy.to_dict(), "seed": self.tuning.seed}
        return {"policy_name": self.name, "tuned": tuned}


class Inputs:
    """`system` is as the file has it. `model`, which is solved or tuned, is its exponential counterpart on request."""

    def __init__(
        self,
        system: str,
        as_exponential: bool,
        max_memory: str | None,
        encoding: str | None,
        decimal: str | None,
        seed: int | None = None,
    ) -> None:
        self.path, self.max_memory, self._seed = system, max_memory, seed
        self.reading = {"encoding": encoding, "decimal": decimal}
        self.system = load_system(system, **self.reading)
        for caution in cautions(self.system):
            note(caution)
        self.substituted = as_exponential and not self.system.is_exponential
        self.model = self.system.as_exponential() if self.substituted else self.system
        self.progress = Meter()
        self._memory = None
        if max_memory is not None:
            from studies.cli.memory import MemoryLimit

            self._memory = MemoryLimit(max_memory)

    @cached_property
    def seed(self) -> int:
        """One seed for all that the command does, so that the one reported repeats it."""
        from sim.internal import checked_seed

        return checked_seed(self._seed)

    def limits(self) -> dict[str, Any]:
        """The arguments `max_memory` and `progress`, for work that starts now."""
        return {"max_memory": self._memory and self._memory.room(), "progress": self.progress}

    def check_output(self, path: str | None, flag: str, suffixes: Sequence[str], *others: str | None) -> None:
        """As `outputs.check_output`, with the system's own files among the inputs."""
        if path is not None:
            check_output(path, flag, suffixes, [*system_files(self.path, self.reading["encoding"]), *others])

    def policy(self, text: str, *, jobs: int | None = None, by_age: bool = False, **problem: Any) -> Chosen:
        """The policy that a POLICY argument names. `problem` holds arguments of `solve`.

        With `by_age` the command can follow orders by their age, so a tuned policy stands in for an FCFS that cannot be
        solved.
        """
        name = text.lower()
        stands_in = name == "fcfs" and by_age and (several_wait(self.model) or buys(self.model))
        if name in SOLVED and not stands_in:
            if buys(self.model):
                raise InputError(
                    f"the policy {name} cannot be solved for with bought parts; give a policy file, or ibr, cbr or kbr"
                )
            solution = solve(self.model, fcfs=name == "fcfs", **problem, **self.limits())
            return Chosen(name, solution.policy, solution)
        if name in FAMILIES or stands_in:
            from heuristics import tune

            if problem.get("discount"):
                note(f"{name} is tuned for the long-run average cost, not for the discounted cost")
            if stands_in:
                note("FCFS cannot be solved for this system, so fcfs is KBR, tuned to ration nobody")
            family = "kbr" if stands_in else name
            tuning = tune(
                self.model, family, rationing=not stands_in, seed=self.seed, jobs=jobs, progress=self.progress
            )
            if tuning.stopped == "interrupt":
                raise KeyboardInterrupt
            for remark in tuning.notes:
                note(f"{name}: {remark}")
            return Chosen(name, tuning.policy, tuning=tuning)
        if not os.path.splitext(text)[1]:
            hint = checks.suggestion(text, (*SOLVED, *FAMILIES))
            raise InputError(f"the policy {checks.shown(text)} is not a .json, .npz or .csv file or a name; {hint}")
        from studies.policy_files import load_policy

        policy = load_policy(text, **self.reading)
        with located(text):
            rule_for(self.system, policy)
        if isinstance(policy, LookupPolicy) and problem.get("start") and problem["start"] not in policy:
            note(
                f"{text} does not list the start state, so its fallback rule acts until the stock is back in the table"
            )
        return Chosen(text, policy)

    def answer(self, data: dict[str, Any], blocks: Sequence[Block], *, real_times: bool = False) -> Answer:
        """The answer under a heading. With `real_times`, only the policy came from the exponential counterpart."""
        heading = [_heading(self.system, self.path)]
        if self.substituted:
            heading.append(Caveat(_POLICY_ONLY if real_times else COUNTERPART))
        names = {
            "components": self.system.component_names,
            "classes": self.system.class_names,
            "time_unit": self.system.time_unit,
            "as_exponential": self.substituted,
            "notes": [],
        }
        return Answer(names | data, [*heading, *blocks])


def _heading(system: System, path: str) -> str:
    counts = {"component": system.components, "product": system.products, "class": system.classes}
    sizes = ", ".join(counted(len(members), noun) for noun, members in counts.items() if members)
    return f"{system.name or path}: {sizes}, {system.shortage.replace('_', ' ')}"
