"""From a comparison to the filled-in template."""

from typing import Any

import jinja2
import numpy as np
import tomli_w

from atolab import InputError, __version__, checks
from atolab.files.drafts import system_to_dict
from atolab.files.text import PathLike
from atolab.files.writing import atomic_write, check_writable
from atolab.product_rules import needed_stock
from heuristics.internal import Heuristic
from studies.answers.amounts import amount, lower_bound, share, with_widths
from studies.answers.compare import MATERIAL
from studies.answers.comparison_result import Comparison, reference_label
from studies.answers.instructions import filling_rule, supply_rule
from studies.report import tables
from studies.report.pictures import pictures


def write_report(comparison: Comparison, path: PathLike, *, command: str | None = None) -> None:
    """Write the page. It shows `command` as the way to run it again, or else the Python calls that do."""
    if not isinstance(comparison, Comparison):
        raise InputError(f"the result of compare is wanted, not {checks.shown(comparison)}")
    check_writable(path)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(amount=amount, lower_bound=lower_bound, long=tables.LONG)
    environment.filters["number"] = tables.number
    system, performance = comparison.system, comparison.recommended.performance
    bottleneck = system.components.index(system.bottleneck)
    page = environment.get_template("report.html.jinja").render(
        comparison=comparison,
        system=system,
        best=comparison.recommended,
        unit=system.time_unit or "unit time",
        overall_fill_rate=share(*tables.joint_fill_rate(performance, np.ones(len(system.classes), bool))),
        backlog=amount(*with_widths(performance, "mean_backorders")),
        bottleneck=bottleneck,
        bottleneck_runs=share(*with_widths(performance, "utilization")[:, bottleneck]),
        service_tables=list(tables.service_tables(comparison)),
        facilities=tables.facility_table(comparison),
        stock=tables.stock_table(performance),
        input_tables=list(tables.input_tables(system)),
        reference=reference_label(comparison),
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
    """The recommended policy in words and tables, and the classes by how it treats them."""
    system, policy = comparison.system, comparison.recommended.policy
    assert isinstance(policy, Heuristic)
    rule = policy.rule(system)
    needed = needed_stock(system, rule)
    never = (needed > rule.levels[:, -1]).any(axis=1) & (not system.backorders)
    always = (needed == system.parts).all(axis=1) & ~never
    rationed, names = ~always & ~never, np.array(system.class_names, object)
    return {
        "idle": not system.backorders and not any(policy.for_system(system).produce((0,) * len(system.components))),
        "supply_rule": " ".join(supply_rule(system, policy)),
        "filling_rule": " ".join(filling_rule(system, policy)),
        "policy_tables": list(tables.policy_tables(system, policy, rationed)),
        "always": list(names[always]),
        "rationed": list(names[rationed]),
        "never": list(names[never]),
    }


def _calls(comparison: Comparison) -> str:
    options = {name: getattr(comparison, name) for name in ("seed", "effort", "time_budget", "precision", "max_memory")}
    given = ", ".join(f"{name}={value!r}" for name, value in options.items() if value is not None)
    replayed = comparison.replay is not None
    given += ', orders=read_orders("orders.csv", system, with_sizes=True)' * replayed
    return (
        "from atolab import load_system\n"
        f"from studies import compare, {'read_orders, ' * replayed}write_report\n\n"
        'system = load_system("system.toml")\n'
        f"comparison = compare(system, {given})\n"
        'write_report(comparison, "report.html")'
    )
