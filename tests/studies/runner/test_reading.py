import copy
import json
import warnings
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from atolab import AtolabError, AtolabWarning, Distribution, InputError, LimitError, UnstableError, random_system
from atolab.files.documents import read_document
from atolab.files.drafts import system_to_dict
from heuristics import CBR
from studies.runner import Case, Contender, Study, load_study, study_from_dict
from studies.runner.record import describe

SAMPLE = Path(__file__).parents[2] / "samples" / "study" / "study.toml"
SYSTEM = {
    "components": [
        {"name": "board", "production_rate": 2, "holding_cost": 3},
        {"name": "case", "production_rate": 4, "holding_cost": 1},
    ],
    "classes": [
        {"name": "contract", "arrival_rate": 0.25, "shortage_cost": 90},
        {"name": "web", "arrival_rate": 0.75, "shortage_cost": 20},
    ],
}


def study(folder=".", **keys):
    content = {"system": SYSTEM, "policies": ["optimal"]} | keys
    return study_from_dict({key: value for key, value in content.items() if value is not None}, base_dir=folder)


def test_the_sample_crosses_its_cases_with_its_grid():
    cases = load_study(SAMPLE).cases
    assert [(case.inputs["label"], case.inputs["load"]) for case in cases] == [
        (label, load) for label in ("as is", "dear board", "fast board") for load in (0.6, 0.9)
    ]
    assert [case.system.components[0].holding_cost for case in cases[::2]] == [7.5, 12.25, 7.5]
    assert [case.system.arrival_rates.sum() for case in cases[::2]] == pytest.approx([2.25, 2.25, 2.4])


def test_one_member_overrides_all_and_load_comes_last():
    grid = {"load": [0.5], "board": {"holding_cost": [[1, 2]], "mean_production_time": [0.125]}}
    (case,) = study(grid=grid | {"components.holding_cost": [7], "web.arrival_rate": [0.25]}).cases
    assert [each.holding_cost for each in case.system.components] == [(1, 2), 7]
    assert (case.system.production_rates.tolist(), case.system.arrival_rates.tolist()) == ([8, 4], [1, 1])


def test_shapes_and_discounts():
    rows = [{"case.cv": 0}, {"case.cv": 2, "discount": 0}, {"case.cv": 2, "case.distribution": "lognormal"}]
    cases = study(cases=rows, discount=0.1).cases
    shapes = [Distribution("deterministic"), Distribution("gamma", 2), Distribution("lognormal", 2)]
    assert [case.system.components[1].distribution for case in cases] == shapes
    assert [case.discount for case in cases] == [0.1, None, 0.1]


def test_an_unstable_case_keeps_its_cause():
    cases = study(system=None, ladder={"components": 2, "shortage": "backorders"}, grid={"load": [0.9, 1]}).cases
    assert cases[0].system.backorders and isinstance(cases[1].system, UnstableError)


def test_random_systems_follow_from_the_seed():
    first, again, other = (
        study(system=None, random={"components": [2, 3], "classes": 2, "count": 2}, seed=seed) for seed in (1, 1, 2)
    )
    assert first == again and len({case.system for case in (*first.cases, *other.cases)}) == 8
    assert first.cases[3].system == random_system(3, 2, seed=first.cases[3].inputs["system_seed"])


def test_policies_inherit_the_options_of_the_study():
    fixed = {"kind": "cbr", "base_stock": [3, 2], "coordination": 2, "rationing": [[1, 1], [2, 2]], "precision": 0.1}
    (case,) = study(policies=["bound", "IBR", {"kind": "kbr", "rationing": False}, fixed], precision=0.01).cases
    assert [each.name for each in case.policies] == ["bound", "ibr", "kbr without rationing", "fixed cbr"]
    assert case.policies[3] == Contender(CBR([3, 2], 2, [[1, 1], [2, 2]]), precision=0.1)
    assert (case.policies[1].precision, case.reference) == (0.01, ("bound",))


def test_a_table_as_a_spreadsheet_saves_it(tmp_path):
    text = "Plans\r\n\r\nCase;Board Holding Cost;web.shortage_cost;Remark\r\nä;1,5;1.250,50 €;x\r\nb;;30;\r\n"
    (tmp_path / "cases.csv").write_text(text, encoding="utf-16", newline="")
    with pytest.warns(AtolabWarning, match="Remark"):
        cases = study(tmp_path, cases="cases.csv").cases
    assert [case.inputs for case in cases] == [
        {"label": "ä", "board.holding_cost": 1.5, "web.shortage_cost": 1250.5},
        {"label": "b", "web.shortage_cost": 30},
    ]


def test_a_footnote_does_not_silently_become_a_case(tmp_path):
    (tmp_path / "cases.csv").write_text("label,load\na,0.5\nSource: the planning office,\n")
    with pytest.warns(AtolabWarning, match="row 3: sets no input"):
        study(tmp_path, cases="cases.csv")


