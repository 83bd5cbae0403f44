"""Tuning KBR on long ladders, beside release 0.1.0 in the same run, with default settings and seed 1."""

import resource

from atolab import ladder
from benchmarks.release import running
from benchmarks.rows import Row, table
from benchmarks.timing import duration, timed
from heuristics import KBR, tune
from sim import difference

EVENTS = 4e8  # for each of the two policies, when their costs are compared


def _tuned(components: int) -> tuple[KBR, float, float]:
    """The policy, the seconds after compiling, and the peak memory in GiB."""
    tune(ladder(12), "kbr", seed=1, effort=0.01)
    result, seconds = timed(lambda: tune(ladder(components), "kbr", seed=1))
    return result.policy, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def against_first_release(components: int) -> list[Row]:
    """The cost is no higher if the paired interval reaches 0."""
    with running(None) as present, running("0.1.0") as first_release:
        (policy, seconds, peak), (former, former_seconds, _) = (
            run(_tuned, components) for run in (present, first_release)
        )
    excess = difference(ladder(components), policy, former, seed=2, warmup=1e3, horizon=EVENTS / 20 / components)
    measured = (
        f"{seconds / former_seconds:.2f} of 0.1.0's {duration(former_seconds)}; "
        f"cost {excess.estimate.cost:.1f}, which is {excess.difference:+.3f} ± {excess.half_width:.3f} from 0.1.0's"
    )
    met = seconds <= former_seconds / 3 and excess.difference <= excess.half_width
    work = f"ladder at {components}: KBR"
    return [
        Row(work, "", f"{duration(seconds)} and {peak:.2f} GiB", None),
        Row(f"{work}, beside release 0.1.0", "a third of the time, no higher cost", measured, met, detail=True),
    ]


def measure() -> list[Row]:
    return [row for components in (24, 100) for row in against_first_release(components)]


if __name__ == "__main__":
    print(table(measure()))
