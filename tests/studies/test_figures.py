"""What the figures draw is read back from the axes and compared with the policy or the table."""

import itertools
import warnings
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from atolab import AtolabWarning, Component, CustomerClass, Distribution, InputError, System, example, ladder
from heuristics import CBR, IBR
from optimal import solve
from sim import simulate
from studies.figures import (
    cost_by_parameter,
    gap_by_components,
    production_regions,
    rationing_regions,
    save_figure,
    stock_over_time,
)
from studies.figures.lettering import missing_letters, set_plain, short


def legend(ax):
    return [text.get_text().replace("\n", " ") for text in ax.get_legend().get_texts()]


def cells(ax):
    """What a reader sees: for each (x, y), the legend's words for the cell's colour; None for a blank cell."""
    mesh, handles = ax.collections[0], ax.get_legend().legend_handles
    words = {h.get_facecolor(): text for h, text in zip(handles, legend(ax), strict=True) if hasattr(h, "get_hatch")}
    corners, values = mesh.get_coordinates(), mesh.get_array()
    return {
        tuple(round(edge + 0.5) for edge in corners[cell]): (
            None if values[cell] is np.ma.masked else words[tuple(mesh.to_rgba(values[cell]))]
        )
        for cell in np.ndindex(values.shape)
    }


def made(running, first="component 1", second="component 2"):
    return ["make neither", f"make {first} only", f"make {second} only", "make both"][running[0] + 2 * running[1]]


def parted(lines):
    """The pairs of neighbouring states between which a line runs."""
    pairs = set()
    for (x0, y0), (x1, y1) in lines.get_segments():
        for x in np.arange(x0 + 0.5, x1):
            pairs.add(((x, y0 - 0.5), (x, y0 + 0.5)))
        for y in np.arange(y0 + 0.5, y1):
            pairs.add(((x0 - 0.5, y), (x0 + 0.5, y)))
    return pairs


def changes(decide, states):
    steps = ((a, (a[0] + dx, a[1] + dy)) for a in states for dx, dy in ((1, 0), (0, 1)))
    return {(a, b) for a, b in steps if b in states and decide(a) != decide(b)}


@pytest.mark.parametrize(
    ("system", "discount"), [(ladder(2), None), (ladder(2), 0.2), (ladder(2, load=0.7, shortage="backorders"), None)]
)
def test_production_regions_are_the_optimum_of_a_much_larger_box(system, discount):
    drawn = cells(production_regions(system, discount=discount))
    low = -30 if system.backorders else 0
    wide = solve(system, discount=discount, cover=([low] * 2, [30] * 2), tolerance=1e-9).policy
    assert drawn == {state: made(wide.produce(state)) for state in drawn}
    assert len(set(drawn.values())) == 4
    assert (min(drawn)[0] < 0) == system.backorders


def test_rationing_regions_show_the_drop_in_the_papers_figure_2():
    drawn = cells(rationing_regions(example("figure1"), discount=1e-4))
    levels = [min(y for (x, y), words in drawn.items() if x == at and words == "serve every class") for at in (8, 9)]
    assert levels == [16, 10]
    assert [drawn[8, y] for y in (0, 2, 3)] == ["serve nobody", "serve class 1", "serve class 1, class 2"]


def test_a_slice_follows_the_chosen_axes_and_held_stock():
    system = ladder(3)
    ax = production_regions(system, components=["component 3", 0], held={"component 2": 1}, limits=[(0, 7), (1, 9)])
    wide = solve(system, cover=([0] * 3, [14] * 3), tolerance=1e-9).policy
    expected = {
        (x, y): made(wide.produce((y, 1, x))[::-2], "component 3", "component 1")
        for x, y in itertools.product(range(8), range(1, 10))
    }
    assert cells(ax) == expected
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("stock of component 3", "stock of component 1")
    assert ax.get_title("left") == "Optimal policy\nheld: component 2 = 1"


def test_overlay_lines_run_exactly_where_its_decisions_change():
    policy = CBR([6, 4], 3, [[1, 1], [4, 2]])
    ax = production_regions(ladder(2), overlay=policy)
    for k, lines in zip((0, 1), ax.collections[1:], strict=True):
        assert parted(lines) == changes(lambda state, k=k: policy.produce(state)[k], cells(ax))
    assert legend(ax)[-2:] == ["CBR stops component 1", "CBR stops component 2"]
    ax = rationing_regions(ladder(2), overlay=policy)
    for i, lines in zip((0, 1), ax.collections[1:], strict=True):
        assert parted(lines) == changes(lambda state, i=i: policy.serve(state, i), cells(ax))
    assert legend(ax)[-2:] == ["CBR serves class 1", "CBR serves class 2"]


