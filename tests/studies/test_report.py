"""The page is parsed, and what it says is compared with the policy and with separate computations."""

import base64
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from atolab import (
    Component,
    CustomerClass,
    Distribution,
    InputError,
    System,
    __version__,
    example,
    load_system,
    random_products,
)
from heuristics import IBR
from optimal import evaluate, solve
from sim import simulate
from sim.experiment.planning import DefaultSize
from studies import ComparedPolicy, Comparison, compare
from studies.report import write_report

HOSTILE = System(
    [Component("</td><script>x</script>", 1.2, 1), Component("$a_b$ {{ 7*7 }} 主板", 1, 1)],
    [CustomerClass('" onload="x', 0.5, 100), CustomerClass("<b>x</b> &amp;", 0.5, 12)],
    name="</title><iframe src=x>",
    time_unit="<img src=x>",
)


class Page(HTMLParser):
    """A report's tags, its tables as rows of text, its `pre` blocks and its words."""

    def __init__(self, comparison, folder, **options):
        super().__init__()
        self.tags, self.tables, self.blocks, self._words, self._start = [], [], [], "", 0
        write_report(comparison, folder / "report.html", **options)
        self.feed((folder / "report.html").read_text("utf-8"))
        self.text = " ".join(self._words.split())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag in ("th", "td", "pre"):
            self._start = len(self._words)

    def handle_endtag(self, tag):
        if tag in ("th", "td", "pre"):
            (self.blocks if tag == "pre" else self.tables[-1][-1]).append(self._words[self._start :])

    def handle_data(self, data):
        self._words += data


@pytest.fixture(scope="module")
def comparison():
    return compare(HOSTILE, seed=7, effort=0.1)


@pytest.fixture(scope="module")
def page(comparison, tmp_path_factory):
    return Page(comparison, tmp_path_factory.mktemp("report"))


def test_the_page_leads_with_the_recommended_levels(comparison, page):
    policy, (making, serving, *_) = comparison.recommended.policy, page.tables
    frame = policy.to_frame(HOSTILE).iloc[:, :-2].astype(str)
    assert making == [["component", *frame.columns], *frame.reset_index().to_numpy().tolist()]
    levels = [[name, str(level)] for name, level in zip(HOSTILE.component_names, policy.rationing[1], strict=True)]
    assert serving == [["component", "<b>x</b> &amp;"], *levels]
    assert 'Serve " onload="x whenever every component is in stock.' in page.text
    assert "Serve <b>x</b> &amp; only while" in page.text


def test_the_numbers_match_separate_computations(comparison, page):
    chosen, first_come = evaluate(HOSTILE, comparison.recommended.policy), solve(HOSTILE, fcfs=True)
    gap = 100 * (chosen.cost / solve(HOSTILE).cost - 1)
    assert f"costs {chosen.cost:.3f} per <img src=x>, which is {gap:.2f}% above optimal" in page.text
    saving = float(page.text.split("It saves ")[1].split()[0])
    assert saving == pytest.approx(first_come.cost - chosen.cost, abs=1e-4)
    rates = zip(chosen.fill_rate, evaluate(HOSTILE, first_come.policy).fill_rate, strict=True)
    assert [row[1:] for row in page.tables[2][1:]] == [[f"{own:.1%}", f"{other:.1%}"] for own, other in rates]
    assert "The bottleneck is $a_b$ {{ 7*7 }} 主板." in page.text
    assert f"runs {0.5 * sum(chosen.fill_rate):.1%} of the time" in page.text


def test_the_page_runs_nothing_and_fetches_nothing(page):
    assert not {tag for tag, _ in page.tags} & {"script", "iframe", "link", "object"}
    assert not [name for _, attrs in page.tags for name in attrs if name.startswith("on") or name == "href"]
    assert "url(" not in page.text
    sources = [attrs["src"].split(",") for _, attrs in page.tags if "src" in attrs]
    assert [kind for kind, _ in sources] == ["data:image/svg+xml;base64"] * 4
    regions = ElementTree.fromstring(base64.b64decode(sources[1][1]))
    assert "stock of $a_b$ {{ 7*7 }} 主板" in [text.text for text in regions.findall(".//{*}text")]


