"""Heuristics as JSON."""

from pathlib import Path

import pytest

from atolab import InputError
from heuristics.files import load_heuristic
from heuristics.policies import CBR, IBR, KBR

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.mark.parametrize(
    "policy",
    [IBR([5, 10]), CBR([5, 10], 8, [[1, 1], [3, 2]]), KBR([[2, 3, 3, 4], [1, 2]], first_kits=-1, slope_below=[1, 0])],
)
def test_stored_samples_load_and_are_written_again(tmp_path, policy):
    sample = SAMPLES / f"{policy.kind}.json"
    assert load_heuristic(sample) == policy
    policy.save(tmp_path / "policy.json")
    assert load_heuristic(tmp_path / "policy.json") == policy
    assert '"format": 1' in (tmp_path / "policy.json").read_text()


def test_whom_components_follow_takes_format_2(tmp_path):
    policy = KBR(
        [[0], [0, 1], [-1, 0]],
        first_kits=-1,
        slope_below=[0, 1, 1],
        follows=[None, [0], []],
        coordination=[None, 2, None],
    )
    assert load_heuristic(SAMPLES / "kbr-follows.json") == policy
    policy.save(tmp_path / "policy.json")
    assert load_heuristic(tmp_path / "policy.json") == policy
    assert '"format": 2' in (tmp_path / "policy.json").read_text()


def test_the_stored_sample_with_names():
    policy = load_heuristic(SAMPLES / "named.json")
    assert policy == IBR([5, 10], [[1, 1], [3, 2]])
    assert (policy.component_names, policy.class_names) == (("board", "case"), ("contract", "web"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"kind": "ibr", "base_stock": [1, 2], "component_names": ["a"]}', "component_names must be a list of 2"),
        ('{"kind": "ibr", "base_stock": [1], "class_names": [3]}', "name must be text"),
        ('{"format": 3, "kind": "new"}', "newer"),
        ('{"base_stock": [1]}', "kind is missing"),
        ('{"kind": "cbr", "base_stock": [1]}', "coordination is missing"),
        ('{"kind": "ibr", "base_stock": [1], "coordination": 2}', "unknown key 'coordination'"),
        ('{"kind": "ibr", "base_stock": [1], "rationning": [[1]]}', "did you mean 'rationing'"),
        ('{"kind": "ibr", "base_stock": [1.5]}', r"policy\.json: base_stock, entry 1, must be a whole number"),
    ],
)
def test_mistakes(tmp_path, text, message):
    (tmp_path / "policy.json").write_text(text)
    with pytest.raises(InputError, match=message):
        load_heuristic(tmp_path / "policy.json")
