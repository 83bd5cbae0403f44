"""Order logs in the layouts of shops, ERP systems and planners. All are invented."""

from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pytest
from pytest import approx

from atolab import InputError, load_system
from atolab.model import MAX_CLASSES, MAX_ORDER_SIZES
from studies import fit, read_orders
from studies.fitting.sizes import size_shares

pytestmark = pytest.mark.filterwarnings("ignore::atolab.AtolabWarning")

PARTS = """time_unit = "day"
components = [{ name = "lid", lead_time = 2, holding_cost = 1 }, { name = "pot", lead_time = 3, holding_cost = 1 }]
"""
ONE = PARTS + 'classes = [{ name = "all", shortage_cost = 9 }]\n'
BILL = PARTS + 'products = [{ name = "jar", parts = { lid = 1, pot = 1 } }, { name = "cup", parts = { pot = 2 } }]\n'
SHOP = """Name,Email,Financial Status,Paid at,Created at,Lineitem quantity,Lineitem name,Lineitem sku,Cancelled at
#1,a@x.test,paid,2026-03-03 09:00:00 +0100,2026-03-02 09:00:00 +0100,2,Blue jar,jar,
#1,a@x.test,,,2026-03-02 09:00:00 +0100,1,Red cup,cup,
#1,a@x.test,,,2026-03-02 09:00:00 +0100,4,Blue jar,jar,
#2,b@x.test,paid,2026-03-03 09:00:00 +0100,2026-03-03 09:00:00 +0100,50,Blue jar,jar,2026-03-04 10:00:00 +0100
#2,b@x.test,,,2026-03-03 09:00:00 +0100,50,Red cup,cup,
#3,c@x.test,refunded,,2026-03-04 09:00:00 +0100,70,Red cup,cup,
#3,c@x.test,,,2026-03-04 09:00:00 +0100,70,Blue jar,jar,
#4,a@x.test,pending,,2026-03-05 09:00:00 +0100,7,Red cup,cup,"""
TILL = """InvoiceNo,StockCode,Description,Quantity,InvoiceDate,UnitPrice,CustomerID,Country
1001,jar,BLUE JAR,6,2026-03-02 08:26:00,2.5,11.0,Chile
1001,cup,RED CUP,2,2026-03-02 08:26:00,1.5,11.0,Chile
1001,jar,BLUE JAR,1,2026-03-02 08:27:00,2.5,11.0,Chile
C1002,jar,BLUE JAR,-3,2026-03-02 09:41:00,2.5,12.0,Peru
C1003,cup,RED CUP,4,2026-03-02 10:00:00,2.5,12.0,Peru
1004,jar,,12,2026-03-02 13:02:00,2.1,,Peru
1005,bowl,BOWL,1,2026-03-02 17:35:00,9,13.0,Chile"""


def daily(*cells, header="time"):
    """A row a day at 08:00, each followed by its cells."""
    return " | ".join([header, *(f"2026-03-{10 + i} 08:00,{cell}" for i, cell in enumerate(cells))])


@pytest.mark.parametrize(
    "header",
    [
        "Lineitem quantity",
        "Order Lines/Quantity",
        "Quantity (Items)",
        "Qty Ordered",
        "product_uom_qty",
        "Units Sold",
        "Demand",
        "Pcs",
        "Net items sold",
        "QUANTITYORDERED",
        "Menge",
    ],
)
def test_a_quantity_is_found_among_many_columns(fitted, header):
    result = fitted(daily(*["x,x,x,x,x,x,x,x,x,5,"] * 3, header=f"Created at,a,b,c,d,e,f,g,h,i,{header},Cancelled at"))
    assert result.units == {"orders": approx(5)}
    assert result.logs[0].columns == {"time": "Created at", "quantity": header, "status": "Cancelled at"}