def test_the_pages_own_instructions_reproduce_it(page, tmp_path, monkeypatch):
    calls, system_file = page.blocks
    monkeypatch.chdir(tmp_path)
    (tmp_path / "system.toml").write_text(system_file, "utf-8")
    assert load_system("system.toml") == HOSTILE
    monkeypatch.setattr("studies.report.write_report", lambda again, _: pages.append(Page(again, tmp_path)))
    pages = []
    exec(calls, {})
    assert (pages[0].text, pages[0].tags) == (page.text, page.tags)
    assert f"atolab {__version__} with seed 7" in page.text


def test_backorders_speak_of_net_stock_and_invent_no_saving(tmp_path):
    found = compare(example("backorders"), seed=1, effort=0.1)
    page = Page(found, tmp_path, command="atolab compare 'a<b>.toml' --seed 1")
    waiting = float(page.text.split("on average ")[1].split()[0])
    assert waiting == pytest.approx(evaluate(found.system, found.recommended.policy).mean_backorders, rel=1e-4)
    assert "nothing to ration" in page.text
    assert "Net stock is the units on hand minus the orders waiting" in page.text
    assert "saves" not in page.text
    assert page.blocks[0] == "atolab compare 'a<b>.toml' --seed 1"


def test_other_distributions_claim_no_optimum(tmp_path, monkeypatch):
    monkeypatch.setattr("sim.experiment.planning.default_size", lambda *_: DefaultSize(1e5, 100))
    system = System([Component("a", 1, 1, distribution=Distribution("gamma", cv=0.5))], [CustomerClass("b", 0.5, 20)])
    page = Page(compare(system, seed=1, effort=0.02), tmp_path)
    assert "no optimum or lower bound is known" in page.text
    assert "above optimal" not in page.text
    assert ["a", "1", "1", "gamma, cv 0.5"] in page.tables[-2]


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        (IBR([0, 0]), "Make nothing, and turn every order away"),
        (IBR([3, 3], [[1, 1], [4, 1]]), "Always turn away <b>x"),
    ],
)
def test_a_policy_that_refuses_orders_says_so(policy, words, comparison, tmp_path):
    row = replace(comparison["ibr"], policy=policy, performance=evaluate(HOSTILE, policy))
    assert words in Page(replace(comparison, recommended=row), tmp_path).text


def test_an_unwritable_path_is_explained(comparison, tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        write_report(comparison, tmp_path / "absent" / "report.html")


def test_a_large_plant_folds_its_tables_and_loses_no_row(tmp_path):
    system = random_products(14, 15, seed=1, parts=3, shortage="backorders", bought=1)
    policy = IBR([40] * 14, [[1] * 14] * 14 + [[5] * 14])
    run = simulate(system, policy, horizon=500, warmup=20, replications=5, seed=1, jobs=1)
    row = ComparedPolicy(name="ibr", label="IBR", policy=policy, performance=run, gap_pct=0, gap_half_width_pct=0)
    unset = dict.fromkeys(("time_budget", "precision", "max_memory"))
    rows = {"policies": (row,), "recommended": row, "reference": "best_found", "reference_cost": run.cost}
    page = Page(Comparison(system=system, seed=1, effort=1, notes=(), **rows, **unset), tmp_path)
    lowest, every_class = page.tables[:2]
    assert [row[0] for row in every_class[1:]] == list(system.class_names)
    by_fill_rate = sorted(system.class_names, key=dict(zip(system.class_names, run.fill_rate, strict=True)).get)
    assert [row[0] for row in lowest[1:]] == by_fill_rate[:8]
    assert [["component", "base stock"], *([name, "40"] for name in system.component_names)] in page.tables
    assert "Order a bought part so that" in page.text
    assert "Serve every other class as far as the stock goes" in page.text
    assert "bottleneck" not in page.text