def test_states_outside_a_lookup_table_are_blank():
    table = solve(ladder(2)).policy
    ax = production_regions(ladder(2), table, limits=(0, 15))
    assert cells(ax) == {state: made(table.produce(state)) if state in table else None for state in cells(ax)}
    assert cells(ax)[15, 0] is None
    assert legend(ax)[-1] == "not in the table"


def test_storage_limits_stop_production_and_rule_out_states():
    plain = ladder(2, load=0.5, shortage="backorders")
    system = replace(plain, components=[replace(plain.components[0], max_stock=3), plain.components[1]])
    drawn = cells(production_regions(system, IBR([3, 2]), limits=(-2, 3)))
    assert [drawn[x, -2] for x in (0, 1, 2)] == ["make both", "make component 2 only", None]


def test_a_long_legend_fits_its_figure():
    system = System.from_rates([1, 1], [1, 1], [0.1] * 15, range(150, 0, -10))
    policy = IBR([16, 16], [[level, level] for level in range(1, 16)])
    ax = rationing_regions(system, policy, overlay=policy)
    ax.figure.draw_without_rendering()
    assert ax.get_legend().get_window_extent().y0 >= 0
    assert [cells(ax)[level, 16] for level in (5, 15)] == ["serve class 1, class 2 and 3 more", "serve every class"]


