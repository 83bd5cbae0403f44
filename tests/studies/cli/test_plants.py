"""The commands on systems with bought parts and waiting customers. All data are invented."""

from pathlib import Path

import numpy as np
import pytest

from atolab import Component, CustomerClass, System, example, random_products, save_system
from heuristics import IBR
from studies.cli.views import heuristic_blocks


def test_a_table_of_stock_says_the_same_as_the_flags(atolab):
    save_system(example("plant"), "plant.toml")
    IBR([14, 23, 57, 102]).save("levels.json")
    Path("stock.csv").write_text("Part;On Hand;On order\nseal;30;70\nhousing;0;\nimpeller;9;\nmotor;6;50\n")
    asked = "decide plant.toml --policy levels.json --backorders dealers=5 --json --stock"
    typed = atolab(f"{asked} 0,9,6,30 --on-order motor=50,seal=70").json
    assert atolab(f"{asked} stock.csv").json == typed
    assert typed["order"] == [0, 0, 57 - (6 + 50 - 5), 102 - (30 + 70 - 10)]
    Path("stock.csv").write_text("component,on hand\nseal,30\nhousing,\nimpeller,9\nmotor,6\n")
    assert "stock.csv, row 3: on_hand is blank" in atolab(f"{asked} stock.csv").err


def test_a_hopeless_capacity_points_to_lead_times(atolab):
    save_system(System([Component("chip", 1 / 40, 0.1)], [CustomerClass("all", 5, 2000)]), "chip.toml")
    note = atolab("solve chip.toml --json").json["notes"][0]
    assert "0.5% of its demand" in note and "lead_time" in note
    told = atolab("compare chip.toml")
    assert (told.out + told.err).count("of its demand") == 1
    assert len(atolab("compare chip.toml --json").json["notes"]) == 1


def test_compare_tells_when_a_log_does_not_bear_it_out(atolab):
    """Ten orders at once every tenth week have the model's rate, but the shelf of one serves only the first."""
    times = np.arange(0, 300, 10).repeat(10) + np.tile(np.arange(10) / 1000, 30)
    Path("log.csv").write_text("time,site\n" + "".join(f"{time},north\n" for time in times))
    found = atolab("compare shelf.toml --orders log.csv --where site=north --report r.html --seed 1 --json").json
    assert (found["replay"]["borne_out"], found["replay"]["orders"]) == (False, 300)
    assert 0.09 < found["replay"]["fill_rate"] < 0.11
    assert "does NOT bear the model out" in found["notes"][-1]
    assert "--orders log.csv --where site=north" in Path("r.html").read_text("utf-8")


def test_a_priority_too_long_for_a_sentence_gets_a_table():
    system = random_products(3, 7, seed=1, shortage="backorders")
    _, table, _ = heuristic_blocks(system, IBR([5] * 3, priority=range(6, -1, -1)))
    assert [name for name, _ in table.rows] == list(system.class_names[::-1])


@pytest.mark.parametrize("shortage", ["lost_sales", "backorders"])
def test_the_words_of_a_policy_mention_only_what_applies(shortage):
    """A level is never above the storage limit, so that binds only where stock is held while orders wait."""
    parts = [Component("made", 2, 1, max_stock=4), Component("bought", holding_cost=1, lead_time=1)]
    system = System(parts, [CustomerClass("dear", 0.5, 9), CustomerClass("cheap", 0.5, 1)], shortage)
    for levels, rationed in (([1, 1], False), ([2, 1], True)):
        table, words = heuristic_blocks(system, IBR([4, 4], [[1, 1], levels]))
        assert ("serve cheap from" in table.headers) == ("column" in words) == rationed
        assert ("storage is full" in words) == system.backorders


@pytest.mark.parametrize(
    "line",
    ["decide shelf.toml --policy one.json --stock 1 --discount 0.1", "tune shelf.toml --family ibr --per-component"],
)
def test_a_flag_without_effect_gets_a_note(atolab, line):
    (note,) = atolab(f"{line} --json").json["notes"]
    assert "changes nothing" in note


@pytest.mark.parametrize("command", ["plot stock", "plot production", "simulate --policy optimal"])
def test_bought_parts_point_to_the_policies_that_exist(atolab, command):
    save_system(example("plant"), "plant.toml")
    refused = atolab(f"{command} plant.toml{' --out f.png' * command.startswith('plot')}")
    assert refused.code == 2 and "give a policy file, or ibr" in refused.err
