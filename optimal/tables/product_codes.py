"""The codes of a `ProductTableRule`, in which each row holds the stock of one group of components."""

import itertools

import numpy as np

from atolab.arrays import Bools, Ints
from atolab.codes import CODE_BITS, too_many_codes
from atolab.demand import groups_of
from atolab.rules import Packing, ProductTableRule

ELSEWHERE = -1
"""A row's stock of the components outside its group."""


def unsorted_table(parts: Ints, states: Ints, production: Bools, lots: Ints) -> ProductTableRule:
    """The rule with these rows, in the order given. Decisions outside a row's group are dropped."""
    groups = groups_of(parts)
    members, count = groups.argsort(kind="stable").astype(np.int64), int(groups.max()) + 1
    starts = groups[members].searchsorted(np.arange(count + 1)).astype(np.int64)
    highest, (shift, mask) = np.maximum(states.max(axis=0), 0), np.zeros((2, len(groups)), np.int64)
    for group in (members[begin:end] for begin, end in itertools.pairwise(starts.tolist())):
        _, shift[group], mask[group] = Packing.spanning(np.zeros(len(group), np.int64), highest[group])
    group_shift = int((mask << shift).max()).bit_length()
    if group_shift + (count - 1).bit_length() > CODE_BITS:
        raise too_many_codes()
    own = states != ELSEWHERE
    in_group = own[:, parts.argmax(axis=1)]
    decisions = np.ascontiguousarray(production & own), np.ascontiguousarray(lots * in_group, np.int32)
    rule = ProductTableRule(groups, starts, members, shift, mask, group_shift, parts.max(axis=0), shift, *decisions)
    return rule._replace(codes=codes_of(rule, states))


def codes_of(rule: ProductTableRule, states: Ints) -> Ints:
    """For rows that each hold one group, within the table's range."""
    codes = rule.groups[states.argmax(axis=1)] << rule.group_shift
    for column, shift in zip(states.T, rule.shift, strict=True):
        codes += np.maximum(column, 0, dtype=np.int64) << shift
    return codes


def states_of(rule: ProductTableRule) -> Ints:
    """The table's rows (count, components)."""
    states = Packing(np.zeros_like(rule.shift), rule.shift, rule.mask).unpack(rule.codes)
    states[rule.codes[:, None] >> rule.group_shift != rule.groups] = ELSEWHERE
    return states


def table_of_group(rule: ProductTableRule, group: int, classes: Ints) -> ProductTableRule:
    """The table of one group on its own, which these classes order from."""
    members = rule.members[rule.starts[group] : rule.starts[group + 1]]
    rows = slice(*rule.codes.searchsorted([group << rule.group_shift, group + 1 << rule.group_shift]))
    return ProductTableRule(
        groups=np.zeros(len(members), np.int64),
        starts=np.array([0, len(members)], np.int64),
        members=np.arange(len(members), dtype=np.int64),
        shift=rule.shift[members],
        mask=rule.mask[members],
        group_shift=rule.group_shift,
        outside=rule.outside[members],
        codes=rule.codes[rows] - (group << rule.group_shift),
        production=rule.production[rows].take(members, axis=1),
        lots=rule.lots[rows].take(classes, axis=1),
    )
