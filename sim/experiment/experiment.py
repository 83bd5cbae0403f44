"""Policies in one scenario: the choice of engine, and their estimates from a plan."""

import secrets
from collections.abc import Sequence

from atolab import InputError, Policy, checks
from atolab.arrays import Floats
from atolab.machine import worker_count
from atolab.performance import unstable_measures
from atolab.progress import OnProgress
from atolab.rules import Rule
from atolab.stability import why_unstable
from sim.engines.compiled.engine import compiled_factories
from sim.engines.runs import EVENTS, RunFactory, Scenario
from sim.engines.simpy.trace import Trace
from sim.experiment import planning
from sim.experiment.evidence import Evidence, weigh_evidence
from sim.experiment.measures import logged_rates, means_and_half_widths, unstable_half_widths
from sim.experiment.notes import sample_notes
from sim.experiment.planning import Plan
from sim.experiment.replications import replicate
from sim.results import Estimate

ENGINES = ("auto", "simpy", "compiled")

_JSON_BITS = 53  # a JSON number holds so many exactly
_SEED_BITS = 128  # what NumPy keeps of a seed


def checked_seed(seed: int | None) -> int:
    """The seed, or a fresh one that a JSON number holds exactly."""
    return secrets.randbits(_JSON_BITS) if seed is None else checks.whole(seed, "seed", 0, 2**_SEED_BITS)


class Experiment:
    """The policies on one engine. `rules` are theirs from `rule_for`."""

    def __init__(
        self,
        scenario: Scenario,
        policies: Sequence[Policy],
        rules: Sequence[Rule | None],
        engine: str,
        jobs: int | None,
        trace: bool,
        progress: OnProgress | None,
    ) -> None:
        trace = checks.switch(trace, "trace")
        if progress is not None and not callable(progress):
            raise InputError(f"progress must be a function that takes a Progress, not {checks.shown(progress)}")
        self.scenario, self.rules, self.progress, self.workers = scenario, rules, progress, worker_count(jobs)
        self.traces = [Trace(scenario.system) if trace else None for _ in policies]
        built_in = [rule for rule in rules if rule is not None]
        self.engine = _choose_engine(engine, len(built_in) == len(rules), trace)
        self.size = planning.default_size(scenario.system, self.engine, len(built_in) == len(rules))
        self.factories: list[RunFactory]
        if self.engine == "compiled":
            self.factories = compiled_factories(scenario, built_in)
        else:
            from sim.engines.simpy.engine import simpy_factory

            self.factories = [simpy_factory(scenario, *pair) for pair in zip(policies, self.traces, strict=True)]
            self.workers = 1

    def require_room_for_traces(self, events: float) -> None:
        for trace in self.traces:
            if trace is not None:
                trace.require_room(events)

    def run(self, which: Sequence[int], plan: Plan, numbers: range) -> Floats:
        """Totals (policies, replications, row) for the policies at these positions."""
        factories, log = [self.factories[i] for i in which], self.scenario.log
        length = plan.warmup + plan.horizon if log is None else float(log.times[-1])
        return replicate(self.scenario.system, factories, numbers, plan.warmup, length, self.workers, self.progress)

    def weigh(self, which: Sequence[int], plan: Plan, rows: Floats) -> list[Evidence]:
        """The evidence in what `run` returned."""
        return weigh_evidence(self.scenario, [self.rules[i] for i in which], rows, plan.horizon)

    def estimates(self, which: Sequence[int], plan: Plan, rows: Floats) -> list[Estimate]:
        """The estimates from what `run` returned."""
        weighed = zip(which, rows, self.weigh(which, plan, rows), strict=True)
        return [self._estimate(plan, own_rows, evidence, self.traces[i]) for i, own_rows, evidence in weighed]

    def _estimate(self, plan: Plan, rows: Floats, evidence: Evidence, trace: Trace | None) -> Estimate:
        scenario = self.scenario
        means, widths = means_and_half_widths(scenario, rows, plan.horizon, evidence.shortages)
        return Estimate(
            system=scenario.system,
            discount=scenario.discount,
            **means,
            half_width=widths["cost"],
            half_widths=widths,
            engine=self.engine,
            events=int(rows[:, EVENTS].sum()),
            seed=scenario.seed,
            replications=len(rows),
            horizon=plan.horizon,
            warmup=plan.warmup,
            costs=tuple(evidence.costs.tolist()),
            notes=(*plan.notes, *sample_notes(scenario, rows, evidence.thin_cost, evidence.thin_difference)),
            trace=None if trace is None else trace.to_frame(),
            _logged_rates=logged_rates(scenario, rows, plan.horizon),
        )

    def unstable(self) -> Estimate:
        """The estimate for a policy that is known to be unstable, and so is not run."""
        system = self.scenario.system
        return Estimate(
            system=system,
            discount=None,
            **unstable_measures(system),
            half_width=0.0,
            half_widths=unstable_half_widths(system),
            engine=self.engine,
            events=0,
            seed=self.scenario.seed,
            replications=0,
            horizon=0.0,
            warmup=0.0,
            costs=(),
            notes=(f"the policy is unstable: {why_unstable(system)}",),
        )


def _choose_engine(engine: str, built_in: bool, trace: bool) -> str:
    if checks.choice(engine, "engine", ENGINES) == "auto":
        return "compiled" if built_in and not trace else "simpy"
    if engine == "compiled" and not built_in:
        raise InputError("the compiled engine runs only IBR, CBR, KBR and lookup tables; use the engine 'simpy'")
    if engine == "compiled" and trace:
        raise InputError("the compiled engine keeps no trace; use the engine 'simpy'")
    return engine
