"""`atolab decide`."""

from typing import TYPE_CHECKING, Annotated, Any

from studies.cli import options
from studies.cli.answer import Answer, Block, TextTable
from studies.cli.formats import counted, number
from studies.cli.options import flag
from studies.cli.signatures import on_system

if TYPE_CHECKING:
    from studies.answers.decide import Decision
    from studies.cli.inputs import Inputs

_NONE_WAITING: Any = 0
_FILLING_COMES_FIRST = "First fill the oldest waiting orders of each class; the other answers allow for that."


@on_system()
def command(
    inputs: "Inputs",
    policy: options.PolicyName,
    stock: Annotated[
        str,
        flag(
            "--stock", "STOCK", "The stock now, as 3,5 or board=3,case=5; or a table of component, on hand, on order."
        ),
    ],
    backorders: Annotated[
        str, flag("--backorders", "UNITS", "What waits, as 4, or by class as web=4; --stock then counts units on hand.")
    ] = _NONE_WAITING,
    on_order: Annotated[str | None, flag("--on-order", "UNITS", "Bought parts under way, as drive=12,fan=40.")] = None,
    order_size: Annotated[
        int | None, flag("--order-size", "N", "Units of product in the order. Default: each class's largest.")
    ] = None,
    discount: options.Discount = None,
) -> Answer:
    """Say what to make and order now, and whom to serve."""
    from atolab import InputError
    from atolab.features import has_targets
    from atolab.files.messages import note
    from studies.answers.decide import decide
    from studies.answers.situations import checked_state
    from studies.cli.states import is_table, parse_backorders, parse_stock, read_stock

    levels, under_way = (
        read_stock(stock, **inputs.reading) if is_table(stock) else (parse_stock(stock, "--stock"), None)
    )
    if on_order is not None:
        if under_way is not None:
            raise InputError(f"{stock} has the units on order already; leave out --on-order")
        under_way = parse_stock(on_order, "--on-order")
    waiting = parse_backorders(str(backorders))
    state = checked_state(inputs.system, levels, waiting, under_way, stock if is_table(stock) else "--stock")
    # Many tables meet the same targets, but a patchwork of their answers need not. So ask the one that `solve` gives.
    for cover in (None, (state, state)) if has_targets(inputs.system) else [(state, state)]:
        chosen = inputs.policy(policy, by_age=True, discount=discount, cover=cover)
        decision = decide(
            inputs.system, chosen.policy, levels, backorders=waiting, order_size=order_size, on_order=under_way
        )
        if decision.listed or chosen.solution is None:
            break
    if discount is not None and chosen.solution is None and chosen.tuning is None:
        note(f"--discount chooses which optimum is solved, so it changes nothing in {policy}")
    for text in decision.notes:
        note(text)
    source = chosen.label if decision.listed else f"{chosen.label} (its fallback rule: the table lacks this state)"
    heading = f"Policy {source}. {_situation(decision)}".strip()
    blocks = [heading, *_waiting_table(decision), _supply_table(decision), _orders_table(decision)]
    return inputs.answer(decision.to_dict() | chosen.to_dict(), blocks, real_times=True)


def _situation(decision: "Decision") -> str:
    from atolab.features import several_wait

    if not decision.system.orders_are_kits or (decision.backorders and several_wait(decision.system)):
        return _FILLING_COMES_FIRST * any(decision.fill)
    if decision.backorders:
        return f"The backlog is {counted(decision.backorders, 'order')}; each kit that is completed goes to the oldest."
    return f"The stock makes {counted(decision.kits, 'complete kit')}."


def _waiting_table(decision: "Decision") -> list[Block]:
    from atolab.features import waits_by_class

    if not (decision.backorders and waits_by_class(decision.system)):
        return []
    columns = decision.system.class_names, decision.backorders_by_class, decision.fill, decision.can_make
    rows = [
        (name, str(waiting), _answer(filled + more, waiting, filled, "fill", "wait"))
        for name, waiting, filled, more in zip(*columns, strict=True)
        if waiting
    ]
    return [TextTable(("class", "waiting", "now"), rows, prose=1)]


def _supply_table(decision: "Decision") -> TextTable:
    from atolab.features import buys

    system, rows = decision.system, []
    bought = buys(system)
    for k, part in enumerate(system.components):
        action, rest = ("produce", "stand still")
        if part.lead_time:
            action, rest = (f"order {decision.order[k]:,}", "order none")
        words = action if decision.produce[k] else f"{rest}: storage is full" if decision.full[k] else rest
        under_way = [str(decision.on_order[k]) if part.lead_time else number(None)] if bought else []
        rows.append((part.name, str(decision.on_hand[k]), *under_way, words))
    return TextTable(("component", "on hand", *(("on order", "now") if bought else ("facility",))), rows, prose=1)


def _orders_table(decision: "Decision") -> TextTable:
    system = decision.system
    refusal = "let it wait" if system.backorders else "turn away"
    if not system.orders_are_kits or max(decision.order_size) > 1:
        answers = zip(system.class_names, decision.can_make, decision.order_size, decision.units, strict=True)
        rows = [
            (name, str(most), str(size), _answer(most, size, units, "serve", refusal))
            for name, most, size, units in answers
        ]
        return TextTable(("class", "stock makes", "order of", "if it comes now"), rows, prose=1)
    if decision.can_make[0]:
        refusal += ": keep the stock for others"
    else:
        refusal = "accept; it waits for a kit" if system.backorders else "turn away: there is no kit"
    orders = [(name, "serve" if yes else refusal) for name, yes in zip(system.class_names, decision.serve, strict=True)]
    return TextTable(("class", "if an order comes now"), orders, prose=1)


def _answer(possible: int, wanted: int, units: int, action: str, refusal: str) -> str:
    if units == wanted:
        return action
    reason = "parts are short" if units == possible else "keep the stock for others"
    return f"{action} {units}: {reason}" if units else f"{refusal}: {reason}"
