"""Naming a table's columns, keeping some of its rows, and what headers seem to mean."""

from dataclasses import replace

import pytest

from atolab import AtolabWarning, InputError
from atolab.files.headers import looks_like
from atolab.files.selection import Selection, require_matched
from atolab.files.tables import Layout, keys_from, read_table

LAYOUT = Layout(keys_from({"name": (), "quantity": ("qty",)}), "name and quantity", 100, roles=("name", "quantity"))
TEXT = "Stock list\nArt;Qty;Free;State;Site\nlid;1;5;Open;7.0\ncup;2;6;closed;8\npot;n/a;7;;7\n"


@pytest.fixture
def read(tmp_path):
    def read(columns=None, where=None, text=TEXT, layout=LAYOUT, selection=None):
        (tmp_path / "t.csv").write_text(text)
        return read_table(tmp_path / "t.csv", layout, selection=selection or Selection.parse(columns, where))

    return read


def test_named_columns_come_before_known_ones(read):
    table = read(["name=art", "quantity=Free", "ignore=Site"])
    assert (table.roles, table.ignored) == ({"name": "Art", "quantity": "Free"}, ["Qty", "State"])
    assert read({"name": "Art", "quantity": None}).roles == read(["name=Art", "ignore=Qty"]).roles == {"name": "Art"}
    assert read("name=Art", text="A title\nArt;Free\nlid;1\n").column("name").texts() == ["lid"]


@pytest.mark.parametrize(
    ("where", "names"),
    [
        (["state=OPEN"], ["lid"]),
        (["State=open", "State=closed"], ["lid", "cup"]),
        ({"State": ["open", None]}, ["lid", "pot"]),
        (["State!="], ["lid", "cup"]),
        ({"State!": "closed", "Site": 7}, ["lid", "pot"]),
        (["State=*e*", "Art!=l*"], ["cup"]),
    ],
)
def test_rows_are_kept(read, where, names):
    assert read("name=Art", where).column("name").texts() == names


def test_rows_that_are_left_out_cause_no_error_and_keep_the_numbering(read):
    assert read(where="Art!=pot").column("quantity").numbers().tolist() == [1, 2]
    with pytest.raises(InputError, match=r"row 5.*not a number"):
        read(where="Site=7").column("quantity").numbers()


def test_rows_are_completed_before_they_are_tested(read):
    table = read("name=Art", "State=closed", layout=replace(LAYOUT, defers_where=True))
    assert table.filled_down(table.rows > 0).selected().column("name").texts() == ["cup", "pot"]


@pytest.mark.parametrize(
    ("columns", "where", "message"),
    [
        ("quantty=Free", None, "did you mean 'quantity'"),
        ("name=Item", None, "no column 'Item'; the columns are 'Art', 'Qty'"),
        (["name=Art", "name=Free"], None, "given twice"),
        ("name", None, "write ROLE=HEADER"),
        (None, ["State=open", "Site=8"], "no row meets"),
    ],
)
def test_selections_that_are_refused(read, columns, where, message):
    with pytest.raises(InputError, match=message):
        read(columns, where)


def test_a_value_that_no_row_has_is_named(read):
    with pytest.warns(AtolabWarning, match="did you mean 'closed'"):
        read(where="State!=close")


def test_a_choice_must_suit_one_of_several_tables(read):
    selection = Selection.parse(["a.name=Art", "b.name=Item", "quantity=Free", "ignore=Nothing"])
    first = read(selection=selection.of("a", "ab"))
    second = read(selection=selection.of("b", "ab"), text="Item,Qty\nx,1\n")
    assert (first.roles, second.roles) == ({"name": "Art", "quantity": "Free"}, {"name": "Item", "quantity": "Qty"})
    with pytest.raises(InputError, match="ignore=Nothing"):
        require_matched([first.unmatched, second.unmatched])


def test_a_telling_header_is_never_lost_among_others(read):
    table = read(text="name," + ",".join("abcdefghij") + ",Units Sold\nx" + ",1" * 11)
    with pytest.warns(AtolabWarning, match="'Units Sold', 'a'.* and 2 more"):
        table.note_ignored()


@pytest.mark.parametrize(
    ("kind", "headers"),
    [
        (
            "quantity",
            "Order Lines/Quantity;Quantity (Items);Qty Ordered;product_uom_qty;Units Sold;Demand;Pcs;ORDERQTY",
        ),
        ("status", "Cancelled at;Financial Status;state;is_void;docstatus"),
        ("time", "InvoiceDate;created_at;ORDERDATE;date_order;Complete Timestamp;Created On"),
        ("product", "StockCode;Lineitem sku;Item Code (Items);PRODUCTCODE;order_line/product_id;Material"),
        (None, "UnitPrice;Country;Product Category;Quantity unit;Discount;Last update;Production line;Time zone"),
    ],
)
def test_what_headers_look_like(kind, headers):
    assert {header: looks_like(header) for header in headers.split(";")} == dict.fromkeys(headers.split(";"), kind)
