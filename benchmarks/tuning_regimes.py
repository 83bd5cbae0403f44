"""Tuning by simulation outside the ladder's regime, with default settings. Gaps are computed exactly."""

import statistics
import tempfile
from functools import partial

from atolab import System
from benchmarks.rows import Row, table
from benchmarks.timing import duration, timed
from heuristics import tune
from optimal import evaluate
from sim import difference
from studies import compare, run_study
from studies.builtin import regimes
from tests.reference import HARD_TO_TUNE

SEEDS = range(1, 6)
TIMED_SYSTEMS = 15
VOLUME = System.from_rates([1050, 1100, 1300], [5.7692e-4, 1.9231e-4, 1.923e-5], [600, 400], [0.15, 0.06])
"""A thousand orders a week at 95% load, with holding at 25% a year. The data are invented."""


def hard_cases() -> list[Row]:
    rows = []
    for name, (system, optimum) in HARD_TO_TUNE.items():
        policies = {tune(system, "kbr", method="simulation", seed=seed).policy for seed in SEEDS}
        worst = max(100 * (evaluate(system, policy, tolerance=1e-5).cost / optimum - 1) for policy in policies)
        allowed = 2.5 if system.backorders else 1
        rows.append(
            Row(f"{name}: KBR's worst gap over seeds 1 to 5", f"{allowed}%", f"{worst:z.2f}%", worst <= allowed)
        )
    return rows


def wide_regimes(folder: str) -> list[Row]:
    """A gap to the optimum of at most 1% is at most that to the family's best, so only the others are tuned exactly."""
    results = run_study("regimes", folder)
    kbr = results[results["policy"] == "kbr"]
    mean, worst = kbr["gap_pct"].mean(), kbr["gap_pct"].max()
    doubtful = kbr[(kbr["gap_pct"] > 1) & ~kbr["notes"].str.contains("effort", na=False)]
    above = [
        100 * (row.cost / tune(regimes.system_for(row.system_seed), "kbr", method="exact").cost - 1)
        for row in doubtful.itertuples()
    ]
    silent = sum(excess > 1 for excess in above)
    return [
        Row(
            f"{kbr['gap_pct'].count()} wide-regime systems: KBR's mean and worst gap",
            "0.4%, 2.5%",
            f"{mean:.2f}%, {worst:.2f}%",
            mean <= 0.4 and worst <= 2.5,
        ),
        Row("those more than 1% above the exactly tuned KBR, without a note", "0", str(silent), silent == 0),
    ]


def three_components() -> Row:
    systems = [system for system in map(regimes.system_for, regimes.seeds()) if len(system.components) == 3]
    seconds = [timed(partial(tune, each, "kbr", method="simulation", seed=1))[1] for each in systems[:TIMED_SYSTEMS]]
    median = statistics.median(seconds)
    measured = f"{duration(median)}, {duration(max(seconds))}"
    return Row(
        f"{TIMED_SYSTEMS} of them with three components: median and longest time", "5 s, any", measured, median <= 5
    )


def high_volume() -> Row:
    """The true saving is that of the same two policies in a run that is some fifty times as long."""
    found, seconds = timed(partial(compare, VOLUME, seed=1))
    true = difference(VOLUME, found["fcfs"].policy, found.recommended.policy, seed=2, warmup=50, horizon=1e4)
    assert found.saving is not None and found.saving_half_width is not None
    right = abs(found.saving - true.difference) <= found.saving_half_width + true.half_width
    measured = (
        f"{duration(seconds)}; saving {found.saving:.4f} ± {found.saving_half_width:.4f}, "
        f"in a long run {true.difference:.4f} ± {true.half_width:.4f}"
    )
    return Row("`compare` at 1,000 orders a week and 95% load", "20 s, right saving", measured, seconds <= 20 and right)


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return [*hard_cases(), *wide_regimes(folder), three_components(), high_volume()]


if __name__ == "__main__":
    print(table(measure()))
