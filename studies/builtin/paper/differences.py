"""Where a printed number and an exact computation are known to part. Each entry still has to come out as listed."""

EXPLANATIONS = {
    "larger stock under overload": (
        "With more orders than a facility can fill, the optimum goes on producing in states that it almost never "
        "reaches, so the largest stock depends on where the state space is cut off. Ours is at least the printed one, "
        "and may be cut off too. With storage limited to the printed levels the optimal cost is the same, as one of "
        "the checks shows."
    ),
    "stock counted one higher": (
        "Each printed level is one more than the most stock that the optimal policy ever holds. "
        "Table 2 has no such offset."
    ),
    "parameters that do not give the printed gap": (
        "Evaluated exactly, the parameters of Tables 2 and 4 cost something other than Tables 1 and 3 say."
    ),
    "better parameters": (
        "Tuning finds parameters in the same family that cost less than the paper's best; the tables list them, and "
        "their costs are exact. In rows 28 to 36 of Table 3 they hold more of component 2 than the optimum ever does, "
        "so a search that stops at the optimum's largest stock cannot find them."
    ),
    "heavy load": (
        "At a load of 0.93 the backlog has a long tail. Cutting it short lowers the cost, which may be why the printed "
        "one is lower; the rounding of the printed rates also weighs most here."
    ),
    "shifted labels": (
        "The rows labelled 5, 10, ..., 30 hold the results for the ratios 4, 5, 10, ..., 25. The gaps are compared on "
        "that reading, and the two identical components may have different rationing levels."
    ),
}

_MISPRINTED, _BETTER = "parameters that do not give the printed gap", "better parameters"
_IBR_28_TO_36 = (566.4, 921.7, 1171.3, 1368.9, 1534.3, 1666.7, 1786.4, 1892.3, 1986.0)

EXPECTED: dict[tuple[int, int, str], tuple[float, str]] = {
    (1, 17, "ibr_gap_pct_at_printed_levels"): (9.98, _MISPRINTED),
    (1, 36, "ibr_gap_pct_at_printed_levels"): (28.43, _MISPRINTED),
    (3, 1, "cbr_gap_pct_at_printed_levels"): (6.77, _MISPRINTED),
    (3, 24, "cbr_gap_pct_at_printed_levels"): (4.61, _MISPRINTED),
    (3, 26, "cbr_gap_pct_at_printed_levels"): (5.68, _MISPRINTED),
    (3, 26, "ibr_gap_pct_at_printed_levels"): (7.47, _MISPRINTED),
    (3, 27, "optimal_cost"): (27.03, "heavy load"),
    (1, 17, "ibr_gap_pct"): (0.185, _BETTER),
    (1, 31, "ibr_gap_pct"): (0.273, _BETTER),
    (1, 47, "cbr_gap_pct"): (0.776, _BETTER),
    **{(3, row, "cbr_gap_pct"): (gap, _BETTER) for row, gap in enumerate((4.997, 3.167, 3.132, 2.130), 1)},
    **{(3, row, "ibr_gap_pct"): (gap, _BETTER) for row, gap in enumerate(_IBR_28_TO_36, 28)},
    (5, 20, "cbr_gap_pct"): (0.253, _BETTER),
}
"""By table, row and quantity: the value that the computation must give instead, and the key of its explanation."""
