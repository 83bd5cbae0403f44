"""From a log's customers and products to classes: the system's own where they fit, and else new ones."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from atolab import InputError, checks
from atolab.arrays import Ints
from atolab.files.headers import words_of
from atolab.model import MAX_CLASSES, checked_name
from studies.fitting import roles
from studies.fitting.doubts import could_be_units
from studies.fitting.logs import Log, same_groups
from studies.fitting.names import Labelled, Names, choose_names, labelled, leave_out_others

JOINT = " / "
"""Between the customer and the product in the name of a class."""
_FEW_CUSTOMERS = 10  # so many are kinds of customer, each worth a class; more are a list of accounts


class Stream(NamedTuple):
    """A class. A new one takes its costs from the system's class called `like`, if there is such a pattern."""

    name: str
    product: str | None = None
    like: str | None = None


@dataclass(frozen=True)
class Catalogue:
    """The classes and products that a system has already.

    `only_product` is the one that a class need not name. It `has_lots` if some class orders a fixed number above 1.
    """

    classes: Sequence[Stream] = ()
    products: Sequence[str] = ()
    only_product: str | None = None
    has_lots: bool = False
    may_grow: bool = True

    @cached_property
    def class_names(self) -> Names:
        return Names([stream.name for stream in self.classes])

    @cached_property
    def customers(self) -> Names:
        """What a column of classes may hold: their names, and what stands before the product in them."""
        short = [name.removesuffix(f"{JOINT}{product}") for name, product, _ in self.classes]
        return Names(list(dict.fromkeys([*self.class_names.names, *short])))

    def product_of(self, stream: Stream) -> str | None:
        """`None` for a pattern: a class that names none of several products, and so stands for one class of each."""
        return stream.product or self.only_product or (stream.name if stream.name in self.products else None)


def choose_columns(log: Log, catalogue: Catalogue) -> None:
    """Find the columns of the class and the product."""
    if not log.choose(roles.CLASS, same_groups) and len(catalogue.classes) > 1:
        holding = [(0, column) for _, column in log.suited(roles.CUSTOMER) if catalogue.customers.count_in(column)]
        log.choose(roles.CUSTOMER, same_groups, holding)
    choose_names(log, roles.PRODUCT, Names(catalogue.products) if catalogue.products else catalogue.class_names)
    if "product" in log.table.named:
        return
    if (column := log.get("product")) and not log.get("quantity") and "items" in words_of(column.header).split()[:1]:
        if could_be_units(column.cells[:100]):  # how many, not which
            log.release("product")
    elif column is None:
        _mention_descriptions(log)


def _mention_descriptions(log: Log) -> None:
    for _, column in log.suited(roles.DESCRIPTION):
        if words_of(column.header) != "name" and len(set(column.cells) - {""}) > 1:
            apart = log.selection.how_to_name("product", column.header)
            log.say(f"all rows are taken as one product; if {column.header!r} names several, add {apart}")
            return


def leave_out_other_products(log: Log, catalogue: Catalogue) -> None:
    """Rows for what the system does not make are not its demand."""
    if (column := log.get("product")) is None:
        return
    if catalogue.products:
        leave_out_others(log, "product", Names(catalogue.products))
    elif not log.get("class") and catalogue.class_names.count_in(column):
        leave_out_others(log, "product", catalogue.class_names)


def classify(log: Log, catalogue: Catalogue, sizes: Ints) -> tuple[Ints, list[Stream]]:
    """Each row's position among the classes, of which the system's come first. -1 is for a row beyond their limit."""
    products = _products(log, catalogue)
    if products and products.names[1:] and not catalogue.classes and not log.get("class"):
        _choose_customers(log, len(products.names))
    elif not catalogue.classes and not log.get("class"):
        _mention_customers(log)
    customers = labelled(log, "class", catalogue.customers if catalogue.classes else None) if log.get("class") else None
    nothing = Labelled(np.zeros(len(sizes), np.int64), [""])
    who, what = customers or nothing, products or nothing
    pairs, first, codes = np.unique(who.positions * len(what.names) + what.positions, True, True)
    kept = np.argsort(first)
    if len(pairs) > MAX_CLASSES:
        if products is None:
            raise log.error(f"the column of classes has more than the limit of {MAX_CLASSES:,} different names")
        largest = np.argsort(-np.bincount(codes, sizes), kind="stable")[:MAX_CLASSES]
        kept = kept[np.isin(kept, largest)]
    matcher, positions = _Matcher(log, catalogue, len(what.names) > 1), np.full(len(pairs), -1)
    for i in kept:
        customer, product = divmod(int(pairs[i]), len(what.names))
        positions[i] = matcher.position(who.names[customer], what.names[product], int(log.table.rows[first[i]]))
    return positions[codes], matcher.streams