@pytest.mark.parametrize("header", ["bord.holding_cost", "holding cost", "board holding", "laod", "lead time"])
def test_a_misspelt_column_is_not_ignored(header, tmp_path):
    (tmp_path / "cases.csv").write_text(f"label,{header}\na,1\n")
    with pytest.raises(InputError, match=header):
        study(tmp_path, cases="cases.csv")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"polices": []}, "did you mean 'policies'"),
        ({"format": 2, "new": 1}, "upgrade atolab"),
        ({"system": None}, "exactly one of"),
        ({"ladder": {"components": 2}}, "exactly one of"),
        ({"system": "absent.toml"}, "no such file"),
        (SYSTEM, "this is a system file"),
        ({"policies": ["optimal", "optimum"]}, "entry 2: .*did you mean 'optimal'"),
        ({"policies": ["ibr", "ibr"]}, "2 policies are called 'ibr'"),
        ({"policies": [{"kind": "cbr", "base_stock": [1, 1]}]}, "coordination is missing"),
        ({"policies": [{"kind": "optimal", "rationing": False}]}, "applies only to"),
        ({"policies": [{"kind": "ibr", "rationing": [[1, 1]]}]}, "true or false"),
        ({"precision": 5}, "^study: precision is a share"),
        ({"reference": "ibr"}, "reference cannot be 'ibr'"),
        ({"grid": {"bord.holding_cost": [1]}}, "did you mean 'board.holding_cost'"),
        ({"grid": {"board.arrival_rate": [1]}}, "unknown input"),
        ({"grid": {"load": 0.5}}, "must be a list"),
        ({"grid": {"load": ["0.5"]}}, "must be a number"),
        ({"grid": {"policies": ["ibr"]}}, r"above the line \[grid\]"),
        ({"grid": {"load": [1]}, "cases": [{"load": 2}]}, "both in cases and in the grid"),
        ({"grid": {"web.cv": [1], "web": {"cv": [2]}}}, "given twice"),
        ({"cases": {"load": 1}}, "double brackets"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        study(**keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"grid": dict.fromkeys(["load", "web.cv", "case.cv", "board.cv"], [1] * 1000)},
        {"system": None, "random": {"components": 2, "count": 10**15}},
        {"system": None, "random": {"components": 5000, "count": 100_000}},
    ],
)
def test_a_study_beyond_the_limits_is_refused_before_it_is_built(keys):
    with pytest.raises(LimitError, match="the limit is"):
        study(**keys)


def test_mistakes_in_python_are_named():
    system = random_system(2, seed=1)
    for make, message in (
        (lambda: load_study("papr"), "did you mean 'paper'"),
        (lambda: Case("system.toml", ["optimal"]), "must be a System"),
        (lambda: Case(system, "optimal"), "must be a list"),
        (lambda: Case(system, [CBR]), "an object with the methods"),
        (lambda: Case(system, ["optimal"], {"cost": 1}), "need that column"),
        (lambda: Study([system]), "must be a Case"),
    ):
        with pytest.raises(InputError, match=message):
            make()


WORDS = st.sampled_from(["", "load", "ibr", "cbr", "kind", "file", "name", "web.cv", "gamma", "backorders", "x.json"])
LEAVES = st.none() | st.booleans() | st.integers(-2, 9) | st.sampled_from([10**40]) | st.floats() | st.text() | WORDS
VALUES = st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3))
VALID = [
    read_document(SAMPLE) | {"reference": "today", "discount": 0.1, "encoding": "utf-8", "decimal": "point"},
    {"random": {"components": [2], "classes": 1, "count": 2, "shortage": ["backorders"]}, "policies": ["bound"]},
    {
        "system": system_to_dict(random_system(1, seed=1)),
        "cases": [{"label": "a", "components": {"cv": 1, "distribution": "gamma", "max_stock": 4}}],
        "grid": {"shortage": ["backorders"], "discount": [0], "components.holding_cost": [[1, 2]]},
        "policies": [{"kind": "kbr", "rationing": False, "effort": 1}, {"file": "../cbr.json", "warmup": 1}],
    },
]


def places(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places(value[key])


@settings(max_examples=600, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(VALID), st.integers(0, 10_000), VALUES)
def test_any_value_anywhere_gives_a_study_or_our_error(valid, position, value):
    content = copy.deepcopy(valid)
    choices = list(places(content))
    owner, key = choices[position % len(choices)]
    owner[key] = value
    with suppress(AtolabError):
        record = describe(study_from_dict(content, base_dir=SAMPLE.parent))
        assert json.loads(json.dumps(record, allow_nan=False, ensure_ascii=False).encode())["cases"]


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(["study.toml", "cases.csv"]), st.integers(0, 400), st.integers(0, 9), st.binary(max_size=6))
def test_any_damage_to_the_files_gives_a_study_or_our_error(tmp_path_factory, name, start, length, noise):
    folder = tmp_path_factory.getbasetemp() / "damaged"
    folder.mkdir(exist_ok=True)
    for each in ("study.toml", "cases.csv", "system.toml"):
        data = (SAMPLE.parent / each).read_bytes()
        at = start % len(data)
        (folder / each).write_bytes(data[:at] + noise + data[at + length :] if each == name else data)
    with suppress(AtolabError), warnings.catch_warnings(action="ignore", category=AtolabWarning):
        assert load_study(folder / "study.toml").cells >= 1
