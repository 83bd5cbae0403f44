"""The lines and tables that several commands show."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from atolab import Performance, System
from atolab.features import has_targets, is_basic
from atolab.files.messages import note
from atolab.stability import why_unstable
from studies.answers.amounts import as_percent, with_widths
from studies.answers.wording import per_time, shortages, with_time_unit
from studies.cli.answer import BAD_INPUT, Answer, Block, Caveat, TextTable
from studies.cli.formats import counted, estimate, number, percent

if TYPE_CHECKING:
    from heuristics.internal import Heuristic


def cost_label(system: System, discount: float | None = None, start: Sequence[int] | None = None) -> str:
    """What a cost is the cost of, in the user's time unit."""
    if discount is None:
        return f"cost {per_time(system)}"
    origin = "the start state" if start and any(start) else "no stock"
    return f"discounted cost (rate {discount:.15g} {per_time(system)}, from {origin})"


def performance_tables(result: Performance, start: Sequence[int] | None = None, digits: int = 6) -> list[Block]:
    """Costs, then a row per class, then a row per component; with half-widths if the result was simulated."""
    system = result.system

    def overall(measure: str) -> str:
        value, half_width = with_widths(result, measure)
        return estimate(value, half_width, digits)

    def each(measure: str) -> list[tuple[float, float]]:
        return list(zip(*with_widths(result, measure), strict=True))

    def amounts(measure: str) -> list[str]:
        return [estimate(*pair, min(digits, 4)) for pair in each(measure)]

    costs = [(cost_label(system, result.discount, start), overall("cost")), ("  holding", overall("holding_cost"))]
    if system.shortage_costs.any():  # a cost of 0 would read as if nothing were short
        costs.append((f"  {shortages(system)}", overall("shortage_cost")))
    if system.backorders:
        costs.append(("mean backorders", overall("mean_backorders")))
    if result.stock_value is not None:
        costs.append(("money in stock", overall("stock_value")))

    classes = {"class": list(system.class_names), "fill rate": [percent(*rate) for rate in each("fill_rate")]}
    if has_targets(system):
        classes["target"] = [_target(result, i, *rate) for i, rate in enumerate(each("fill_rate"))]
    if system.backorders and not is_basic(system):
        classes["mean backorders"] = amounts("mean_backorders_by_class")
        classes[with_time_unit("mean wait", system)] = amounts("mean_wait")
    components = {"component": list(system.component_names), "mean stock": amounts("mean_stock")}
    if not system.bought.all():
        components["utilization"] = [percent(*busy) for busy in each("utilization")]
    return [TextTable(("", ""), costs), by_columns(classes), by_columns(components)]


def _target(result: Performance, i: int, rate: float, half_width: float) -> str:
    """Class `i`'s target, and the verdict on it. An interval that holds the target gives none."""
    target = result.system.classes[i].target_fill_rate
    if target is None:
        return number(None)
    if result.discount:
        verdict = "in the long run"
    elif result.assured_fill_rate[i] >= target:
        verdict = "met"
    elif not result.stable or rate + half_width < target:
        verdict = "NOT met"
    else:
        verdict = "no interval to tell by" if math.isnan(half_width) else "too close to tell"
    return f"{as_percent(target)}, {verdict}"


def by_columns(columns: Mapping[str, Sequence[str]]) -> TextTable:
    """A table from its columns, by header."""
    return TextTable(list(columns), list(zip(*columns.values(), strict=True)))


def simulation_line(*results: Performance) -> list[Block]:
    """How the first of the results was simulated, if it was. The doubts of them all become notes."""
    from sim import Estimate

    runs = [result for result in results if isinstance(result, Estimate) and result.stable]
    for text in (text for run in runs for text in run.notes):
        note(text)
    return [
        f"± gives 95% intervals. {counted(run.replications, 'replication')} of length {number(run.horizon, 4)} "
        f"after a warm-up of {number(run.warmup, 4)}; {run.events:,} events; {run.engine} engine; seed {run.seed}."
        for run in runs[:1]
    ]


def heuristic_blocks(system: System, policy: "Heuristic") -> list[Block]:
    """A heuristic's table, and how to follow it."""
    from studies.answers.instructions import long_priority, service_rule, supply_rule

    sentences = [*supply_rule(system, policy), *service_rule(system, policy)]
    ranks = [(name, str(rank)) for rank, name in enumerate(long_priority(system, policy), 1)]
    order = [TextTable(("class", "priority"), ranks)] if ranks and policy.priority else []
    return [frame_table(policy.to_frame(system)), *order, " ".join(sentences)]


def stop_line(stopped: str | None, what: str) -> list[Block]:
    """Say that the work was cut short, if it was."""
    if stopped is None:
        return []
    causes = {
        "memory": "The memory ran out",
        "interrupt": "Interrupted",
        "budget": "The time budget ran out",
        "effort": "The --effort ran out",
    }
    return [Caveat(f"{causes[stopped]}: this is the best {what} so far.")]


def frame_table(frame: Any) -> TextTable:
    """A DataFrame of whole numbers and words, with its named index as the key columns."""
    keys = [name for name in frame.index.names if name is not None]
    cells = frame.astype(object).where(frame.notna(), number(None))
    rows = [
        [*map(str, (index if isinstance(index, tuple) else (index,))[: len(keys)]), *map(str, row)]
        for index, *row in cells.itertuples(name=None)
    ]
    return TextTable([*keys, *map(str, frame.columns)], rows, len(keys))


def unstable(answer: Answer, system: System, names: Sequence[str]) -> Answer:
    """The answer as a failure, if there are any names of unstable policies."""
    answer = answer._replace(data={**answer.data, "stable": not names})
    if not names:
        return answer
    return answer._replace(
        code=BAD_INPUT,
        error=f"the policy {' and the policy '.join(names)} {'is' if len(names) == 1 else 'are'} unstable: "
        f"{why_unstable(system)}, and the cost is infinite",
    )