def test_a_shop_states_an_orders_fields_on_its_first_line(fitted):
    result = fitted(SHOP)
    assert result.units == {"jar": approx(6 / 4), "cup": approx(8 / 4)}
    assert [(e.count, e.order_size, e.product) for e in result.estimates] == [
        (1, 6, "jar"),
        (2, {1: 0.5, 7: 0.5}, "cup"),
    ]
    assert (result.logs[0].left_out, result.logs[0].span) == ({"cancelled or returned": 4}, approx(4))
    assert "not 'Paid at'" in result.said


def test_an_erp_leaves_the_order_blank_on_further_lines(fitted):
    text = """Order Reference;Order Date;Customer;Status;Order Lines/Product;Order Lines/Quantity
S1;13.03.2026 10:00;Ash;Sales Order;jar;2,00
;;;;cup;3,00
;;;;;0,00
S2;14.03.2026 10:00;Ash;Cancelled;jar;20,00
;;;;cup;30,00
S3;15.03.2026 10:00;Ash;Quotation;cup;9,00
S4;16.03.2026 10:00;Elm;Locked;cup;1,00
;;;;jar;2,00"""
    assert fitted(text).units == approx({"Ash / jar": 0.5, "Ash / cup": 0.75, "Elm / cup": 0.25, "Elm / jar": 0.5})
    assert fitted(text, columns="class=").units == approx({"jar": 1, "cup": 1})
    assert fitted(text, where="Customer=Elm").units == approx({"cup": 0.25, "jar": 0.5})


@pytest.mark.parametrize("hours", [None, "Mon-Fri 08:00-18:00"])
def test_one_trading_day_is_a_day(fitted, hours):
    result = fitted(TILL, working_hours=hours)
    assert result.units == approx({"jar": 19, "cup": 2, "bowl": 1})
    assert result.estimates[0].order_size == {7: 0.5, 12: 0.5}
    assert ("one whole day's demand" in result.said) == (hours is None)
    assert fitted(TILL, where="StockCode=cup", working_hours=hours).units == approx({"cup": 2})
    assert fitted(TILL, where="Country=Peru", working_hours=hours).units == approx({"jar": 12})


def test_a_selection_keeps_the_span_of_the_log_unless_it_is_one_of_time(fitted):
    rows = (f"{date(2025, 12, 2) + timedelta(i)},{'ab'[i == 30]},{'EW'[i >= 50]},1" for i in range(60))
    text = " | ".join(["Date,Item,Site,Qty", *rows])
    assert fitted(text, where="Item=b").units == approx({"b": 1 / 60})
    assert fitted(text, where=["Date=2025-*"]).units == approx({"a": 1})
    assert fitted(text, where=["Date=2026-*", "Item=b"]).units == approx({"b": 1 / 30})
    late = fitted(text, where="Site=W")
    assert (late.units, "one part of the log" in late.said) == (approx({"a": 1}), True)


