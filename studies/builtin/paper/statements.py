"""What the paper says outside its tables, where it has to be read otherwise."""

from collections.abc import Iterator

import pandas as pd

from atolab import example
from optimal import check_structure, rationing_levels, solve
from studies.builtin.paper.cases import DISCOUNT, TOLERANCE, printed
from studies.builtin.paper.tables import by_policy
from studies.runner import Check

DIFFERENCES = pd.DataFrame(
    [
        ("Equation 2", "A served order takes one unit of every component, so the next state is x - e, not x - e_l."),
        (
            "Equations 7 and 11",
            "They rescale time so that the discount rate and all event rates sum to 1. "
            "Costs and rates here stay in the system's own time unit.",
        ),
        (
            "Equation 16",
            "As printed it caps a component at the other's base stock. "
            "Table 1 comes out only if the cap is the component's own.",
        ),
        (
            "Abstract and introduction",
            "They disagree on how a rationing level moves as another component's stock rises. "
            "It never rises, as Theorem 1 says.",
        ),
        (
            "Text on Figure 2",
            "The level that drops from 16 to 10 is that of class 3, not class 2, and it does so as component 1 goes "
            "from 8 to 9, not from 9 to 10.",
        ),
        (
            "Figure 9",
            "Its system is not given, so that of Table 5 is used. At a cost ratio of 10, FCFS then costs 1.3 to 1.4 "
            "times the optimum. The threefold cost that the text reports appears only when orders outrun production.",
        ),
    ],
    columns=["place", "difference"],
)


def verdicts(results: pd.DataFrame) -> Iterator[Check]:
    """The evidence for `DIFFERENCES`."""
    gaps, shown = by_policy(results, "Table 1", "gap_pct").loc[1], printed("Table 1").at[1, "cbr_gap_pct"]
    own, other = gaps["printed cbr"], gaps["equation 16"]
    detail = f"row 1 of Table 1 has {own:.3f}% with the own cap and {other:.3f}% with the other's; printed {shown}%"
    yield Check("Equation 16 means the component's own cap", abs(own - shown) < 0.05 < abs(other - shown), detail)

    system = example("figure1")
    best = solve(system, discount=DISCOUNT, cover=((0, 0), (25, 25)), tolerance=TOLERANCE)
    structure = check_structure(system, best.policy)
    detail = f"{structure['violations'].sum()} violations in {structure['checked'].sum():,} comparisons of states"
    yield Check("Theorem 1 holds in Figures 1 and 2", bool(structure["holds"].all()), detail)

    levels = rationing_levels(best.policy, "component 2").loc[[8, 9]]
    second, third = levels["class 2"].tolist(), levels["class 3"].tolist()
    detail = f"at 8 and 9 units of component 1, the levels are {third} for class 3 and {second} for class 2"
    yield Check("the drop in Figure 2 belongs to class 3", (second, third) == ([3, 3], [16, 10]), detail)

    parts = ("Figure 9a", "Figure 9, dear", "Figure 9, overloaded")
    cheap, dear, overloaded = (1 + by_policy(results, part, "gap_pct").at[10, "fcfs"] / 100 for part in parts)
    detail = (
        f"at a ratio of 10, FCFS costs {cheap:.2f} times the optimum with c2 = 10 and {dear:.2f} times with c2 = 100; "
        f"with c2 = 100 and twice the orders, {overloaded:.2f} times"
    )
    yield Check("FCFS triples the cost only under overload", bool(max(cheap, dear) < 1.5 and overloaded > 3), detail)
