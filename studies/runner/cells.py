"""Computing a job, in whichever process it lands. Apart from `seconds`, the cells depend on the job alone."""

import json
import time
from functools import cache, partial
from typing import Any

import optimal
from atolab import AtolabError, ConvergenceError, InputError, LimitError, Performance, Policy, System
from atolab.features import has_targets, is_solvable, several_wait
from heuristics import Tuning, tune, tune_all
from heuristics.internal import FAMILIES, Heuristic
from optimal.internal import MAX_WORK, QUICK_WORK, SOLVED, quick_work
from sim import Estimate, simulate
from studies.measuring import exact_if_cheap
from studies.runner.contenders import Contender
from studies.runner.jobs import Cells, Job, Outcome, failure
from studies.runner.record import versions
from studies.runner.study import OPTIONAL_MEASURES

_PAIRED_REPLICATIONS = 200  # stored with a cell: enough to estimate its correlation with another


def compute(job: Job, threads: int = 1) -> Outcome:
    """The job's cells. Whatever goes wrong in one is recorded as its cause."""
    cells: Cells = {}
    too_large = False
    search = cache(partial(_search, job, threads))
    for contender in job.contenders:
        try:
            tunings, shared = search() if contender.kind in FAMILIES else ({}, 0.0)
            began = time.perf_counter()
            cell = _cell(job, contender, threads, tunings.get(contender.kind))
            cells[contender.name] = cell | {"status": "ok", "seconds": round(shared + time.perf_counter() - began, 4)}
        except AtolabError as error:
            beyond = contender.optional and (isinstance(error, LimitError) or not _applies(contender, job.system))
            cells[contender.name] = failure(str(error)) | ({"status": "skipped"} if beyond else {})
            too_large |= not beyond and isinstance(error, LimitError) and not isinstance(error, ConvergenceError)
        except Exception as error:
            cells[contender.name] = failure(f"{type(error).__name__}: {error}")
    return Outcome(cells, versions(), too_large)


def _applies(contender: Contender, system: System) -> bool:
    """Whether an exact method covers the system, size aside. FCFS is not solved where several classes wait."""
    return is_solvable(system) and not (contender.kind == "fcfs" and several_wait(system))


def _cell(job: Job, contender: Contender, threads: int, tuning: Tuning | None) -> dict[str, Any]:
    if contender.kind in SOLVED:
        return _solved(job, contender, threads)
    if tuning is not None:
        return _tuned(job, contender, threads, tuning)
    if not isinstance(contender.policy, str):
        return _measured(job, contender, contender.policy, threads)
    if job.discount:
        raise InputError("the bound holds for the long-run average cost only, not under a discount")
    bound = optimal.bound(job.system, effort=contender.effort, jobs=threads)
    if bound.stopped == "interrupt":
        raise KeyboardInterrupt
    return {"method": "bound", "cost": bound.lower, "half_width": 0.0}


def _solved(job: Job, contender: Contender, threads: int) -> dict[str, Any]:
    system = job.system.as_exponential() if contender.as_exponential else job.system
    solution = optimal.solve(
        system,
        fcfs=contender.kind == "fcfs",
        discount=job.discount,
        tolerance=contender.tolerance,
        max_work=quick_work(system) if contender.optional else MAX_WORK,
    )
    cell = _measured(job, contender, solution.policy, threads, MAX_WORK)
    if cell["method"] == "exact":
        cell["cost"] = min(max(cell["cost"], solution.lower), solution.upper)
    if has_targets(system) and not contender.as_exponential:
        cell["lower"] = solution.lower
    levels = {key: value for key, value in solution.to_dict().items() if key in ("max_base_stock", "truncated")}
    return cell | {"parameters": json.dumps(levels)}


def _search(job: Job, threads: int) -> tuple[dict[str, Tuning], float]:
    """The job's tuned policies by family, and the seconds that the search took."""
    first, began = job.contenders[0], time.perf_counter()
    system = job.system.as_exponential() if first.as_exponential else job.system
    options = {key: getattr(first, key) for key in ("method", "rationing", "per_component", "effort")}
    options |= {"seed": job.tuning_seed, "jobs": threads}
    found = (
        tune_all(system, **options) if len(job.contenders) > 1 else {first.kind: tune(system, first.kind, **options)}
    )
    if any(tuning.stopped == "interrupt" for tuning in found.values()):
        raise KeyboardInterrupt
    return found, time.perf_counter() - began


def _tuned(job: Job, contender: Contender, threads: int, tuning: Tuning) -> dict[str, Any]:
    cell = _measured(job, contender, tuning.policy, threads, 0 if tuning.method == "simulation" else QUICK_WORK)
    if cell["method"] != "exact" and tuning.performance.targets_met and not (contender.as_exponential or job.discount):
        cell["targets_met"] = True  # on fresh streams, in runs that were made long enough to show it
    if len(job.contenders) > 1 and contender.kind != "kbr":
        cell["notes"].append("found on the way to KBR, so the seconds include that whole search")
    if tuning.stopped:
        cell["notes"].append("the search had not settled when its effort ran out")
    cell["notes"] += tuning.notes
    if job.discount:
        cell["notes"].append("the parameters were tuned for the long-run average cost")
    return cell | {"tuning": tuning.method, "tuning_seed": job.tuning_seed}


def _measured(
    job: Job, contender: Contender, policy: Policy, threads: int, exact_work: float = QUICK_WORK
) -> dict[str, Any]:
    found = _performance(job, contender, policy, threads, exact_work)
    cell = {name: getattr(found, name) for name in ("cost", "holding_cost", "shortage_cost", "mean_backorders")}
    cell |= {"method": "exact", "half_width": 0.0, "fill_rate": list(found.fill_rate), "notes": []}
    cell |= {name: value for name in OPTIONAL_MEASURES if (value := getattr(found, name)) is not None}
    if isinstance(policy, Heuristic):
        cell["parameters"] = json.dumps(policy.to_dict())
    if isinstance(found, Estimate):
        cell |= {"method": found.engine, "half_width": found.half_width, "seed": found.seed, "notes": list(found.notes)}
        cell |= {"replications": found.replications, "costs": list(found.costs[:_PAIRED_REPLICATIONS])}
    elif not found.stable:
        cell["notes"].append("the policy is unstable: backorders grow without bound")
    return cell


def _performance(job: Job, contender: Contender, policy: Policy, threads: int, exact_work: float) -> Performance:
    """The engine "auto" gives exact evaluation `exact_work` steps before it simulates."""
    exactly: dict[str, Any] = {"discount": job.discount, "tolerance": contender.tolerance}
    if contender.engine == "exact":
        return optimal.evaluate(job.system, policy, **exactly)
    if contender.engine == "auto" and (exact := exact_if_cheap(job.system, policy, exact_work, **exactly)):
        return exact
    return simulate(
        job.system,
        policy,
        engine="auto" if contender.engine == "simulation" else contender.engine,
        horizon=contender.horizon,
        replications=contender.replications,
        precision=contender.precision,
        warmup=contender.warmup,
        discount=job.discount,
        seed=job.seed,
        jobs=threads,
    )
