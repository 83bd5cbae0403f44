"""`atolab solve`."""

import math
from collections import Counter
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, Annotated, Any

from studies.cli import options
from studies.cli.answer import Answer, Block, TextTable
from studies.cli.formats import digits_for, number, percent
from studies.cli.options import flag
from studies.cli.signatures import on_system

if TYPE_CHECKING:
    import pandas as pd

    from optimal import Solution
    from studies.cli.inputs import Inputs

_NOTABLE_GAP = 0.01  # of a table over the least cost that meets the targets
_MOST_ROWS = 60
_MOST_LISTED_COMPONENTS = 12  # beyond which --json has the levels of only the first of each kind
_MOST_SURROUNDING_STATES = 50_000  # solved in about a second


@on_system(seeded=False)
def command(
    inputs: "Inputs",
    fcfs: Annotated[bool, flag("--fcfs", None, "Ration nobody: choose only what to produce.")] = False,
    discount: options.Discount = None,
    start: options.Start = None,
    tolerance: options.Tolerance = 1e-6,
    out: Annotated[str | None, flag("--out", "FILE", "Write the policy's lookup table, as .npz or .csv.")] = None,
    levels: Annotated[bool, flag("--levels", None, "Show the base-stock and rationing levels.")] = False,
    structure: Annotated[bool, flag("--structure", None, "Check the policy against the paper's theorems.")] = False,
    cover: Annotated[
        str | None,
        flag("--cover", "[LOW:]HIGH", "Also list every state in this box, as in 20 or 10,15 or -5:10."),
    ] = None,
) -> Answer:
    """Find the optimal policy and its cost."""
    from atolab.features import waits_by_class
    from atolab.files.messages import note
    from optimal import solve
    from optimal.internal import LOOKUP_SUFFIXES, require_structure
    from studies.cli.states import parse_cover, parse_start
    from studies.cli.views import cost_label

    inputs.check_output(out, "--out", LOOKUP_SUFFIXES)
    model = inputs.model
    if structure:
        require_structure(model)
    origin, box = parse_start(model, start), None if cover is None else parse_cover(model, cover)
    optimum = partial(solve, model, fcfs=fcfs, discount=discount, start=origin, tolerance=tolerance)
    best = optimum(cover=box, **inputs.limits())
    if (levels or structure) and box is None and (box := _surroundings(best)):
        best = optimum(cover=box, **inputs.limits())
    if best.truncated:
        note("stock can rise above the levels shown, in states too rare to affect the cost")
    digits = digits_for(tolerance)
    lower = number(best.lower, digits + 2, ROUND_FLOOR)
    if best.targets_met is None:
        title = "The best policy that rations nobody (FCFS)" if fcfs else "The optimal policy"
        bounds = ("bounds on the states solved", f"{lower} to {number(best.upper, digits + 2, ROUND_CEILING)}")
    else:
        title = f"The cheapest table found that meets the targets{' and rations nobody (FCFS)' * fcfs}"
        bounds = ("least cost of any such policy", number(best.lower, min(digits, 5), ROUND_FLOOR))
    summary = [
        (cost_label(model, discount, origin), number(best.cost, digits)),
        bounds,
        ("states solved", f"{best.states:,}"),
    ]
    highest = list(zip(model.component_names, map(str, best.max_base_stock), strict=True))
    data = best.to_dict() | {"out": out}
    blocks: list[Block] = [
        title,
        TextTable(("", ""), summary),
        *_service(best),
        TextTable(("component", "highest net stock" if waits_by_class(model) else "highest stock"), highest),
    ]
    for wanted, describe in ((levels, _levels), (structure, _structure)):
        if wanted:
            more_data, more_blocks = describe(best)
            data |= more_data
            blocks += more_blocks
    if out is not None:
        best.policy.save(out)
        blocks.append(f"Wrote the table of {len(best.policy):,} states to {out}.")
    return inputs.answer(data, blocks)


def _service(best: "Solution") -> list[Block]:
    """With targets: the fill rates, and what the targets imply."""
    from studies.answers.amounts import as_percent

    if best.fill_rate is None or best.implied_shortage_costs is None:
        return []
    rows = [
        (c.name, percent(rate), as_percent(c.target_fill_rate) if c.target_fill_rate else number(None), number(cost, 3))
        for c, rate, cost in zip(best.system.classes, best.fill_rate, best.implied_shortage_costs, strict=True)
    ]
    fate = "has to wait" if best.system.backorders else "is lost"
    meaning = f"A target acts like its implied cost, charged on each unit that {fate}, on top of any shortage cost."
    if best.cost > best.lower * (1 + _NOTABLE_GAP) > 0:
        meaning += (
            f" The table costs {100 * (best.cost / best.lower - 1):.1f}% more than the least, which takes tossing "
            "coins: a whole unit of stock is a large step here."
        )
    return [TextTable(("class", "fill rate", "target", "implied shortage cost"), rows), meaning]