@pytest.mark.parametrize(
    ("text", "about", "nth", "units"),
    [
        (daily(*(f"2026-03-20 08:0{i}" for i in range(3)), header="Order Date,created_at"), "differ", [0], 1),
        (daily("2,9", "2,8", header="time,Qty,Quantity"), "differ", [0], 2),
        (daily("2", "2", header="time,Open Qty"), "does the column", [0], 2),
        (daily("2", "2", header="time,Qty on hand"), "each row counts as one unit", [0], 2),
        (daily("2,ok", "9,Cancelled", "4,ok", header="time,Qty,Outcome"), "has 'Cancelled'", [0], 2),
        (daily("2,ok", "9,Cancelled", "4,ok", header="time,Qty,Outcome"), "has 'Cancelled'", [1], 5),
        (daily("2,Sale", "90,Purchase", "4,Sale", header="time,Qty,Transaction"), "which rows count", [0], 2),
        (daily("2", "2", header="time,Qty (000s)"), "single units", [0], 2),
        (daily("2", "4", header="time,Items"), "each row counts as one unit", [0], 3),
        (daily("2", "2", header="time,Amount"), "one unit", [0], 2),
        (daily("3,A", "3,A", "3,X", header="time,qty,Status"), "which rows count", [0], 2),
        (daily("3,A", "3,A", "3,B", header="time,qty,Status"), "which rows count", [1], 3),
        (daily("3,served", "3,Rejected", header="time,qty,Status"), "which rows count", [1], 3),
        (daily("3,0", "3,1", header="time,qty,Rejected"), "which rows count", [0], 1.5),
        (daily("3,open", "3,Void", header="time,qty,Status"), "left out", [0], 3),
        (daily(*["3,2026-12-01"] * 12, header="time,qty,Cancel Date"), "marks most rows", [1], 3),
        (daily(*["3,Y"] * 9, *["3,N"] * 3, header="time,qty,Cancelled"), "marks most rows", [0], 0.75),
        (daily("jar,2", "jar,2", header="time,item,How many"), "known as a quantity", [0], 2),
        (daily("jar,2", "jar,2", header="time,item,Shelf"), "known as a quantity", [1], 1),
        (daily("3,OUT", "50,IN", "3,OUT", header="time,qty,Type"), "which rows count", [0], 2),
        (daily("3,Invoice", "50,Estimate", "3,Credit Memo", header="time,qty,Type"), "left out", [], 1),
        (daily("-3", "-3", "30", header="time,qty"), "many values", [0], 2),
        (daily(*["-3", "3"] * 10, header="time,qty"), "many values", [0], 1.5),
        (daily("3,EA", "1,BOX", "3,EA", header="time,qty,UoM"), "several values", [0], 2),
        (
            daily(*(f"{i // 2},4,{'open' if i % 2 else 'new'}" for i in range(12)), header="time,Order,qty,status"),
            "repeat",
            [0],
            2,
        ),
        (daily(*(f"{i // 2},4" for i in range(12)), header="time,Order,qty"), "repeat", [1], 4),
        (daily("3", "", "3", header="time,qty"), "empty", [0], 2),
        (daily("3,jar", "0.5,glue", "3,jar", header="time,qty,item"), "whole number", [0], 2),
        (daily("1,jar,5", "1,jar,5", "2,jar,4", header="time,Order,Item,qty"), "hold 35.7%", [0], 3),
        (daily("1,1,1", "1,1,1", "2,1,2", header="time,Order,Line,qty"), "same line again", [0], 1),
        (daily("1,2", "1,2", "2,596", header="time,Order,qty"), "and count as demand", [0], 598 / 3),
        (daily("2,Actual", "30,Forecast", "40,Budget", header="time,Qty,Version"), "has 'Forecast'", [0, 1], 2 / 3),
        (daily("3,601", "300,101", "3,601", header="time,Qty,Movement Type"), "which rows count", [0], 2),
        (daily("3,OR", "30,RE", "3,OR", header="time,Qty,Order Type"), "which rows count", [0], 2),
        (daily("3-", "3-", "30", header="time,qty"), "many values", [0], 2),
        (daily("(3)", "(3)", "30", header="time,qty"), "many values", [0], 2),
        ("date | 260330 | 260331 | 260401 | 260402", "ambiguous", [0], 1),
        ("Day,jar,cup | " + " | ".join(f"2026-03-{10 + i},7,9" for i in range(12)), "known as a quantity", [0], 7),
    ],
)
def test_advice_gives_the_right_answer(advised, text, about, nth, units):
    assert sum(advised(text, about=about, nth=nth).units.values()) == approx(units)


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("date | 30032026 | 31032026 | 01042026 | 2042026", 1),
        ("date | 03302026 | 03312026", 1),
        ("date | 1260330 | 1260331 | 1260401", 1),
        ("date | 125365 | 126001 | 126002", 1),
        ("time | 2025365 | 2026001", 1),
        ("date | 202601 | 202602 | 202603", 3 / 90),
        ("Week | 202552 | 202601 | 202602 | 202603", 1 / 7),
        ("Week | 1 | 2 | 3", 1 / 7),
        ("Month | 2026-01 | 2026-02 | 2026-03", 3 / 90),
        ("Month | Jan 2026 | Feb 2026 | Mar 2026", 3 / 90),
        ("Period | 2026-01-31 | 2026-02-28 | 2026-03-31", 3 / 90),
        ("Date | 2026-03-13 | Date | 2026-03-14", 1),
        ("InvoiceDate | 2026-03-13 08:00 | 2026-03-14 08:00", 1),
        ("Order Date,Order Time,Ship Date | 2026-03-13,8:00,2026-03-20 | 2026-03-13,9:00,2026-04-20", 24),
        ("Date,Time | 20260313,083000 | 20260313,093000", 24),
        ("Date,Time | 46093,0.25 | 46093,0.375", 8),
        ("Order Date,created_at | 2026-03-13,2026-03-13 08:00 | 2026-03-13,2026-03-13 09:00", 24),
    ],
)
def test_ways_to_write_when(fitted, text, rate):
    assert fitted(text).units == {"orders": approx(rate)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date | 999999 | 999998", "not dates in any one known form"),
        ("timestamp | 202613130800 | 202613140800", "not dates in any one known form"),
        ("Month,Day,Qty | 1,31,1 | 2,1,1", "spread over the columns"),
        ("Year,Period,Qty | 2025,12,1 | 2026,1,1", "spread over the columns"),
        ("time,qty | 1,1 | 2,4006381333931", "row 3.*a quantity must be"),
        ("Item,Jan-05,Jan-12,Jan-19 | jar,1,2,3", "cannot be read as a date"),
        ("Item,Jan 26,Feb 26,Mär 26,Apr 26 | jar,1,2,3,4", "'Mär 26' stands among the periods"),
        ("Item,Q1 2026,Q2 2026,Q3 2026 | jar,1,2,3", "A column for each period is read if"),
        ("Fiscal Year,Month,Qty | 2025,1,3 | 2026,1,3 | 2026,2,3", "'Fiscal Year' has several"),
        ("Item,Jan,Feb,Jan,Feb | jar,1,2,3,4", "must be different months"),
        ("Item,Qty | jar,1", "no column 'time'.*--column time=HEADER"),
        ("time,qty | 2026-03-13,1 | ,1 | 2026-03-15,1", "row 3.*empty"),
        (daily("cancelled", "cancelled", header="time,status"), "no row is left"),
    ],
)
def test_logs_that_are_refused(fitted, text, message):
    with pytest.raises(InputError, match=message):
        fitted(text)


