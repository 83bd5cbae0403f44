"""Putting estimates into the entries of a system file, with blanks for what no log can tell."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from atolab import InputError, System, UnstableError
from atolab.checks import listed
from atolab.files.drafts import NEEDED, SHAPE_KEYS, SUPPLY_KEYS, BlankError, Draft, Entry, filled, shape_fields
from atolab.files.messages import located
from atolab.model import checked_name
from studies.fitting.classes import Catalogue, Stream
from studies.fitting.rates import FittedRate


def name_of(entry: Entry) -> str:
    """The name as the model will hold it."""
    with located(entry.place):
        if "name" not in filled(entry.fields):
            raise InputError("name is missing")
        return checked_name(entry.fields["name"], "component, product or class")


def catalogue_of(base: Draft) -> Catalogue:
    """Its classes and products. Of these, a sub-assembly is never the one that a class need not name."""
    classes = [filled(entry.fields) | {"name": name_of(entry)} for entry in base.entries["classes"]]
    products = list(map(name_of, base.products))
    inner = {
        part
        for name, entry in zip(products, base.products, strict=True)
        if isinstance(parts := entry.fields.get("parts"), dict)
        for part in parts.keys() - {name}
    }
    tops = [name for name in products if name not in inner]
    return Catalogue(
        [Stream(fields["name"], str(fields.get("product", "")).strip() or None) for fields in classes],
        products,
        tops[0] if len(tops) == 1 else None,
        has_lots=any(isinstance(size := fields.get("order_size"), int | float) and size > 1 for fields in classes),
    )


def with_classes(base: Draft, streams: Sequence[Stream], notes: list[str]) -> Draft:
    """The draft with a class for each stream. A pattern gives way to the classes that were made from it."""
    given = {name_of(entry): entry for entry in base.entries["classes"]}
    several = len(base.products or {stream.product for stream in streams}) > 1
    has_patterns, entries = any(stream.like for stream in streams), []
    for name, product, like in streams:
        if has_patterns and product is None:
            continue
        origin = given.get(like or name, Entry(base.source, {}))
        fields = filled(origin.fields) | {"name": name}
        if product and several:
            fields.setdefault("product", product)
        entries.append(Entry(origin.place, fields))
    draft = replace(base, entries={**base.entries, "classes": entries})
    if has_patterns:
        patterns = list(dict.fromkeys(stream.like for stream in streams if stream.like))
        notes.append(f"a class that names no product, as {listed(patterns)}, becomes one for each that it orders")
        with suppress(InputError):  # which building the system reports
            if draft.has_unused():
                return replace(draft, settings={**draft.settings, "unused": "ignore"})
        return draft
    if several and not base.products:
        products = dict.fromkeys(stream.product for stream in streams)
        return replace(draft, products=[Entry(base.source, {"name": name, "parts": {}}) for name in products])
    return draft


def with_estimates(base: Draft, kind: str, estimates: Sequence[FittedRate] | None, notes: list[str]) -> Draft:
    """The draft with the estimates among its "components" or "classes"; `None` stands for no log of that kind."""
    found = {estimate.name: estimate for estimate in estimates or ()}
    given = base.entries[kind] or [Entry(base.source, {"name": name}) for name in found or ["to be named"]]
    if estimates is not None and (absent := [name for name in map(name_of, given) if name not in found]):
        notes.append(f"the log has no rows for the {kind} {listed(absent)}, which stay as the system gave them")
    entries = [_fitted(entry, kind, found.get(name_of(entry)), notes) for entry in given]
    return replace(base, entries={**base.entries, kind: entries})


def built(draft: Draft, notes: list[str], has_base: bool) -> System | None:
    """The system, or else `None` and a note on why there is none yet."""
    try:
        return draft.build()
    except BlankError as error:
        if has_base:
            _check_the_rest(draft)
        blank = error if has_base else "logs hold neither costs nor bills of materials, which a base system can give"
        notes.append(f"the system is not complete: {blank}")
    except UnstableError as error:
        notes.append(str(error))
    return None


def _check_the_rest(draft: Draft) -> None:
    """Raise for a wrong value that a blank before it would hide. The stand-ins go no further than this check."""
    entries = {
        kind: [Entry(entry.place, dict.fromkeys(entry.fields, 1) | filled(entry.fields)) for entry in given]
        for kind, given in draft.entries.items()
    }
    with suppress(UnstableError):
        replace(draft, entries=entries).build()


def _fitted(entry: Entry, kind: str, estimate: FittedRate | None, notes: list[str]) -> Entry:
    """The entry with its estimate, and with a blank for each value that is still needed."""
    fields = filled(entry.fields)
    if estimate:
        subject, fitted = f"{estimate.kind} {estimate.name!r}", estimate.distribution.kind
        if (stated := fields.get("distribution", fitted)) not in ("exponential", fitted):
            notes.append(f"{subject}: the fitted {fitted} distribution replaces {stated}")
        if estimate.lead_time and fields.keys() & set(SUPPLY_KEYS) - {"lead_time"}:
            notes.append(f"{subject}: it is bought, as the log shows, so its lead_time replaces its production rate")
        if not estimate.lead_time and "lead_time" in fields:
            notes.append(f"{subject}: it is made, as the production log shows, so its lead time is not used")
        fields = {key: value for key, value in fields.items() if key not in (*SHAPE_KEYS, *SUPPLY_KEYS)}
        fields |= _values(estimate) | shape_fields(estimate.distribution, bought=estimate.lead_time is not None)
        if fields.get("order_size") == 1:
            del fields["order_size"]
    blanks = {keys[0]: "" for keys in NEEDED[kind] if not fields.keys() & set(keys)}
    first = ("name", "product", *(key for keys in NEEDED[kind] for key in keys))
    return Entry(entry.place, {key: "" for key in first if key in blanks or key in fields} | fields)


def _values(estimate: FittedRate) -> dict[str, Any]:
    if estimate.kind == "component":
        return {"lead_time": estimate.lead_time} if estimate.lead_time else {"production_rate": estimate.rate}
    size = estimate.order_size
    if size is None:
        return {"arrival_rate": estimate.rate}
    shares = size if isinstance(size, int) else {str(units): share for units, share in size.items()}
    return {"arrival_rate": estimate.rate, "order_size": shares}
