"""How good the tuned policies and the bound are, and how long they take, with default settings and seed 1."""

import statistics
from functools import partial

from atolab import System, ladder, random_system
from benchmarks.rows import Row, table
from benchmarks.timing import alone, duration, timed
from heuristics import tune, tune_all
from optimal import bound, evaluate, solve
from sim import difference
from tests.reference import BACKORDERS, LADDER, LOST_SALES, TWO_CLASSES


def _gap(cost: float, optimum: float) -> float:
    return 100 * (cost / optimum - 1)


def _kbr_gap(system: System, optimum: float, method: str = "auto") -> float:
    return _gap(evaluate(system, tune(system, "kbr", method=method, seed=1).policy).cost, optimum)


def paper() -> list[Row]:
    single = [(tune_all(system), row) for system, row in LOST_SALES + BACKORDERS]
    excess = max(tuned[name].cost / row[f"exact_{name}"] - 1 for tuned, row in single for name in ("ibr", "cbr"))
    kbr = max(_gap(tuned["kbr"].cost, row["exact_optimal"]) for tuned, row in single)
    odd = [
        (_gap(tuned["ibr"].cost, row["exact_optimal"]), row["ibr_gap_pct"]) for tuned, row in (single[16], single[35])
    ]
    over = max(
        _gap(tune(system, name).cost, row["exact_optimal"]) - row[f"{name}_gap_pct"]
        for system, row in TWO_CLASSES
        for name in ("ibr", "cbr")
    )
    return [
        Row("86 cases: IBR and CBR over the cost at the printed parameters", "1e-5", f"{excess:.1e}", excess <= 1e-5),
        Row(
            "Table 1, cases 17 and 36: IBR's gap",
            " and ".join(f"{printed:.3f}%" for _, printed in odd),
            " and ".join(f"{gap:.3f}%" for gap, _ in odd),
            all(gap <= printed + 0.005 for gap, printed in odd),
        ),
        Row("86 cases: KBR's worst gap", "0.05%", f"{kbr:.4f}%", kbr <= 0.05),
        Row("Table 5: IBR and CBR over the printed gaps", "0.005 points", f"{over:.4f} points", over <= 0.005),
    ]


def against_optimum() -> list[Row]:
    randoms = [random_system(m, n, seed=seed) for m in (3, 4, 5) for n in (1, 2, 3) for seed in (1, 2)]
    groups = {
        "ladder at 3 to 8": [_kbr_gap(ladder(m), LADDER[m]) for m in range(3, 9)],
        f"{len(randoms)} random systems, 3 to 5 components": [_kbr_gap(each, solve(each).cost) for each in randoms],
    }
    rows = []
    for name, gaps in groups.items():
        mean, worst = statistics.mean(gaps), max(gaps)
        met = mean <= 0.4 and worst <= 1
        rows.append(Row(f"{name}: KBR's mean and worst gap", "0.4%, 1%", f"{mean:.2f}%, {worst:.2f}%", met))
    gap = _kbr_gap(ladder(8), LADDER[8], "simulation")
    return [*rows, Row("ladder at 8, by simulation: KBR's exact gap", "0.8%", f"{gap:.2f}%", gap <= 0.8)]


def many_components() -> list[Row]:
    kbr, seconds = timed(partial(tune, ladder(24), "kbr", seed=1))
    measured = f"{duration(seconds)}, cost {kbr.cost:.2f} ± {kbr.half_width:.2f}"
    rows = [Row("ladder at 24: KBR", "2 min, cost 219", measured, seconds <= 120 and kbr.cost <= 219)]

    least, seconds = timed(partial(bound, ladder(24)))
    measured = f"{duration(seconds)}, {least.lower:.1f}"
    rows.append(Row("ladder at 24: bound", "1 min, 182", measured, seconds <= 60 and least.lower >= 182))

    tuned, seconds, peak = alone(partial(tune_all, ladder(100), seed=1))
    saving = difference(ladder(100), tuned["ibr"].policy, tuned["kbr"].policy, seed=2, precision=0.001)
    measured = (
        f"{duration(seconds)}, {peak:.2f} GiB, cost {saving.baseline.cost:.1f}, "
        f"{saving.difference:.1f} ± {saving.half_width:.1f} below IBR"
    )
    met = seconds <= 600 and peak <= 1 and saving.difference > saving.half_width
    return [*rows, Row("ladder at 100: KBR", "10 min, 1 GiB, below IBR", measured, met)]


def measure() -> list[Row]:
    return paper() + against_optimum() + many_components()


if __name__ == "__main__":
    print(table(measure()))