def test_a_thousand_with_a_point_is_not_taken_for_one(fitted):
    text = daily("1.000", "300", "2.000", header="time,qty")
    with pytest.raises(InputError, match="ambiguous"):
        fitted(text)
    assert fitted(text, decimal="comma").units == {"orders": approx(1100)}
    assert fitted(text.replace("300", "3.000")).units == {"orders": approx(2)}


@pytest.mark.parametrize("header", ["Outcome", "Description"])
def test_a_cancellation_is_found_in_any_row_of_any_column(advised, header):
    rows = (f"{i},{900 if i == 700 else 2},{'CANCELLED ' if i == 700 else f'remark {i}'}" for i in range(1000))
    assert advised(" | ".join([f"time,Qty,{header}", *rows]), about="has 'CANCELLED'").units == {
        "orders": approx(1.998)
    }


def test_lines_with_numbers_of_their_own_are_no_repeats(fitted):
    text = "Order,Line,Date,Item,Qty | 1,10,2026-03-02,jar,5 | 1,20,2026-03-02,jar,5 | 2,10,2026-03-03,jar,4"
    assert fitted(text).units == {"jar": approx(7)}
    assert fitted(text, columns="line=Item").units == {"jar": approx(4.5)}


@pytest.mark.parametrize(
    ("headers", "days"),
    [
        ("Jan 2026,Feb 2026,Mar 2026", 90),
        ("2025-12,2026-01,2026-02", 90),
        ("202601,202602,202603", 90),
        ("Dec-25,Jan-26,Feb-26", 90),
        ("001.2026,002.2026,003.2026", 90),
        ("31/01/2026,28/02/2026,31/03/2026", 90),
        ("2023,2024,2025", 3 * 365.25),
        ("Nov,Dec,Jan", 365.25 / 4),
        ("2026-W09,2026-W10,2026-W11", 21),
        ("Week 52,Week 1,Week 2", 21),
        ("2026-03-02,2026-03-03,2026-03-04", 3),
    ],
)
@pytest.mark.parametrize("corner", ["Item", ""])
def test_a_column_for_each_period(fitted, corner, headers, days):
    result = fitted(f"Sales | {corner},{headers},Total | jar,10,20,30,60 | cup,,-,9,9 | Total,10,20,39,69")
    assert result.units == approx({"jar": 60 / days, "cup": 9 / days})


