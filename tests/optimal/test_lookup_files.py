"""Lookup tables as .npz and .csv."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from atolab import InputError
from optimal import LookupPolicy, load_lookup
from optimal.tables import npz_files

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.mark.parametrize("name", ["lookup.csv", "lookup.npz"])
def test_stored_samples(name):
    policy = load_lookup(SAMPLES / name)
    assert (policy.component_names, policy.class_names, policy.shortage) == (
        ("board", "case"),
        ("contract", "web"),
        "lost_sales",
    )
    assert len(policy) == 6
    assert [policy.produce(stock) for stock in [(0, 0), (1, 1), (2, 0)]] == [[True, True], [True, False], [False, True]]
    assert [policy.serve(stock, 1) for stock in [(1, 1), (2, 1)]] == [False, True]


@pytest.mark.parametrize("suffix", [".npz", ".csv"])
@pytest.mark.parametrize("top", [127, 128, 40_000])
def test_every_decision_survives(tmp_path, suffix, top):
    rng = np.random.default_rng(top)
    states = np.unique(np.r_[rng.integers(-128, top, (500, 3)), [[top, -128, 0]]], axis=0)
    decisions = rng.random((len(states), 4)) < 0.5
    policy = LookupPolicy(
        states,
        decisions[:, :3],
        decisions[:, 3:],
        component_names=["=a", 'A: "b", c', "基板"],
        class_names=["=a"],
        shortage="backorders",
    )
    policy.save(tmp_path / f"policy{suffix}")
    assert load_lookup(tmp_path / f"policy{suffix}") == policy


def test_a_table_survives_sorting_and_saving_in_a_spreadsheet(tmp_path):
    frame = pd.read_csv(SAMPLES / "lookup.csv").astype({"serve:web": bool}).iloc[::-1]
    frame.to_csv(tmp_path / "policy.csv", sep=";", index=False, encoding="utf-16", lineterminator="\r\n")
    assert load_lookup(tmp_path / "policy.csv") == load_lookup(SAMPLES / "lookup.npz")


@pytest.mark.parametrize("name", ["lookup.csv", "lookup.npz", "lookup_counts.csv", "lookup_counts.npz"])
def test_a_file_cut_anywhere_is_refused(tmp_path, name):
    data = (SAMPLES / name).read_bytes()
    for size in range(0, len(data) - 1, 1 + len(data) // 300):
        (tmp_path / name).write_bytes(data[:size])
        with pytest.raises(InputError):
            load_lookup(tmp_path / name)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",1,6", ",5,6", "newer"),
        ("\n2,1,0", "\n2,1,2", "row 7, column 'produce:board': must be 0 or 1"),
        ("\n2,1,0", "\n2,1.5,0", "whole number"),
        ("\n2,1,0", "\n2,0,0", r"state \(2, 0\) twice"),
        ("produce:case", "produce:box", "for each component"),
    ],
)
def test_edited_tables(tmp_path, old, new, message):
    (tmp_path / "policy.csv").write_text((SAMPLES / "lookup.csv").read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_lookup(tmp_path / "policy.csv")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 5}, "newer"),
        ({"class_names": np.array(["a", "b"], object)}, "wrong type"),
        ({"class_names": [1, 2]}, "list of names"),
        ({"service": np.ones((5, 2), bool)}, "must have shape"),
    ],
)
def test_altered_archives(tmp_path, change, message):
    with np.load(SAMPLES / "lookup.npz") as arrays:
        np.savez(tmp_path / "policy.npz", **dict(arrays) | change)
    with pytest.raises(InputError, match=message):
        load_lookup(tmp_path / "policy.npz")


def test_an_archive_that_unpacks_too_far(tmp_path, monkeypatch):
    monkeypatch.setattr(npz_files, "MAX_UNPACKED_BYTES", 2**20)
    np.savez_compressed(tmp_path / "policy.npz", states=np.zeros(2**20))
    with pytest.raises(InputError, match="unpacks to more than"):
        load_lookup(tmp_path / "policy.npz")
