"""Lead times, unit costs and targets in system files, and the columns of tables of components and classes."""

import json
from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest

from atolab import Component, CustomerClass, Distribution, InputError, System, ladder, load_system, save_system
from tests.atolab.files.plants import Plant

pytestmark = pytest.mark.filterwarnings("error::atolab.AtolabWarning")

SAMPLES = Path(__file__).parents[2] / "samples" / "bought"
SAMPLE = System(
    [
        Component("board", 3.75, 7.5),
        Component("drive", lead_time=14, unit_cost=1250.5),
        Component("case", None, 0.25, None, Distribution("exponential"), lead_time=3.5, unit_cost=40),
    ],
    [CustomerClass("contract", 1.5, target_fill_rate=0.985), CustomerClass("web", 0.75, 30, target_fill_rate=0.9)],
    "backorders",
    "Sample",
    "day",
    holding_rate="25% per year",
)
PLAIN = System([Component("a", 4, 2)], [CustomerClass("all", 1, 9)], time_unit="day")
WIDER = {
    "bought": replace(PLAIN, components=[Component("a", None, 2, None, Distribution("gamma", 2), lead_time=1 / 3)]),
    "unit cost": replace(PLAIN, components=[Component("a", 4, 2, unit_cost=80)]),
    "holding rate": replace(PLAIN, components=[Component("a", 4, unit_cost=80)], holding_rate=0.002 / 3),
    "target": replace(PLAIN, classes=[CustomerClass("all", 1, 9, target_fill_rate=0.999)]),
    "waiting": replace(PLAIN, classes=[*PLAIN.classes, CustomerClass("b", 1, 3)], shortage="backorders"),
}
MADE = "name,production_rate,holding_cost{}\na,4,2{}\n"
ORDERS = "name,arrival_rate,shortage_cost{}\nall,1,9{}\n"


@pytest.fixture
def plant(tmp_path):
    return Plant(tmp_path).write(components=MADE.format("", ""), classes=ORDERS.format("", ""), time_unit="day")


def workbook(folder, system, edit):
    save_system(system, folder / "system.xlsx")
    book = openpyxl.load_workbook(folder / "system.xlsx")
    edit(book)
    book.save(folder / "system.xlsx")
    return load_system(folder / "system.xlsx")


@pytest.mark.parametrize("name", ["system.toml", "system.json", "system.xlsx", "tables.toml"])
def test_stored_samples(name):
    system = load_system(SAMPLES / name)
    assert system == SAMPLE
    assert system.components[1].holding_cost == pytest.approx(1250.5 * 0.25 / 365.25)


@pytest.mark.parametrize("suffix", [".toml", ".json", ".xlsx"])
@pytest.mark.parametrize("system", [SAMPLE, *WIDER.values()], ids=["sample", *WIDER])
def test_saving_loses_nothing(tmp_path, system, suffix):
    save_system(system, tmp_path / f"system{suffix}")
    assert load_system(tmp_path / f"system{suffix}") == system


def test_the_lowest_format_is_written_and_nothing_derived(tmp_path):
    def saved(system):
        save_system(system, tmp_path / "system.json")
        return json.loads((tmp_path / "system.json").read_text())

    assert [saved(system)["format"] for system in (PLAIN, ladder(2, shortage="backorders"))] == [1, 1]
    assert {saved(system)["format"] for system in WIDER.values()} == {2}
    assert saved(SAMPLE) == json.loads((SAMPLES / "system.json").read_text())


@pytest.mark.parametrize(
    ("header", "cell", "days"),
    [
        ("Lead time (days)", "14", 14),
        ("LeadTimeWeeks", "2", 14),
        ("Supplier lead time in hours", "36", 1.5),
        ("Lead time (days)", "2 weeks", 14),
        ("Lead time,Lead time unit", "2,wk", 14),
        ("AverageLeadTime", "14", 14),
    ],
)
def test_lead_times_are_converted(plant, header, cell, days):
    system = plant.load(components=f"name,holding_cost,{header}\na,2,{cell}\n")
    assert system.components == (Component("a", None, 2, lead_time=days),)


