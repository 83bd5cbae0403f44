"""`atolab frontier`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from studies.cli import options
from studies.cli.answer import Answer, Block, Caveat
from studies.cli.formats import estimate, percent
from studies.cli.options import flag
from studies.cli.signatures import on_system

if TYPE_CHECKING:
    from studies.answers.frontier import Frontier
    from studies.cli.inputs import Inputs

_MOST_LEVELS = 8  # components up to which a row lists their base stocks


@on_system()
def command(
    inputs: "Inputs",
    family: Annotated[str, flag("--family", "ibr|cbr|kbr", "The policies to tune. Default: kbr.")] = "kbr",
    targets: Annotated[
        str | None, flag("--targets", "RATES", "As 90%,95%,99% or 0.9,0.95,0.99. Default: eight, from 80% to 99.9%.")
    ] = None,
    no_rationing: options.NoRationing = False,
    out: Annotated[
        str | None, flag("--out", "FILE", "Write a table (.csv, .xlsx) or a figure (.png, .svg, .pdf).")
    ] = None,
    effort: options.Effort = 1.0,
    jobs: options.Jobs = None,
) -> Answer:
    """Show the holding cost of each fill rate, with a policy for it."""
    from studies.answers.frontier import TABLE_SUFFIXES, TARGETS, frontier
    from studies.answers.wording import sentence
    from studies.cli.outputs import FIGURE_SUFFIXES

    inputs.check_output(out, "--out", (*TABLE_SUFFIXES, *FIGURE_SUFFIXES))
    result = frontier(
        inputs.model,
        family.lower(),
        targets=TARGETS if targets is None else list(map(_rate, targets.split(","))),
        rationing=not no_rationing,
        seed=inputs.seed,
        effort=effort,
        jobs=jobs,
        progress=inputs.progress,
    )
    blocks = [*_table(result), *(Caveat(sentence(note)) for note in result.notes)]
    if out is not None and Path(out).suffix.lower() in TABLE_SUFFIXES:
        result.save(out)
    elif out is not None:
        from studies.figures import cost_by_fill_rate, save_figure

        save_figure(cost_by_fill_rate(result), out)
    return inputs.answer(result.to_dict(), blocks + [f"Wrote {out}."] * (out is not None))


def _rate(text: str) -> float:
    from atolab import InputError, checks

    try:
        return float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        raise InputError(f"--targets: {checks.shown(text)} is no fill rate; write them as 90%,95%,99%") from None


def _table(result: "Frontier") -> list[Block]:
    from studies.answers.amounts import as_percent, with_widths
    from studies.cli.views import by_columns, cost_label

    system, points = result.system, result.points
    fill_rates = [with_widths(point.performance, "fill_rate") for point in points]
    columns = {
        "target": [as_percent(point.target_fill_rate) + " (NOT shown)" * (not point.targets_met) for point in points],
        "lowest fill rate": [percent(*rates[:, rates[0].argmin()]) for rates in fill_rates],
        f"holding {cost_label(system)}": [estimate(point.holding_cost, point.half_width) for point in points],
    }
    if points[0].stock_value is not None:
        columns["money in stock"] = [estimate(*with_widths(point.performance, "stock_value")) for point in points]
    if len(system.components) <= _MOST_LEVELS:
        tops = [point.policy.rule(system).levels[:, -1].tolist() for point in points]
        columns[f"{'highest ' * (result.family == 'kbr')}base stocks"] = [", ".join(map(str, top)) for top in tops]
    how = "by exact evaluation"
    if result.method == "simulation":
        how = f"by simulation with seed {result.seed}; ± gives 95% intervals"
    return [
        f"{result.family.upper()}, tuned {how}",
        "Every class gets the target, in place of its own target and shortage cost.",
        by_columns(columns),
        "The whole policies are in --json, and in a table from --out.",
    ]