def _waits_for_kits(best: "Solution") -> bool:
    """Whether the table goes by net stock, down to a floor. One for waiting classes shows it while nobody waits."""
    from atolab.features import waits_by_class

    return best.system.backorders and not waits_by_class(best.system)


def _kinds(best: "Solution") -> list[int]:
    """Those of a table by counts; in any other, each component is its own."""
    return list(getattr(best.policy, "kinds", range(len(best.system.components))))


def _surroundings(best: "Solution") -> tuple[list[int], list[int]] | None:
    """A box around what the policy reaches, if that is cheap. The states that it visits settle only some levels.

    There is none with targets, where another solve may end in another table.
    """
    if best.targets_met is not None:
        return None
    high = [max(level, 0) + 1 for level in best.max_base_stock]
    low = -max(high) - 3 if _waits_for_kits(best) else 0
    kinds = Counter(zip(_kinds(best), high, strict=True))
    cheap = math.prod(math.comb(size + top - low, size) for (_, top), size in kinds.items()) <= _MOST_SURROUNDING_STATES
    return ([low] * len(high), high) if cheap else None


def _levels(best: "Solution") -> tuple[dict[str, Any], list[Block]]:
    from optimal import CountLookupPolicy
    from studies.cli.views import frame_table

    data, names = {}, best.system.component_names
    by_counts = isinstance(best.policy, CountLookupPolicy)
    kinds = _kinds(best)
    blocks: list[Block] = []
    for k, name in enumerate(names):
        first_of_kind = kinds.index(kinds[k]) == k
        if not first_of_kind and len(names) > _MOST_LISTED_COMPONENTS:
            continue
        frame = _level_frame(best, name)
        others = frame.index.to_frame().to_numpy()[:, : sum(name is not None for name in frame.index.names)]
        cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        data[name] = [
            {"others": stock, "base_stock": row[0], "rationing": row[1:]}
            for stock, row in zip(others, cells, strict=True)
        ]
        if first_of_kind:
            shown = frame.tail(_MOST_ROWS) if _waits_for_kits(best) else frame.head(_MOST_ROWS)
            part = f" ({len(shown)} of {len(frame):,} rows; --json has all)" if len(shown) < len(frame) else ""
            whose = name + (" and its equals" if kinds.count(kinds[k]) > 1 else "")
            shown = _indexed_by_counts(shown, kinds, names, k) if by_counts else shown
            by = ", by the stock of the others" * bool(others.shape[1])
            strangers = [f"serve {c} from" for c in compress(best.system.class_names, best.system.parts[:, k] == 0)]
            blocks += [f"Levels of {whose}{by}{part}", frame_table(shown.drop(columns=strangers))]
    if by_counts:
        blocks.append("5×2 stands for five components with a stock of 2.")
    if best.system.backorders and not _waits_for_kits(best):
        blocks.append("These levels hold while nobody else waits. --out writes the whole table.")
    blocks.append("A dash or a missing row: no level lies within the states listed. --cover lists more.")
    return {"levels": data}, blocks


def _level_frame(best: "Solution", name: str) -> "pd.DataFrame":
    from optimal import CountLookupPolicy, base_stock_levels, rationing_levels

    policy = best.policy
    frame = base_stock_levels(policy, name).set_axis(["produce below"], axis=1)
    if _waits_for_kits(best):  # the solver's floor bends the policy in the deeper half of the table
        lowest = policy.lowest if isinstance(policy, CountLookupPolicy) else policy.states.min()
        frame = frame[frame.reset_index().min(axis=1).to_numpy(float) >= lowest // 2]
    else:
        frame = frame.join(rationing_levels(policy, name).rename(columns=lambda c: f"serve {c} from"))
    return frame.dropna(how="all")


def _indexed_by_counts(frame: "pd.DataFrame", kinds: list[int], names: Sequence[str], k: int) -> "pd.DataFrame":
    """Component `k`'s levels with one key column for each kind among the others, in place of one for each of them."""
    import pandas as pd

    others, columns = frame.index.to_frame(), {}
    for kind in sorted(set(kinds[:k] + kinds[k + 1 :])):
        members = [name for j, name in enumerate(names) if kinds[j] == kind and j != k]
        columns[f"like {names[kinds.index(kind)]}"] = [
            " ".join(f"{count}×{level}" for level, count in Counter(row).items())
            for row in others[members].to_numpy().tolist()
        ]
    return frame.set_axis(pd.MultiIndex.from_frame(pd.DataFrame(columns)))


def _structure(best: "Solution") -> tuple[dict[str, Any], list[Block]]:
    from optimal import check_structure

    found = check_structure(best.system, best.policy).reset_index().to_dict("records")
    rows = [
        (row["property"], f"{row['checked']:,}", f"{row['violations']:,}", str(row["example"] or "")) for row in found
    ]
    return {"structure": found}, [TextTable(("property", "checked", "violations", "first at"), rows)]