def test_lead_times_that_cannot_be_converted(plant):
    table = "name,holding_cost,{}\na,2,{}\n".format
    assert plant.follow("reaches 604,800", components=table("Lead Time", 604800)).lead_times == [7]
    plant.refuses("is in weeks, but lead_time_unit says seconds", components=table("Lead time (weeks)", 2))
    del plant.content["components"]
    assert plant.follow("is in working days", components=table("Lead time (working days)", 5)).lead_times == [5]
    del plant.content["components"]
    plant.refuses("how many shifts", components=table("Lead time (days)", 2), time_unit="shift")
    daily = "name,arrival rate per day,shortage_cost\nall,1,9\n"
    plant.refuses("different time units", components=table("Lead time (weeks)", 2), classes=daily, time_unit="")


def test_a_named_column_keeps_its_time_unit(plant):
    plant.write(classes="name,Weekly orders,shortage_cost\nall,7,9\n")
    plant.refuses("different time units", classes={"columns": {"arrival_rate": "Weekly orders"}})


def test_a_column_with_any_header_can_be_named(plant):
    plant.refuses("production_rate is missing", components="name,Lieferzeit,holding_cost\na,3,2\n")
    assert 'columns = { lead_time = "HEADER" }' in plant.notes
    assert plant.load(components={"columns": {"lead_time": "Lieferzeit"}}).lead_times == [3]


def test_made_and_bought_rows_mix(plant):
    table = "Item,Production rate,Lead time (days),Holding cost\na,4,long,2\nb,-,3,1\nc,5,n/a,1\n"
    system = plant.load(components=table)
    assert system.components == (Component("a", 4, 2), Component("b", None, 1, lead_time=3), Component("c", 5, 1))
    assert "row 2: the column 'Lead time (days)' is not used beside a rate" in plant.notes
    assert "'Item' as name" in plant.notes


@pytest.mark.parametrize(
    ("header", "cell"),
    [("fill rate", "98%"), ("Service Level", "0.98"), ("fill_rate", '"98,0 %"'), ("Target fill rate (%)", "98")],
)
def test_targets_in_tables(plant, header, cell):
    system = plant.load(classes=f"name,arrival_rate,{header}\nall,1,{cell}\n")
    assert system.classes == (CustomerClass("all", 1, target_fill_rate=0.98),)


@pytest.mark.parametrize("key", ["target_fill_rate", "fill_rate", "fill rate", "service_level", "service level"])
def test_targets_in_documents(plant, key):
    system = plant.load(classes=[{"name": "all", "arrival_rate": 1, "shortage_cost": "", key: "99.9%"}])
    assert system.classes == (CustomerClass("all", 1, target_fill_rate=0.999),)


@pytest.mark.parametrize(("cell", "message"), [("98", "not 98; for 98%, write 0.98"), ("100%", "cannot be 100%")])
def test_wrong_targets(plant, cell, message):
    plant.refuses(f"row 2: .*{message}", classes=f"name,arrival_rate,fill rate\nall,1,{cell}\n")


def test_a_workbook_as_a_planner_extends_it(tmp_path):
    def edit(book):
        book["classes"]["F1"], book["classes"]["F2"] = "Target fill rate", 0.999
        book["classes"]["F2"].number_format = "0.0%"
        book["components"].title = "Purchased"
        for cell, value in {"B1": "lead_time", "C1": "Unit cost"}.items():
            book["Purchased"][cell] = value
        book["settings"]["B5"] = "20% p.a."

    parts = [Component("a", lead_time=4, unit_cost=2)]
    assert workbook(tmp_path, PLAIN, edit) == replace(WIDER["target"], components=parts, holding_rate="20% p.a.")


def test_a_holding_rate_needs_its_period(plant, tmp_path):
    def edit(book):
        book["settings"]["B5"], book["settings"]["B5"].number_format = 0.25, "0%"

    with pytest.raises(InputError, match="with its period"):
        workbook(tmp_path, SAMPLE, edit)
    plant.refuses('9,131% a year.*"25% per year"', components="name,lead_time,unit_cost\na,1,80\n", holding_rate=0.25)
    assert plant.load(time_unit="year").components[0].holding_cost == 20
    plant.load(time_unit="shift")
    assert "25% of the unit cost per shift" in plant.notes
    plant.load(components=MADE.format("", ""))
    assert "holding_rate is not used" in plant.notes


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("Lead time (weeks),lead time,lead time", "3,soon,4"),
        ("unit cost,Unit cost (JPY),holding cost (SEK)", "80,12000,5"),
        ("fill rate,Service level", "98,gold"),
        ("Status,Qty on hand,Min order qty,Product,Last order date,order site", "new,350,50,pump,2026-01-01,Leeds"),
    ],
)
def test_remarks_of_the_first_format_stay_remarks(plant, headers, cells):
    further = f",{headers}", f",{cells}"
    assert plant.load(components=MADE.format(*further), classes=ORDERS.format(*further)) == PLAIN
    assert all(repr(header) in plant.notes for header in headers.split(","))


