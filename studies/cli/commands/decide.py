"""`atolab decide`."""

from typing import TYPE_CHECKING, Annotated

from studies.cli import options
from studies.cli.answer import Answer, Block, TextTable
from studies.cli.formats import counted
from studies.cli.options import flag
from studies.cli.signatures import on_system

if TYPE_CHECKING:
    from studies.answers.decide import Decision
    from studies.cli.inputs import Inputs


@on_system()
def command(
    inputs: "Inputs",
    policy: options.PolicyName,
    stock: Annotated[str, flag("--stock", "STOCK", "The stock now, as 3,5 or board=3,case=5.")],
    backorders: Annotated[
        int, flag("--backorders", "N", "Orders waiting; --stock then counts units on hand, not net stock.")
    ] = 0,
    order_size: Annotated[
        int | None, flag("--order-size", "N", "Units of product in the order. Default: each class's largest.")
    ] = None,
    discount: options.Discount = None,
) -> Answer:
    """Say what to produce now, and whom to serve."""
    from atolab.files.messages import note
    from studies.answers.decide import decide, net_stock
    from studies.cli.states import parse_stock

    state = net_stock(inputs.system, parse_stock(stock, "--stock"), "--stock", backorders=backorders)
    chosen = inputs.policy(policy, discount=discount, cover=(state, state))
    decision = decide(inputs.system, chosen.policy, state, order_size=order_size)
    for text in decision.notes:
        note(text)
    source = chosen.label if decision.listed else f"{chosen.label} (its fallback rule: the table lacks this state)"
    blocks = [f"Policy {source}. {_situation(decision)}".strip(), *_tables(decision)]
    return inputs.answer(decision.to_dict() | chosen.to_dict(), blocks, real_times=True)


def _situation(decision: "Decision") -> str:
    if decision.backorders:
        return f"The backlog is {counted(decision.backorders, 'order')}; each kit that is completed goes to the oldest."
    if not decision.system.orders_are_kits:
        return ""
    return f"The stock makes {counted(decision.kits, 'complete kit')}."


def _tables(decision: "Decision") -> list[Block]:
    system = decision.system
    facilities = [
        (name, str(units), "produce" if runs else "stand still: storage is full" if full else "stand still")
        for name, units, runs, full in zip(
            system.component_names, decision.on_hand, decision.produce, decision.full, strict=True
        )
    ]
    return [TextTable(("component", "on hand", "facility"), facilities, prose=1), _orders_table(decision)]


def _orders_table(decision: "Decision") -> TextTable:
    system = decision.system
    if not system.orders_are_kits or max(decision.order_size) > 1:
        answers = zip(system.class_names, decision.can_make, decision.order_size, decision.units, strict=True)
        rows = [(name, str(most), str(size), _answer(most, size, units)) for name, most, size, units in answers]
        return TextTable(("class", "stock makes", "order of", "if it comes now"), rows, prose=1)
    if system.backorders:
        refusal = "accept; it waits for a kit"
    else:
        refusal = "turn away: keep the stock for others" if decision.kits else "turn away: there is no kit"
    orders = [(name, "serve" if yes else refusal) for name, yes in zip(system.class_names, decision.serve, strict=True)]
    return TextTable(("class", "if an order comes now"), orders, prose=1)


def _answer(most: int, size: int, units: int) -> str:
    if units == size:
        return "serve"
    reason = "parts are short" if units == most else "keep the stock for others"
    return f"serve {units}: {reason}" if units else f"turn away: {reason}"