def test_periods_head_a_sheet_as_dates_and_those_to_come_are_blank(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["SKU", "Site", *(datetime(2026, month, 1) for month in range(1, 13))])
    book.active.append(["jar", "North", 31, 28, 31])
    book.active.append(["jar", "South", 900])
    book.save(tmp_path / "demand.xlsx")
    (jar,) = fit(tmp_path / "demand.xlsx", where="Site=North", time_unit="day").estimates
    assert jar.rate * jar.mean_order_size == approx(1)


@pytest.mark.parametrize(
    "text",
    [
        "Item,Date,Qty | jar,2026-03-10,2 | ,2026-03-11,2 | cup,2026-03-10,1 | ,2026-03-11,5",
        "Item,Date,Qty | jar,, | ,2026-03-10,2 | ,2026-03-11,2 | Total jar,,4 | cup,, | ,2026-03-11,6 | Total cup,,6",
        "Date,Item,Qty | 2026-03-10,jar,4 | 2026-03-10,Total,4 | 2026-03-11,cup,6 | 2026-03-11,Total,6",
        "Date,Item,Ordered,Shipped Qty | 2026-03-10,jar,4,1 | 2026-03-11,cup,6,1",
    ],
)
def test_reports_that_group_their_rows(fitted, text):
    assert fitted(text).units == approx({"jar": 2, "cup": 3})


def test_a_stray_full_stop_does_not_hide_a_row_from_a_selection(fitted):
    assert fitted(daily("2,North", "4,North.", header="time,qty,Site"), where="Site=North").units == {
        "orders": approx(3)
    }


def test_total_may_be_a_name(fitted):
    assert fitted(daily("jar,4", "Total,6", header="time,item,qty") + " | 2026-03-12 08:00,jar,5").units == approx(
        {"jar": 3, "Total": 2}
    )


def test_a_number_is_found_behind_its_zeros(fitted):
    base = BILL.replace('"jar"', '"749"') + 'classes = [{ name = "all", shortage_cost = 9 }]'
    assert fitted(daily("000749,2", "cup,4", header="time,Material,Qty"), base).units == approx({"749": 1, "cup": 2})


def test_a_cost_for_a_lost_order_is_spread_over_the_fitted_sizes(fitted, write):
    classes = write("class,order size,Shortage cost per order | all,2,100")
    result = fitted(daily("4", "6", header="time,qty"), f'{PARTS}classes = "{classes.name}"')
    assert result.system.classes[0].shortage_cost == result.to_dict()["system"]["classes"][0]["shortage_cost"] == 20


def test_a_placeholder_date_is_named_in_a_short_log(fitted):
    assert "mistyped date" in fitted(daily(*"abcde", header="time,x") + " | 1900-01-01 00:00,f").said


def test_names_that_nearly_agree_are_pointed_out(fitted):
    assert "'jar' and 'jar.'" in fitted(daily("jar", "JAR", "jar.", header="time,item")).said


def test_a_log_without_quantities_keeps_the_systems_sizes(fitted):
    assert fitted("time | 0 | 1", ONE.replace("shortage_cost", "order_size = 3, shortage_cost")).units == {"all": 3}