def test_one_component_is_a_strip():
    level = solve(ladder(1)).max_base_stock[0]
    expected = {(x, 0): "make component 1" if x < level else "stand still" for x in range(level + 3)}
    assert cells(production_regions(ladder(1))) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"components": ["component 1", "component 1"]}, "different"),
        ({"components": ["component 1"]}, "must name 2"),
        ({"components": ["component 1", "componnt 2"]}, "did you mean"),
        ({"components": [0, 1], "held": {0: 2}}, "on an axis"),
        ({"components": [0, 1], "held": {2: -1}}, "only backorders"),
        ({"limits": (-1, 4)}, "at least 0"),
        ({"limits": (0, 10_000)}, "at most 500"),
        ({"discount": 0.1}, "given policy"),
        ({"overlay": IBR([1, 1])}, "does not fit"),
        ({"ax": Figure()}, "one matplotlib Axes"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        production_regions(ladder(3), IBR([2, 2, 2]), **options)


def test_regions_that_do_not_exist_are_refused():
    with pytest.raises(InputError, match="nothing to ration"):
        rationing_regions(example("backorders"))
    steady = System([Component("a", 1, 1, distribution=Distribution("deterministic"))], [CustomerClass("b", 0.5, 9)])
    with pytest.raises(InputError, match="exponential"):
        production_regions(steady)


def test_units_that_wait_are_not_marked_as_lost():
    system = System([Component("part", 9, 1)], [CustomerClass("orders", 1, 5, order_size=3)], "backorders")
    run = simulate(system, IBR([2]), horizon=20, warmup=0, replications=1, seed=1, trace=True)
    assert "partly served" in set(run.trace["event"]) and legend(stock_over_time(run)) == ["part"]


def test_stock_over_time_is_the_trace():
    run = simulate(ladder(5), IBR([2] * 5), horizon=50, warmup=10, replications=1, seed=1, trace=True)
    ax = stock_over_time(run, components=["component 4"])
    line, marks = ax.lines
    assert line.get_xydata()[:-1].tolist() == run.trace[["time", "stock:component 4"]].to_numpy().tolist()
    assert (line.get_xdata()[-1], line.get_drawstyle()) == (60, "steps-post")
    assert list(marks.get_xdata()) == list(run.trace.query("event == 'lost'")["time"])
    assert legend(stock_over_time(run)) == [*(f"component {k}" for k in (1, 2, 3, 5)), "lost orders"]
    with pytest.raises(InputError, match="trace=True"):
        stock_over_time(replace(run, trace=None))


@pytest.fixture
def results():
    columns = ["policy", "components", "cost", "half_width", "gap_pct", "gap_half_width_pct", "reference"]
    rows = [
        ("kbr", 24, 210.0, 2.0, 15.0, 1.0, "bound"),
        ("kbr", 2, 12.0, 0.0, 0.1, 0.0, "optimal"),
        ("kbr", 4, 27.0, 0.5, 0.4, 0.25, "optimal"),
        ("fcfs", 2, 13.0, 0.0, 3.0, 0.0, "optimal"),
        ("fcfs", 4, np.inf, 0.0, np.inf, 0.0, "optimal"),
    ]
    return pd.DataFrame(rows, columns=columns)


def curves(ax):
    """For each curve, its line style, its marker's fill, its points and its whiskers."""
    return [
        (
            line.get_linestyle(),
            line.get_fillstyle(),
            [(x, y) for x, y in line.get_xydata().tolist() if not np.isnan(y)],
            [tuple(segment[:, 1]) for segment in whiskers.get_segments() if len(segment)],
        )
        for line, _, (whiskers,) in ax.containers
    ]


def test_gaps_to_a_bound_are_a_separate_and_different_curve(results):
    ax = gap_by_components(results)
    assert curves(ax) == [
        ("-", "full", [(2, 0.1), (4, 0.4)], [pytest.approx((0.15, 0.65))]),
        ("--", "none", [(24, 15)], [(14, 16)]),
        ("-", "full", [(2, 3)], []),
    ]
    assert legend(ax) == ["KBR", "no rationing (1 missing or infinite)", "gap to the optimum", "gap to a lower bound"]
    assert gap_by_components(results.query("reference == 'bound'")).get_ylabel() == "cost above a lower bound (%)"


def test_cost_by_parameter_takes_numbers_or_words(results):
    drawn = curves(cost_by_parameter(results, "components"))[0]
    assert drawn[2:] == ([(2, 12), (4, 27), (24, 210)], [(26.5, 27.5), (208, 212)])
    ax = cost_by_parameter(results.assign(size=["huge", "$a_$", "mid", "$a_$", "mid"]), "size")
    names = [text.get_text() for text in ax.get_xticklabels()]
    assert {names[int(x)]: y for x, y in curves(ax)[0][2]} == {"huge": 210, "$a_$": 12, "mid": 27}
    assert ax.figure._repr_png_().startswith(b"\x89PNG")


def test_rows_are_never_averaged(results):
    both = pd.concat([results.assign(load=0.5), results.assign(load=0.9)])
    with pytest.raises(InputError, match=r"2 rows have the policy 'kbr' and components = 24, and they differ in load"):
        gap_by_components(both)
    with pytest.raises(InputError, match="did you mean 'load'"):
        cost_by_parameter(both, "lod")
    with pytest.raises(InputError, match="no column 'reference'"):
        gap_by_components(results.drop(columns="reference"))


@pytest.mark.parametrize("name", ["$a_b$", "$\\nosuch{$", "_x", "<b>x</b>", "50% & #1", "Ελλάδα", "主板"])
def test_names_stay_plain_text(name, tmp_path):
    system = System([Component(name, 1, 1), Component("b", 1, 1)], [CustomerClass("c", 0.5, 9)])
    run = simulate(system, IBR([2, 2]), horizon=5, warmup=0, replications=1, seed=1, trace=True)
    for ax, words in ((production_regions(system, IBR([2, 2])), f"stock of {name}"), (stock_over_time(run), name)):
        save_figure(ax, tmp_path / "figure.svg")
        assert words in [text.text for text in ElementTree.parse(tmp_path / "figure.svg").findall(".//{*}text")]


def test_long_names_keep_both_ends():
    assert short("left " + "x" * 150 + " right") == "left " + "x" * 16 + "…" + "x" * 15 + " right"


def test_a_letter_that_the_font_lacks_comes_from_another():
    text = Text(text="\N{MATHEMATICAL BOLD SCRIPT CAPITAL A}", fontfamily="DejaVu Sans")  # in matplotlib's STIX fonts
    assert missing_letters(text) == [text.get_text()]
    set_plain(text, text.get_text(), 10)
    assert missing_letters(text) == []


def test_a_letter_that_no_font_has_gives_one_warning(results, tmp_path):
    ax = gap_by_components(results.replace("kbr", "\U000e01f0"))  # an unassigned code point
    with pytest.warns(AtolabWarning, match="no font") as caught:
        save_figure(ax, tmp_path / "figure.png")
    assert len(caught) == 1


@pytest.mark.parametrize(("ending", "start"), [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")])
def test_saving_changes_no_global_state(ending, start, results, tmp_path):
    settings, figures = dict(matplotlib.rcParams.copy()), plt.get_fignums()
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        save_figure(gap_by_components(results), tmp_path / f"figure.{ending}")
    assert (tmp_path / f"figure.{ending}").read_bytes().startswith(start)
    assert (dict(matplotlib.rcParams.copy()), plt.get_fignums()) == (settings, figures)


def test_given_axes_are_used_and_a_failed_save_keeps_the_old_file(results, tmp_path):
    left, right = Figure().subplots(1, 2)
    assert gap_by_components(results, ax=right) is right
    assert (len(left.containers), len(right.containers)) == (0, 3)
    with pytest.raises(InputError, match=r"\.png, \.svg or \.pdf"):
        save_figure(right, tmp_path / "figure.jpg")
    (tmp_path / "figure.png").write_text("old")
    left.set_title("$\\nosuch$")
    with pytest.raises(ValueError, match="nosuch"):
        save_figure(right, tmp_path / "figure.png")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
