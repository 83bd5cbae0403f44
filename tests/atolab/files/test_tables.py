"""The table reader, and the writers whose output it reads."""

import errno
import os

import pandas as pd
import pytest

from atolab import InputError
from atolab.files.delimited import write_csv
from atolab.files.tables import Layout, keys_from, read_table
from atolab.files.workbooks import write_workbook
from atolab.files.writing import atomic_write, check_writable

LAYOUT = Layout(keys_from({"name": (), "unit_cost": ()}), "name and unit_cost", 100_000)


def read(folder, text, **options):
    (folder / "table.csv").write_bytes(text.encode())
    return read_table(folder / "table.csv", LAYOUT, **options)


def numbers(folder, cells, **options):
    text = "name\tunit_cost\n" + "".join(f"a\t{cell}\n" for cell in cells)
    return read(folder, text, **options).column("unit_cost").numbers().tolist()


@pytest.mark.parametrize(
    "text",
    [
        "name,unit_cost\na b,1.5\nc,1200\n",
        '\ufeff NAME ;Unit Cost\r\na b;1,5\r\n;\r\n"c" ;1.200\r\n\r\n',
        "Costs, by name\r\rname\tunitCost\t\ra b\xa0\t$1.50\t\rc\t$1,200\t",
        'sep=,\n,name,unit cost (EUR)\n0,a b,"1,5"\n1,="c",1 200\n\x1a',
    ],
)
def test_the_same_table_saved_in_many_ways(tmp_path, text):
    table = read(tmp_path, text)
    assert table.column("name").texts() == ["a b", "c"]
    assert table.column("unit_cost").numbers().tolist() == [1.5, 1200]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234", "2.5"], [1234, 2.5]),
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1.234", "0.125"], [1.234, 0.125]),
        (["1.234", "1.234.567,5 €"], [1234, 1234567.5]),
        (["1'234.5", "1\u202f234", "12,34,567"], [1234.5, 1234, 1234567]),
        (["1,5E-03", "−2", "(3)", "１２"], [0.0015, -2, -3, 12]),
        ([f"{k},5" for k in range(30_000)] * 2, [k + 0.5 for k in range(30_000)] * 2),
    ],
)
def test_the_column_settles_its_numbers(tmp_path, cells, values):
    assert numbers(tmp_path, cells) == values


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["7", "1,234"], "row 3, column 'unit_cost': '1,234' is ambiguous.*--decimal point.comma"),
        (["1.234"], "ambiguous"),
        ([f"{k}.000" for k in range(1, 300)], "ambiguous"),
        (["1.5", "2,5"], "row 3.*decimal comma"),
        (["$1", "€2"], "mixes the currencies"),
        (["5%"], "percentage"),
        (["1", ""], "row 3.*empty"),
        *(([cell], "not a number") for cell in ("nan", "1e999", "1_000", "10²", "1 2", "1,2,3", "5k", "-")),
    ],
)
def test_numbers_that_are_refused(tmp_path, cells, message):
    with pytest.raises(InputError, match=message):
        numbers(tmp_path, cells)


def test_a_point_is_decimal_between_commas_unless_the_user_says_otherwise(tmp_path):
    assert read(tmp_path, "name,unit_cost\na,1.234").column("unit_cost").numbers()[0] == 1.234
    assert numbers(tmp_path, ["1.234"], decimal="comma") == [1234]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,unit_cost\na,1,5\n", "row 2: has 3 fields"),
        ('name,unit_cost\n"a,1\nb,2\n', "quotation mark"),
        ("name,unit_cost,Unit Cost\na,1,2", "both give unit_cost"),
        ("a,1\nb,2", "no header row"),
        ("name,unit_cost\n,\n", "no rows"),
        ("name\n" * 2_000_000, "limit of 100,000 rows"),
    ],
    ids=lambda value: value[:20],
)
def test_tables_that_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_text_stays_text_and_comes_back(tmp_path, dtype):
    names = ["=1+1", "+x", "-x", "@x", "'=x", "'x", 'a "b" , c;d', '="x"', "Плата"]
    costs = [-k / 7 for k in range(len(names))]
    write_csv(
        pd.DataFrame({"name": pd.Series([*names, None], dtype=dtype), "unit_cost": [*costs, 1]}), tmp_path / "t.csv"
    )
    write_workbook({"t": [("name", "unit_cost"), *zip(names, costs, strict=True), (None, 1)]}, tmp_path / "t.xlsx")
    assert (tmp_path / "t.csv").read_bytes().startswith(b"\xef\xbb\xbfname,unit_cost\n'=1+1,")
    for name in ("t.csv", "t.xlsx"):
        table = read_table(tmp_path / name, LAYOUT)
        assert table.column("name").texts() == [*names, ""]
        assert table.column("unit_cost").numbers().tolist() == [*costs, 1]


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "out").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="out: cannot be written: No space"), atomic_write(tmp_path / "out") as file:
        file.write(b"new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_check_writable(tmp_path):
    check_writable(tmp_path / "out")
    assert not list(tmp_path.iterdir())
    for path, message in [(tmp_path, "is a folder"), (tmp_path / "absent" / "out", "does not exist")]:
        with pytest.raises(InputError, match=message):
            check_writable(path)