def test_a_state_may_be_a_place_and_a_name_a_customer(fitted):
    rows = ("2026-03-13 08:00,Ohio,Ash", "2026-03-13 20:00,Utah,Ash", "2026-03-14 08:00,Ohio,Ash")
    assert fitted(" | ".join(["time,State,Name", *rows])).units == {"orders": approx(2)}


@pytest.mark.parametrize("total", ["Total,,", ",Grand Total,", ",,"])
def test_totals_are_left_out(fitted, total):
    result = fitted(f"Sales by day | Date,Product,Qty | 13/03/2026,jar,4 | ,cup,2 | 14/03/2026,jar,6 | {total}12")
    assert (result.units, result.logs[0].left_out) == (approx({"jar": 5, "cup": 1}), {"totals": 1})


@pytest.mark.parametrize("period", [1, 7])
def test_totals_by_period_are_one_order_each_and_zeros_count(fitted, period):
    units = [0, *np.random.default_rng(0).poisson(40, 28), 0]
    rows = (f"{date(2026, 1, 5) + timedelta(period * i)},{each}" for i, each in enumerate(units))
    result = fitted(" | ".join(["Date,Units Sold", *rows]))
    assert result.units == {"orders": approx(sum(units) / 30 / period)}
    assert result.estimates[0].distribution.variation < 0.4
    assert f"totals by {'day' if period == 1 else 'week'}" in result.said


@pytest.mark.parametrize("per_minute", [0.02, 0.5, 5])
def test_orders_that_share_a_minute_by_chance_stay_apart(fitted, per_minute):
    minutes = np.random.default_rng(1).exponential(1 / per_minute, 3000).cumsum().astype(int)
    result = fitted(
        " | ".join(["time", *(str(datetime(2026, 1, 5) + timedelta(minutes=int(m))) for m in minutes)]),
        time_unit="hour",
    )
    assert (result.estimates[0].count, result.estimates[0].order_size) == (3000, None)
    assert "overstated" not in result.said


def test_products_that_come_together_are_called_burstier_than_the_model(fitted):
    rng = np.random.default_rng(2)
    times = rng.exponential(1, 500).cumsum()
    apart = fitted(" | ".join(["time,item,qty", *(f"{t},p{k},2" for k in range(6) for t in rng.uniform(0, 500, 500))]))
    together = fitted(" | ".join(["time,item,qty", *(f"{t},p{k},2" for k in range(6) for t in times)]))
    assert "overstated" not in apart.said
    assert (
        "will be overstated; check a policy on the orders as they came, with atolab compare SYSTEM --orders LOG"
        in together.said
    )


@pytest.mark.parametrize(
    ("classes", "expected"),
    [
        ('{ name = "all", shortage_cost = 9 }', {"jar": ("jar", 9, 1), "cup": ("cup", 9, 2)}),
        (
            '{ name = "a", product = "cup", shortage_cost = 1 }, { name = "jar", shortage_cost = 2 }',
            {"a": ("cup", 1, 2), "jar": ("jar", 2, 1)},
        ),
        (
            '{ name = "web", shortage_cost = 1 }, { name = "trade", shortage_cost = 5 }',
            {"web / jar": ("jar", 1, 1), "web / cup": ("cup", 1, 0.5), "trade / cup": ("cup", 5, 1.5)},
        ),
    ],
)
def test_the_systems_classes_and_products_are_used(fitted, write, tmp_path, classes, expected):
    text = daily(
        "7,JAR,web,4", "8,cup,web,2", "9,bowl,web,0.5", "8,cup,Trade,6", header="time,Item No,Description,Channel,Qty"
    )
    result = fitted(text, f"{BILL}classes = [{classes}]")
    system = result.system
    found = {
        c.name: (c.product, c.shortage_cost, approx(rate))
        for c, rate in zip(system.classes, system.unit_rates, strict=True)
    }
    assert expected == found
    assert result.logs[0].left_out == {"for products that the system lacks": 1}
    for suffix in (".toml", ".xlsx"):
        result.save(tmp_path / f"fitted{suffix}")
        assert load_system(tmp_path / f"fitted{suffix}") == system
    log = read_orders(write(text), system, with_sizes=True)
    assert np.bincount(log.classes, log.sizes) / 4 == approx(system.unit_rates)


