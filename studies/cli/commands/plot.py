"""`atolab plot`: a command for each kind of figure."""

import os
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from studies.cli import options
from studies.cli.answer import Answer
from studies.cli.options import flag
from studies.cli.signatures import Command, on_system

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from studies.cli.inputs import Inputs

HELP = "Draw a policy's regions, a simulated run, or a study's results."
_ORDERS_SHOWN = 100
_LEAD_TIMES_SHOWN = 3

Out = Annotated[str, flag("--out", "FILE", "The figure: .png, .svg or .pdf.")]
Shown = Annotated[str, flag("--policy", "POLICY", f"{options.POLICY_HELP} Default: optimal.")]
Components = Annotated[
    list[str] | None, flag("--component", "NAME", "A component to show; repeat for each. Default: the busiest.")
]
Results = Annotated[str, Argument(metavar="RESULTS", help="A study's folder, or its results.csv.")]
Where = Annotated[list[str] | None, flag("--where", "COLUMN=VALUE", "Keep only these rows. May be repeated.")]


def _regions(kind: str, text: str) -> Command:
    @on_system()
    def regions(
        inputs: "Inputs",
        out: Out,
        policy: Shown = "optimal",
        overlay: Annotated[str | None, flag("--overlay", "POLICY", "Draw this policy's boundaries on top.")] = None,
        components: Components = None,
        held: Annotated[
            str | None, flag("--held", "STOCK", "The stock of components off the axes, as board=3,case=5.")
        ] = None,
        cover: Annotated[str | None, flag("--cover", "[LOW:]HIGH", "The stock shown, as in 20 or -5:10.")] = None,
        discount: options.Discount = None,
    ) -> Answer:
        from studies import figures
        from studies.cli.outputs import FIGURE_SUFFIXES
        from studies.cli.plotting import region_arguments

        inputs.check_output(out, "--out", FIGURE_SUFFIXES)
        arguments = region_arguments(inputs, policy, overlay, components, held, cover, discount)
        ax = getattr(figures, f"{kind}_regions")(inputs.model, **arguments)
        if policy.lower() == "fcfs":
            ax.set_title(ax.get_title("left").replace("Lookup table", "FCFS", 1), loc="left", fontsize="medium")
        return _saved(ax, out, inputs)

    regions.__doc__ = text
    return regions


@on_system()
def _stock(
    inputs: "Inputs",
    out: Out,
    policy: Shown = "optimal",
    horizon: Annotated[
        float | None, flag("--horizon", "TIME", "The time shown. Default: 100 orders, or 3 lead times.")
    ] = None,
    components: Components = None,
    start: options.Start = None,
) -> Answer:
    """Stock over time in one simulated run."""
    from sim import simulate
    from studies.cli.outputs import FIGURE_SUFFIXES
    from studies.cli.states import parse_start
    from studies.cli.views import unstable
    from studies.figures import stock_over_time

    inputs.check_output(out, "--out", FIGURE_SUFFIXES)
    origin = parse_start(inputs.system, start)
    chosen = inputs.policy(policy, by_age=True, start=origin)
    usual = max(_ORDERS_SHOWN / inputs.system.arrival_rates.sum(), _LEAD_TIMES_SHOWN * inputs.system.lead_times.max())
    length = usual if horizon is None else horizon
    once: dict[str, Any] = {"horizon": length, "warmup": 0, "replications": 1, "trace": True}
    run = simulate(inputs.system, chosen.policy, start=origin, seed=inputs.seed, progress=inputs.progress, **once)
    if not run.stable:
        return unstable(Answer({}), inputs.system, [chosen.name])
    answer = _saved(stock_over_time(run, components=components), out, inputs)
    return answer._replace(data={**answer.data, "seed": run.seed}, blocks=[*answer.blocks, f"The seed was {run.seed}."])


def _gap(
    results: Results,
    out: Out,
    parameter: Annotated[str, flag("--parameter", "COLUMN", "Along the axis. Default: components.")] = "components",
    where: Where = None,
) -> Answer:
    """Each policy's gap in a study, by the number of components."""
    from studies.cli.plotting import gap_rows, one_per_point
    from studies.figures import cost_by_parameter, gap_by_components

    rows = one_per_point(gap_rows(_rows(results, out, where)), parameter)
    if parameter == "components":
        return _saved(gap_by_components(rows), out)
    return _saved(cost_by_parameter(rows, parameter, measure="gap_pct"), out)


def _cost(
    results: Results,
    out: Out,
    parameter: Annotated[str, flag("--parameter", "COLUMN", "Along the axis.")],
    where: Where = None,
) -> Answer:
    """Each policy's cost in a study, by a parameter that it varied."""
    from studies.cli.plotting import one_per_point
    from studies.figures import cost_by_parameter

    return _saved(cost_by_parameter(one_per_point(_rows(results, out, where), parameter), parameter), out)


def _rows(results: str, out: str, where: list[str] | None) -> Any:
    from studies.cli.outputs import FIGURE_SUFFIXES, check_output
    from studies.cli.plotting import read_results
    from studies.runner.folder import RESULTS

    check_output(out, "--out", FIGURE_SUFFIXES, [results])
    return read_results(os.path.join(results, RESULTS) if os.path.isdir(results) else results, where or [])


def _saved(ax: "Axes", out: str, inputs: "Inputs | None" = None) -> Answer:
    from studies.figures import save_figure

    if inputs and inputs.substituted:
        ax.figure.suptitle("Solved or tuned as if all times were exponential", fontsize="small")
    save_figure(ax, out)
    data, blocks = {"out": out}, [f"Wrote {out}."]
    return inputs.answer(data, blocks, real_times=True) if inputs else Answer(data, blocks)


KINDS: dict[str, Command] = {
    "production": _regions("production", "Which facilities run, by the stock of two components."),
    "rationing": _regions("rationing", "Which classes are served, by the stock of two components."),
    "stock": _stock,
    "gap": _gap,
    "cost": _cost,
}
