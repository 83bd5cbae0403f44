"""What released versions promise beyond the interface's list and the samples that each reader's own tests load."""

from pathlib import Path

import numpy as np
import pytest

from atolab import Distribution, System, __version__, load_system
from heuristics import CBR, IBR, load_heuristic
from studies import Decision, OrderLog, decide

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "tests" / "samples"


def test_the_citation_states_this_version():
    assert f"version: {__version__}" in (ROOT / "CITATION.cff").read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize(
    ("system", "stock"),
    [
        (System.from_rates([2, 3], [1, 1], [0.5, 0.5], [9, 3]), [2, 4]),
        (System.from_rates([2, 3], [1, 1], [1], [9], shortage="backorders"), [-2, 4]),
    ],
)
def test_a_decision_is_made_of_the_first_releases_fields(system, stock):
    decision = decide(system, IBR([3, 3], [[1, 1], [3, 1]][: len(system.classes)]), stock)
    fields = ("system", "stock", "on_hand", "kits", "backorders", "produce", "full", "serve", "listed", "notes")
    assert Decision(**{name: getattr(decision, name) for name in fields}) == decision


def test_an_order_log_is_made_of_the_first_releases_fields():
    log = OrderLog(times=np.arange(2.0), classes=np.array([1, 0]), class_names=("a", "b"), days=None, dates_only=False)
    assert log.to_frame().to_dict("list") == {"time": [0, 1], "class": ["b", "a"]}


@pytest.mark.parametrize(
    ("name", "policy"),
    [
        ("priority.json", IBR([5, 14], [[1, 1], [1, 3]], priority=[0, 1])),
        ("oldest-first.json", CBR([5, 14], 12, priority="fcfs")),
    ],
)
def test_stored_priorities(name, policy, tmp_path):
    stored = load_heuristic(SAMPLES / name)
    assert (stored, stored.priority) == (policy, policy.priority)
    stored.save(tmp_path / name)
    assert '"format": 2' in (tmp_path / name).read_text()


@pytest.mark.filterwarnings("ignore::atolab.AtolabWarning")
def test_the_stored_sub_assemblies_and_subunits():
    system = load_system(SAMPLES / "assemblies.toml")
    assert system.component_names == ("frame", "spoke", "paint (1/8)")
    assert system.parts.tolist() == [[1, 72, 3], [0, 36, 0]]
    supply = [(part.production_rate, part.lead_time, part.holding_cost, part.max_stock) for part in system.components]
    assert supply == [(500, None, 20, None), (None, 0.05, 0.125, None), (800, None, 0.75, 24)]
    assert system.components[1].distribution == Distribution("gamma", 0.5)
    demand = [(orders.order_size, orders.shortage_cost, orders.target_fill_rate) for orders in system.classes]
    assert demand == [(2, 0, 0.95), (1, 12, None)]