def test_products_that_nobody_ordered_are_left_out_of_the_system(fitted):
    system = fitted(
        daily("cup", "cup", header="time,item"), BILL + 'classes = [{ name = "all", shortage_cost = 9 }]'
    ).system
    assert (system.class_names, system.product_names, system.component_names) == (("cup",), ("cup",), ("pot",))


def test_a_system_of_one_product_asks_which_it_is(advised):
    assert advised(TILL, ONE, about="but the system has one").system.unit_rates == approx([19])
    assert advised(TILL, ONE, about="but the system has one", nth=[1]).system.unit_rates == approx([22])


def test_a_class_that_orders_another_product_stops_the_run(fitted):
    classes = 'classes = [{ name = "a", product = "jar" }, { name = "b", product = "cup" }]'
    with pytest.raises(InputError, match="row 3: the class 'a' orders 'cup' here, but 'jar' in the system"):
        fitted(daily("a,jar", "a,cup", header="time,class,product"), BILL + classes)


def test_without_a_base_the_products_are_left_to_fill_in(fitted):
    content = fitted(TILL).to_dict()["system"]
    assert content["products"] == [{"name": name, "parts": {}} for name in ("jar", "cup", "bowl")]
    assert content["classes"][1] == {
        "name": "cup",
        "product": "cup",
        "arrival_rate": 1,
        "shortage_cost": "",
        "order_size": 2,
    }


def test_beyond_the_limit_the_products_that_sell_least_are_left_out(fitted):
    result = fitted(" | ".join(["time,sku,qty", *(f"{i},p{i},{1 + (i >= 5)}" for i in range(MAX_CLASSES + 5))]))
    assert (len(result.estimates), result.estimates[0].name) == (MAX_CLASSES, "p5")
    assert result.units["p5"] == approx(2 / (MAX_CLASSES + 5))
    assert "hold 0.1% of the units" in result.said


def test_more_sizes_than_the_model_holds_keep_their_mean_and_spread():
    sizes = np.ceil(np.random.default_rng(3).lognormal(6, 1.3, 50_000)).clip(1, 100_000).astype(int)
    values, shares = map(np.array, zip(*size_shares(sizes).items(), strict=True))
    assert len(values) <= MAX_ORDER_SIZES < len(set(sizes))
    assert (shares.sum(), shares @ values) == approx((1, sizes.mean()), rel=1e-12)
    assert shares @ values**2 == approx((sizes**2.0).mean(), rel=1e-4)


def test_sizes_are_never_dropped_in_silence(write):
    with pytest.raises(InputError, match=r"row 2.*with_sizes=True"):
        read_orders(write(TILL), time_unit="day")


def test_choices_go_to_the_log_that_they_suit(fitted):
    logs = {
        "orders": daily("2,A", "2,B", header="When?,N,Site"),
        "production": "Thing,N,Site,hours | lid,3,A,12 | lid,9,B,1",
    }
    columns = ["time=When?", "component=Thing", "orders.quantity=N"]
    assert fitted(**logs, columns=columns, where="production.Site=A").units == approx({"orders": 2, "lid": 2})
    with pytest.raises(InputError, match=r"'Plant=A' names a role or a column that none"):
        fitted(**logs, columns=columns, where="Plant=A")