def _products(log: Log, catalogue: Catalogue) -> Labelled | None:
    """The products that tell classes apart. A system that lists none has one, or a class for each."""
    if (column := log.get("product")) is None:
        return None
    if catalogue.products or not catalogue.classes:
        return labelled(log, "product", Names(catalogue.products) if catalogue.products else None)
    if not log.get("class") and catalogue.class_names.count_in(column):
        log.assign("class", column)
    elif len(names := [label for label in dict.fromkeys(column.labels()) if label]) > 1:
        if not all(test.negated for test in log.table.tests_on(column)):
            return None
        raise log.error(
            f"the column {column.header!r} has the products {checks.listed(names)}, but the system has one. Keep its "
            f"rows, as in {log.selection.how_to_keep(column.header, names[0])}; or, if they all take the same parts, "
            f"add {log.selection.how_to_name('product')}"
        )
    return None


def _choose_customers(log: Log, products: int) -> None:
    """A few kinds of customer split each product's orders, if the system has room for them."""
    most = min(_FEW_CUSTOMERS, MAX_CLASSES // products)
    for _, column in () if "class" in log.table.named else log.suited(roles.CUSTOMER):
        if "" not in column.cells and 1 < len(set(column.cells)) <= most:
            log.assign("class", column)
            together = log.selection.how_to_name("class")
            log.say(f"each value of {column.header!r} has classes of its own; to pool them, add {together}")
            return
    _mention_customers(log)


def _mention_customers(log: Log) -> None:
    for _, column in () if "class" in log.table.named else log.suited(roles.CUSTOMER):
        if len(set(column.cells)) > 1:
            apart = log.selection.how_to_name("class", column.header)
            log.say(f"all customers are pooled; to give each value of {column.header!r} its own class, add {apart}")
            return


class _Matcher:
    """Finds the class of a customer and a product, either of which may be empty, or adds it to the `streams`."""

    def __init__(self, log: Log, catalogue: Catalogue, several_products: bool) -> None:
        self.log, self.catalogue, self.several_products = log, catalogue, several_products
        self.streams = [stream._replace(product=catalogue.product_of(stream)) for stream in catalogue.classes]
        self.ordering: dict[str | None, list[int]] = defaultdict(list)
        for i, stream in enumerate(self.streams):
            self.ordering[stream.product].append(i)

    def position(self, customer: str, product: str, row: int) -> int:
        if not self.catalogue.classes:
            joint = customer and product and self.several_products
            return self._add(f"{customer}{JOINT}{product}" if joint else customer or product or "orders", product, row)
        if not customer:
            return self._by_product(product, row)
        names = self.catalogue.class_names
        if (joint_class := names.find(f"{customer}{JOINT}{product}")) >= 0:
            return joint_class
        if (own := names.find(customer)) < 0:
            if not product:
                raise self.log.missing(roles.PRODUCT)
            return self._add(f"{customer}{JOINT}{product}", product, row)
        if not product or self.streams[own].product == product:
            return own
        if self.streams[own].product is None:
            return self._add(f"{customer}{JOINT}{product}", product, row, customer)
        raise InputError(
            f"{self.log.table.source}, row {row}: the class {customer!r} orders {product!r} here, but "
            f"{self.streams[own].product!r} in the system. Give the system a class {customer + JOINT + product!r}, or "
            f"go by the class alone with {self.log.selection.how_to_name('product')}"
        )

    def _by_product(self, product: str, row: int) -> int:
        own = self.ordering[product] if product else list(range(len(self.streams)))
        candidates = own or self.ordering[None]
        if len(candidates) > 1:
            raise self.log.missing(
                roles.PRODUCT if not product and self.ordering.keys() - {self.streams[0].product} else roles.CLASS
            )
        if own:
            return own[0]
        return self._add(product, product, row, self.streams[candidates[0]].name if candidates else None)

    def _add(self, name: str, product: str, row: int, like: str | None = None) -> int:
        place = f"{self.log.table.source}, row {row}"
        if not self.catalogue.may_grow:
            raise InputError(f"{place}: the system has no class {checks.shown(name)}")
        try:
            self.streams.append(Stream(checked_name(name, "class"), product or None, like))
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        return len(self.streams) - 1
