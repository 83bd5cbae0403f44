"""How good the tuned policies are on the paper's cases and the ladder, with default settings and seed 1."""

import statistics

from atolab import System, ladder, random_system
from benchmarks.rows import Row, table
from heuristics import tune, tune_all
from optimal import evaluate, solve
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


def measure() -> list[Row]:
    return paper() + against_optimum()


if __name__ == "__main__":
    print(table(measure()))
