"""From a comparison to the filled-in template."""

import math
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import tomli_w

from atolab import Distribution, InputError, Performance, __version__, checks
from atolab.files.drafts import system_to_dict
from atolab.files.text import PathLike
from atolab.files.writing import atomic_write, check_writable
from heuristics.internal import Heuristic, needed_stock
from sim import Estimate
from studies.answers.compare import MATERIAL
from studies.answers.comparison_result import Comparison, amount
from studies.report.pictures import pictures


def write_report(comparison: Comparison, path: PathLike, *, command: str | None = None) -> None:
    """Write the page. It shows `command` as the way to run it again, or else the Python calls that do."""
    if not isinstance(comparison, Comparison):
        raise InputError(f"the result of compare is wanted, not {checks.shown(comparison)}")
    check_writable(path)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.globals.update(amount=amount, percent=_percent, product_percent=_product_percent, shape=_shape)
    environment.filters["number"] = "{:,.6g}".format
    template = environment.from_string(files(__package__).joinpath("report.html.jinja").read_text("utf-8"))
    system = comparison.system
    page = template.render(
        comparison=comparison,
        system=system,
        best=comparison.recommended,
        unit=system.time_unit or "unit time",
        bottleneck=system.components.index(system.bottleneck),
        material=MATERIAL,
        pictures=list(pictures(comparison)),
        command=command,
        calls=_calls(comparison),
        version=__version__,
        system_file=tomli_w.dumps(system_to_dict(system)),
        **_instructions(comparison),
    )
    with atomic_write(path) as file:
        file.write(page.encode(errors="replace"))


def _instructions(comparison: Comparison) -> dict[str, Any]:
    """The recommended policy's levels by column, and the classes by how it treats them."""
    system, row = comparison.system, comparison.recommended
    assert isinstance(row.policy, Heuristic)
    rule, table = row.policy.rule(system), row.policy.to_frame(system)
    needed = needed_stock(system, rule)
    never = (needed > rule.levels[:, -1]).any(axis=1) & (not system.backorders)
    always = (needed == system.parts).all(axis=1) & ~never
    rationed, names = ~always & ~never, np.array(system.class_names, object)
    making = table.drop(columns=[f"serve {name} from" for name in names], errors="ignore")
    return {
        "kind": row.policy.kind,
        "follows": "follows" in table,
        "coordinated": "coordination" in table,
        "idle": not system.backorders and not any(row.policy.produce((0,) * len(system.components))),
        "making": [(heading, column.tolist()) for heading, column in making.items()],
        "serving": [
            (name, [level or "" for level in levels])
            for name, levels in zip(names[rationed], needed[rationed].tolist(), strict=True)
        ],
        "always": list(names[always]),
        "rationed": list(names[rationed]),
        "never": list(names[never]),
    }


def _percent(performance: Performance, measure: str, position: int) -> str:
    """A fill rate or utilization, with its interval. Rounding never makes it all or nothing."""
    spread = performance.half_widths[measure][position] if isinstance(performance, Estimate) else 0
    return _as_percent(100 * getattr(performance, measure)[position], 100 * spread)


def _product_percent(performance: Performance, product: str) -> str:
    """The fill rate of a product's classes together. Their intervals are added, which errs on the wide side."""
    system = performance.system
    own = np.array([each.name == product for each in system.class_products])
    spreads = performance.half_widths["fill_rate"] if isinstance(performance, Estimate) else np.zeros(len(own))
    by_class = np.array([performance.fill_rate, spreads])[:, own]
    return _as_percent(*100 * np.average(by_class, axis=1, weights=system.unit_rates[own]))


def _as_percent(value: float, spread: float) -> str:
    if math.isnan(value):
        return "unknown"
    if 0 < value < 0.05 or 99.95 <= value < 100 - 1e-9:
        return "< 0.1%" if value < 1 else "> 99.9%"
    return f"{value:.1f} ± {math.ceil(10 * spread) / 10:.1f}%" if spread > 0 else f"{value:.1f}%"


def _shape(distribution: Distribution) -> str:
    varies = distribution.kind not in ("exponential", "deterministic")
    return distribution.kind + (f", cv {distribution.variation:.3g}" if varies else "")


def _calls(comparison: Comparison) -> str:
    options = {name: getattr(comparison, name) for name in ("seed", "effort", "time_budget", "precision", "max_memory")}
    given = ", ".join(f"{name}={value!r}" for name, value in options.items() if value is not None)
    return (
        "from atolab import load_system\n"
        "from studies import compare, write_report\n\n"
        f'comparison = compare(load_system("system.toml"), {given})\n'
        'write_report(comparison, "report.html")'
    )
