"""What a reader must know to use the numbers of a comparison."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

from atolab import System
from atolab.features import buys, has_targets
from heuristics import Tuning
from sim import Estimate
from studies.answers.comparison_result import ComparedPolicy
from studies.answers.wording import sentence

_STOPS = {
    "effort": "The search had not settled when its effort ran out: more effort may find cheaper policies.",
    "budget": "The time budget cut the work short: runs may differ, and more time may give better results.",
}


def notes_on(
    system: System,
    reference: str,
    rows: Mapping[str, ComparedPolicy],
    tunings: Mapping[str, Tuning],
    stops: set[str | None],
    remarks: Sequence[str],
) -> tuple[str, ...]:
    """`remarks` are further notes, in lower case as the library gives them."""
    notes = list(map(sentence, remarks))
    notes += _on_reference(system, reference)
    if "fcfs" in tunings:
        notes.append(_on_stand_in(system))
    notes += [words for stop, words in _STOPS.items() if stop in stops]
    notes += _by_row("Tuning", {rows[name].label: tuning.notes for name, tuning in tunings.items()})
    runs = {row.label: row.performance.notes for row in rows.values() if isinstance(row.performance, Estimate)}
    return (*notes, *_by_row("Simulation", runs))


def _by_row(stage: str, notes: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """Each note once, with the labels of the rows that it is about unless that is all of them."""
    for note in dict.fromkeys(chain.from_iterable(notes.values())):
        labels = [label for label, own in notes.items() if note in own]
        yield f"{stage}: {note}." if len(labels) == len(notes) else f"{stage} of {', '.join(labels)}: {note}."


def _on_reference(system: System, reference: str) -> Iterator[str]:
    if reference == "bound":
        yield (
            "The exact optimum is out of reach, so gaps are measured from a lower bound on its cost. "
            "The true gaps are no larger, and may be much smaller."
        )
    elif reference == "best_found":
        cause = "Some parts are bought" if buys(system) else "Some times are not exponential"
        yield (
            f"{cause}, so no optimum or lower bound is known. "
            "Gaps are measured from the cheapest policy found, and a better one may exist."
        )
    elif has_targets(system):
        yield (
            "Gaps are measured from the least cost at which any policy meets the targets. That policy may have to "
            "toss a coin in a few states, so even the best table can cost a little more."
        )


def _on_stand_in(system: System) -> str:
    if has_targets(system):
        return "The policy without rationing is tuned to give every class the highest target."
    if system.backorders:
        return "FCFS fills the oldest order that it can. It is simulated, with levels that are tuned for it."
    better = "better ordering" if buys(system) else "optimal production"
    return (
        "The best tuned policy without rationing stands in for FCFS. "
        f"FCFS with {better} may cost less, which would make the saving smaller."
    )