def test_headings_above_the_header_are_passed_over(plant):
    assert plant.load(components="Item data,Production time,Cost,Stock quantity\n" + MADE.format("", "")) == PLAIN


def test_the_note_says_how_to_make_a_remark_count(plant):
    assert (
        plant.load(components=MADE.format(",unit cost", ",80"), classes=ORDERS.format(",fill rate", ",99.9%")) == PLAIN
    )
    assert plant.notes.count("put format = 2") == 2
    assert plant.load(format=2) == replace(WIDER["target"], components=WIDER["unit cost"].components)
    assert plant.load(format=1, classes=ORDERS.format(",target fill rate", ",99.9%")) == WIDER["target"]


@pytest.mark.parametrize(
    ("components", "classes"),
    [
        (MADE.format(" (EUR)", ""), ORDERS.format(" (JPY)", "")),
        (MADE.format(" (€ per day)", ""), ORDERS.format(" in dollars", "")),
        (MADE.format("", " €"), ORDERS.format("", " £")),
        (MADE.format(" (SEK)", ""), ORDERS.format("", " NOK")),
        (MADE.format(" (USD)", " €"), ORDERS.format("", "")),
        (MADE.format(",Currency", ",EUR") + "b,4,2,CHF\n", ORDERS.format("", "")),
        (MADE.format(",Currency", ",Euro"), ORDERS.format(" ($)", "")),
        ("name,lead_time,holding cost (EUR),unit cost (CNY)\na,1,2,\nb,1,,80\n", ORDERS.format("", "")),
    ],
)
def test_two_currencies_are_refused(plant, components, classes):
    plant.refuses("different currencies", components=components, classes=classes)


@pytest.mark.parametrize(("first", "second"), [("EUR", "€"), ("$", "CAD"), ("SEK", "kr"), ("¥", "yen")])
def test_one_currency_has_several_names(plant, first, second):
    assert plant.load(components=MADE.format(f" ({first})", ""), classes=ORDERS.format(f" ({second})", "")) == PLAIN


def test_currencies_in_the_formats_of_cells(tmp_path):
    def edit(book):
        book["components"]["C2"].number_format = "#,##0.00\\ [$€-407]"
        book["classes"]["C2"].number_format = "[$¥-411]#,##0"

    with pytest.raises(InputError, match=r"different currencies, € .* and ¥"):
        workbook(tmp_path, PLAIN, edit)


@pytest.mark.parametrize("header", ["quantity", "Qty per", "Qty/Assy", "Units per product", "Usage per unit", "Pcs"])
def test_a_quantity_per_product_is_used_or_asked_about(plant, header):
    table = f"name,production_rate,holding_cost,{header}\nmotor,3,0.6,1\nbolt,6,0.01,4\n"
    system = plant.follow("may give the units", components=table) if header == "Pcs" else plant.load(components=table)
    assert system.parts.tolist() == [[1, 4]]
    assert f"{header!r} is taken as the units of each component" in plant.notes
    assert plant.load(components={"columns": {"ignore": header}}).parts.tolist() == [[1, 1]]


@pytest.mark.parametrize(
    ("table", "question", "answer"),
    [
        ("name,lead_time,holding_cost,Status\na,3,2,current\nb,1,1,obsolete\n", "'Status' holds", 0),
        ("name,lead_time,holding_cost,Transit days\na,3,2,9\n", "may give the lead time", 1),
        ("name,Avg lead time,Planned lead time,holding_cost\na,3,9,2\n", "could each give", 0),
        ("name,lead_time,holding_cost\na,4,5\na,3,2\na,2,3\n", "'a' is in the rows 2, 3, 4", 0),
    ],
)
def test_advice_gives_the_right_answer(plant, table, question, answer):
    assert plant.follow(question, answer, components=table).components == (Component("a", None, 2, lead_time=3),)


