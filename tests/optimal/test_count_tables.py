"""Lookup tables by counts: their files, their levels and their structure."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from atolab import AtolabWarning, InputError, System
from optimal import CountLookupPolicy, base_stock_levels, check_structure, load_lookup, rationing_levels, solve

SAMPLES = Path(__file__).parents[1] / "samples"
MIXED = System.from_rates([1.2, 2, 1.2, 1.2], [1, 0.5, 1, 1], [0.4, 0.4], [90, 12])
WAITING = System.from_rates([1, 1.5, 1], [1, 2, 1], [0.4], [9], "backorders")


def arguments(policy, **changes):
    names = ("counts", "service", "kinds", "component_names", "class_names", "shortage", "lowest", "rim")
    return {name: getattr(policy, name) for name in names} | {"production": policy.production_by_level} | changes


@pytest.mark.parametrize("name", ["lookup_counts.csv", "lookup_counts.npz"])
def test_stored_samples(name):
    policy = load_lookup(SAMPLES / name)
    assert (policy.component_names, policy.kinds) == (("left wheel", "frame", "right wheel"), (0, 1, 0))
    assert policy.produce((1, 0, 0)) == [False, True, True]
    assert policy.produce((0, 0, 1)) == [True, True, False]
    assert policy.produce((1, 1, 1)) == [False, True, False]
    assert [policy.serve(stock, 1) for stock in [(1, 1, 1), (1, 2, 1)]] == [False, True]
    assert [(s in policy, policy.is_reliable(s)) for s in [(1, 1, 1), (1, 2, 1), (2, 1, 1), (0, 2, 1)]] == [
        (True, True),
        (True, False),
        (False, False),
        (False, False),
    ]
    assert policy.to_frame().iloc[2].tolist() == [0, 0, 1, True, True, False, False, False]
    stored = pd.read_csv(SAMPLES / "lookup_counts.csv").filter(regex="^(count|produce|serve|rim)")
    assert policy.counts_frame().astype(int).to_dict("list") == stored.to_dict("list")


@pytest.mark.parametrize("suffix", [".npz", ".csv"])
@pytest.mark.parametrize("system", [MIXED, WAITING, System.from_rates([30] * 130, [1] * 130, [1], [250])])
def test_every_decision_survives(tmp_path, suffix, system):
    policy = solve(system, symmetry=True, tolerance=1e-3).policy
    policy.save(tmp_path / f"policy{suffix}")
    assert load_lookup(tmp_path / f"policy{suffix}") == policy == pickle.loads(pickle.dumps(policy))
    assert policy != CountLookupPolicy(**arguments(policy, rim=~policy.rim))


def test_only_tables_by_counts_have_the_second_format(tmp_path):
    for symmetry, number in ((False, 1), (True, 2)):
        solve(MIXED, symmetry=symmetry).policy.save(tmp_path / "policy.npz")
        assert np.load(tmp_path / "policy.npz")["format"] == number


def test_a_table_survives_sorting_and_saving_in_a_spreadsheet(tmp_path):
    frame = pd.read_csv(SAMPLES / "lookup_counts.csv").astype({"rim": bool}).iloc[::-1]
    frame = frame[[*frame.columns[4::-1], *frame.columns[5:]]].assign(**{"stock:frame": 0})
    frame.to_csv(tmp_path / "policy.csv", sep=";", index=False, encoding="utf-16")
    with pytest.warns(AtolabWarning, match="stock:frame"):
        assert load_lookup(tmp_path / "policy.csv") == load_lookup(SAMPLES / "lookup_counts.npz")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n2,0,1,0,0,", "\n1,0,1,0,0,", "state 1 give 1 for a kind of 2"),
        ("\n2,0,1,0,0,", "\n2,0,0,1,0,", r"state \(0, 1, 0\) twice"),
        ("\n2,0,1,0,0,", "\n-2,4,1,0,0,", "row 2.*from 0 to 3"),
        ("1,1,1,1,2,1,lost", "1,1,1,1,2,2,lost", "'kind:right wheel' must hold one value"),
        (",1,2,1,lost", ",2,1,2,lost", "in the order in which they first appear"),
        (":2:2", ":3:2", "'count:3:2' must be count:KIND:LEVEL, with a kind from 1 to 2"),
        (":2:2", ":2:01", "must be count:KIND:LEVEL"),
        (":2:2", ":2:900000000", "too far apart"),
        (":0,", ":-1,", "stock must be"),
        ("produce:2:2", "made:2:2", "by counts has kind:NAME"),
        (",2,7", ",5,7", "format 5, newer"),
    ],
)
def test_bad_files(tmp_path, old, new, message):
    text = (SAMPLES / "lookup_counts.csv").read_text()
    assert old in text
    (tmp_path / "policy.csv").write_text(text.replace(old, new))
    with pytest.raises(InputError, match=f"policy.csv.*{message}"):
        load_lookup(tmp_path / "policy.csv")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kinds": [0, 1]}, "kinds must be 3 whole numbers"),
        ({"kinds": [0, 2, 0]}, "no gaps"),
        ({"counts": np.zeros((7, 6), int)}, r"shape \(rows, 2, levels\)"),
        ({"counts": np.full((7, 2, 3), 258)}, "between 0 and 2"),
        ({"production": np.zeros((7, 3))}, "production must have shape"),
        ({"rim": [2] * 7}, "rim must hold only 0 and 1"),
        ({"lowest": 0.5}, "stock must be"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(InputError, match=message):
        CountLookupPolicy(**arguments(load_lookup(SAMPLES / "lookup_counts.npz"), **changes))


@pytest.mark.parametrize("component", [0, 1, 2])
def test_levels_are_those_of_the_table_of_stock_vectors(component):
    cover = ([0] * 4, [6] * 4)
    counted, plain = (solve(MIXED, symmetry=symmetry, cover=cover).policy for symmetry in (True, False))
    for levels in (base_stock_levels, rationing_levels):
        found, expected = levels(counted, component).dropna(), levels(plain, component).dropna()
        fellows = expected.index.to_frame().drop(columns="component 2", errors="ignore")
        assert len(found) > 20
        pd.testing.assert_frame_equal(found, expected[(np.diff(fellows, axis=1) >= 0).all(axis=1)])


@pytest.mark.parametrize("system", [MIXED, WAITING])
def test_the_optimum_has_the_papers_structure(system):
    report = check_structure(system, solve(system, symmetry=True).policy)
    assert report["holds"].all()
    assert (report["checked"].iloc[1:] > 0).all()


def test_the_structure_check_finds_a_broken_table_but_skips_its_rim():
    good = solve(MIXED, symmetry=True).policy
    production, row = good.production_by_level.copy(), good.states.tolist().index([1, 1, 1, 2])
    production[row, 0, 1] = False
    report = check_structure(MIXED, CountLookupPolicy(**arguments(good, production=production)))
    assert report.loc["production stops at a base-stock level", "example"] == (1, 1, 1, 2)
    assert not report.loc["a base stock never falls as other stock rises", "holds"]
    rim = np.arange(len(good)) == row
    assert check_structure(MIXED, CountLookupPolicy(**arguments(good, production=production, rim=rim)))["holds"].all()