@pytest.mark.parametrize(
    "text",
    [
        "Year,Month,Day,Qty | 2025,12,31,2 | 2026,1,1,2 | 2026,1,2,2",
        "Year,Month,Day,Time,Qty | 2025,12,31,08:30,2 | 2026,1,1,08:30,2 | 2026,1,2,08:30,2",
        "Year,Month,Day,Time,Qty | 2025,12,31,0830,2 | 2026,1,1,0830,2 | 2026,1,2,0830,2",
        "Year,Month,Qty | 2025,Dec,62 | 2026,Jan,62 | 2026,Feb,56 | Total,,180",
        "Year,Month,Day,Qty | 2026.0,1.0,31.0,2 | 2026.0,2.0,1.0,2",
        "Month,Qty | 2026-01,62",
        "Date,Qty | 2026-01-01,62 | 2026-02-01,56 | 2026-04-01,122",
        "Year,Jan,Feb,Mar,Q1,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec | 2025,,,,,,,,,,,,60,62 | 2026,62,56,,118",
        "Month,Qty | Jan-26,62 | Feb-26,56",
        "Period,Qty | 2026.01,62 | 2026.02,56",
        "Period,Qty | 12.2025,62 | 01.2026,62",
        "Date,Qty | 2026-01-15,62 | 2026-02-15,56 | 2026-03-15,62",
        "Date,Qty | 2025-01-01,180 | 2025-04-01,182 | 2025-07-01,184",
        "Date,Qty | 2026-01-05,28 | 2026-01-19,28 | 2026-02-02,28 | 2026-02-16,28",
        "Week,Qty | 2026-10,14 | 2026-11,14",
        "Week,Qty | 10/2026,14 | 11/2026,14",
        "Week,Qty | 51,14 | 52,14 | 1,14 | 3,28",
        "Year,Week,Qty | 2025,51,14 | 2025,52,14 | 2026,1,14 | 2026,2,14",
        "Week,Qty | 2025-W51,14 | 2025-W52,14 | 2026-W01,14 | 2026-W02,14",
        "timestamp,Qty | 202603310800,2 | 202604010800,2",
        "time,Qty,Year,Week | 0,2,2026,1 | 1,2,2026,1 | 2,2,2026,1",
    ],
)
def test_dates_in_parts(fitted, text):
    assert fitted(text).units == {"orders": approx(2)}


def test_a_line_that_comes_again_for_each_shipment_counts_once(fitted):
    text = "Order,Date,SKU,Qty Ordered,Qty Shipped | 1,2026-03-02,a,10,{} | 1,2026-03-02,A,10,{} | 2,2026-03-03,a,4,"
    assert fitted(text.format(6, 4)).units == {"a": approx(7)}
    assert fitted(text.format(10, 10), columns="line=").units == {"a": approx(12)}
    assert fitted(text.format(6, 4), columns={"ignore": "Qty Shipped", "line": ""}).units == {"a": approx(12)}


@pytest.mark.parametrize(
    ("header", "cells", "note"),
    [
        ("Qty Cancelled", "02", "neither added nor taken off"),
        ("Lost Sales", "02", "neither added nor taken off"),
        ("Units per case", "66", "is not multiplied"),
        ("Description", "ab", "--column product=Description"),
    ],
)
def test_a_column_that_could_change_the_units_has_a_note_of_its_own(fitted, header, cells, note):
    assert note in fitted(daily(*(f"5,{cell}" for cell in cells), header=f"time,Qty,{header}")).said
    assert note not in fitted(daily("5,0", "5,0", header=f"time,Qty,{header}")).said


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("state", ["CA", "OK", "NY"]),
        ("units in stock", "405"),
        ("product,rating", ["jar,5", "jar,2", "jar,4"]),
    ],
)
def test_remarks_beside_time_and_class_do_not_stop_a_fit(fitted, header, cells):
    assert fitted(daily(*(f"web,{cell}" for cell in cells), header=f"time,class,{header}")).units == {"web": approx(1)}


def test_a_day_s_rate_from_a_few_hours_is_noted(fitted):
    assert "it covers 2 hours" in fitted("time | 2026-03-02 09:00 | 2026-03-02 09:10 | 2026-03-02 11:00").said


@pytest.mark.parametrize(("second", "unused"), [("cup", None), ("jar", "ignore")])
def test_the_setting_unused_is_written_only_if_something_is(fitted, second, unused):
    base = BILL + 'classes = [{ name = "all", shortage_cost = 9 }]'
    result = fitted(daily("jar", second, header="time,product"), base)
    assert result.system is not None
    assert result.to_dict()["system"].get("unused") == unused