@pytest.mark.parametrize(("rule", "lead_time"), [("first", 4), ("cheapest", 3), ("quickest", 2)])
def test_a_part_with_a_row_for_each_vendor(plant, rule, lead_time):
    plant.write(components="Part,Lead time,Price\na,4,50\nb,9,1\na,3,20\na,2,30\na,5,20\n", holding_rate="25% per year")
    system = plant.load(components={"repeated": rule})
    assert dict(zip(system.component_names, system.lead_times, strict=True)) == {"a": lead_time, "b": 9}
    assert f"the {rule} row counts" in plant.notes


def test_a_class_may_be_named_after_its_product(plant):
    system = plant.load(classes="SKU,arrival_rate,shortage_cost\nkit,1,9\n", products="product,part,qty\nkit,a,2\n")
    assert system.classes == (CustomerClass("kit", 1, 9, product="kit"),)


def test_products_that_the_system_does_not_list_are_asked_about(plant):
    plant.refuses("'SKU' names several products", format=2, classes=ORDERS.format(",SKU", ",pump") + "b,1,9,valve\n")


@pytest.mark.parametrize(
    ("columns", "cells"),
    [("LT (wks),Cost", "2,3"), ("Planned delivery time,Price per 100", "14,300"), ("lead_time,Price,Per", "14,3,1")],
)
def test_other_headers_for_lead_times_and_prices(plant, columns, cells):
    (part,) = plant.load(components=f"name,{columns}\na,{cells}\n", holding_rate="25% per year").components
    assert (part.lead_time, part.unit_cost) == (14, 3)


@pytest.mark.parametrize("header", ["Orders per day", "Daily demand", "Demand (units per day)"])
def test_other_headers_for_the_arrival_rate(plant, header):
    assert plant.load(classes=f"name,{header},shortage_cost\nall,2,9\n").classes[0].arrival_rate == 2
    plant.refuses("arrival_rate is missing", time_unit="week")


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("components", "name,lead_time,Price per 100,Price unit\na,3,250,100\n", "how many units a price is for"),
        ("components", "name,lead_time,Price,Lead time std dev\na,3,250,1\n", "would be constant"),
        ("components", "name,lead_time,Price,Carrying cost %\na,3,250,25\n", "is a share"),
    ],
)
def test_figures_of_another_kind_are_not_taken_as_they_stand(plant, kind, text, message):
    plant.refuses(message, holding_rate="25% per year", **{kind: text})


@pytest.mark.parametrize("header", ["Price unit", "PrUn", "Cost per"])
def test_a_price_may_be_for_many_units(plant, header):
    table = f"name,lead_time,Standard price,{header}\na,3,240,{{}}\nb,3,7,\n"
    plant.write(holding_rate="25% per year")
    assert [part.unit_cost for part in plant.load(components=table.format(100)).components] == [2.4, 7]
    system = plant.follow("the units that a price is for", components=table.format(12))
    assert [part.unit_cost for part in system.components] == [20, 7]


@pytest.mark.parametrize(("which", "rate"), [(0, 10), (1, 2)])
def test_figures_for_units_and_for_orders_are_converted(plant, which, rate):
    table = "name,Demand rate,order_size,Shortage cost per order\nall,10,2: 0.5; 8: 0.5,90\n"
    (orders,) = plant.follow("may count orders or units", which, classes=table).classes
    assert (orders.arrival_rate, orders.shortage_cost) == (rate, 18)


def test_a_row_of_totals_is_left_out_without_editing_the_table(plant):
    table = "name,lead_time,holding_cost\na,3,2\nTotal,3,2\n"
    assert plant.follow("row of totals", components=table).component_names == ("a",)


def test_a_lead_time_may_be_not_available(plant):
    plant.refuses("row 3.*is missing", components="name,lead_time,holding_cost\na,3,2\nb,n/a,2\n")


def test_a_price_may_be_by_the_thousand(plant):
    table = "name,lead_time,Price,Price UOM\na,3,240,M\nb,3,7,EA\n"
    system = plant.follow("by the hundred or thousand", components=table, holding_rate="25% per year")
    assert [part.unit_cost for part in system.components] == [0.24, 7]


def test_usage_is_asked_about_unless_it_is_plainly_no_quantity_per_product(plant):
    table = "name,production_rate,holding_cost,Usage\na,4,2,{}\nb,9,1,{}\n"
    assert plant.load(components=table.format(1200, 4800)).products == ()
    assert dict(plant.follow("'Usage' may give", components=table.format(1, 4)).products[0].parts) == {"a": 1, "b": 4}
