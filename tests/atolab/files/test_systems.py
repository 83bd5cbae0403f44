"""System files in every form: what they mean, and how they are refused."""

import json
import os
import re
import subprocess
import sys
import zipfile
from datetime import datetime
from pathlib import Path

import openpyxl
import pytest

from atolab import (
    AtolabWarning,
    Component,
    CustomerClass,
    Distribution,
    InputError,
    System,
    UnstableError,
    example,
    example_names,
    example_text,
    ladder,
    load_system,
    save_system,
)
from atolab.files.drafts import system_to_dict
from atolab.files.systems import system_from_dict

pytestmark = pytest.mark.filterwarnings("error::atolab.AtolabWarning")

SAMPLES = Path(__file__).parents[2] / "samples"
TOML = (SAMPLES / "system.toml").read_text()
SAMPLE = System(
    [Component("board", 3.75, [7.5, 7.5, 9.25], 40), Component("case", 4, 2.5, None, Distribution("gamma", 0.5))],
    [
        CustomerClass("contract", 1.5, 1250.5),
        CustomerClass("web", 0.75, 30, Distribution("empirical", samples=[0.5, 1, 2.5])),
    ],
    name="Sample",
    time_unit="hour",
)
AWKWARD = System(
    [
        Component("=1+1", 0.1 + 0.2, [1.234, 2.345]),
        Component("007", 1e-7 / 3, 0, 3, Distribution("empirical", samples=[1 / k for k in range(1, 3000)])),
        Component('基板 "a", b', 1e22, [1e-05, 1000]),
    ],
    [
        CustomerClass("#N/A", 1 / 3, 1 / 7, Distribution("lognormal", 2)),
        CustomerClass("007", 2, 0, Distribution("empirical", samples=[4])),
    ],
    name="2026",
    time_unit="shift",
)


def with_components(folder, text, top="", **options):
    (folder / "parts.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    classes = '[[classes]]\nname = "a"\narrival_rate = 1\nshortage_cost = 9\n'
    (folder / "system.toml").write_text(f'{top}\ncomponents = "parts.csv"\n{classes}')
    return load_system(folder / "system.toml", **options)


def edited_workbook(folder, edit):
    book = openpyxl.load_workbook(SAMPLES / "system.xlsx")
    edit(book)
    book.save(folder / "system.xlsx")
    return folder / "system.xlsx"


@pytest.mark.parametrize("name", ["system.toml", "system.json", "system.xlsx", "tables.toml"])
def test_stored_samples(name):
    assert load_system(SAMPLES / name) == SAMPLE


@pytest.mark.parametrize("suffix", [".toml", ".json", ".xlsx"])
@pytest.mark.parametrize("system", [SAMPLE, AWKWARD, ladder(2, shortage="backorders"), ladder(200)])
def test_saving_loses_nothing(tmp_path, system, suffix):
    save_system(system, tmp_path / f"system{suffix}")
    assert load_system(tmp_path / f"system{suffix}") == system


def test_dictionaries_round_trip_and_find_tables():
    data = json.loads(json.dumps(system_to_dict(SAMPLE)))
    assert system_from_dict(data | {"classes": "classes.csv"}, "study", SAMPLES) == SAMPLE


def test_names_are_not_formulas_in_a_workbook(tmp_path):
    save_system(AWKWARD, tmp_path / "system.xlsx")
    cell = openpyxl.load_workbook(tmp_path / "system.xlsx")["components"]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_examples(tmp_path):
    for name in example_names():
        (tmp_path / "example.toml").write_text(example_text(name))
        assert load_system(tmp_path / "example.toml") == example(name)
    assert example("figure1") == System.from_rates([1, 1], [1, 1], [0.6] * 3, [120, 60, 30], name="Figure 1")
    assert example("backorders").backorders
    with pytest.raises(InputError, match="did you mean 'servers'"):
        example("server")


def test_loading_toml_imports_nothing_heavy():
    heavy = {"pandas", "openpyxl", "scipy", "numba"}
    code = f"import atolab, sys; atolab.load_system(sys.argv[1]); print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code, SAMPLES / "system.toml"], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 3\nnovelty = 1", "format 3, newer"),
        ("max_stock", "max_stok", "components entry 1: unknown key 'max_stok'; did you mean 'max_stock'"),
        ("mean_production_time", "leadtime", "entry 2: unknown key 'leadtime'; did you mean 'lead_time'"),
        ("cv = 0.5", "cv = 0.5\nproduction_rate = 1", "not both"),
        ("= 3.75", "= -1", "system.toml, components entry 1: component 'board': production_rate must be positive"),
        ("= 3.75", "= nan", "must be finite"),
        ("= 3.75", "= 3,75", "line 9.*decimal point"),
        ("= 3.75", '= ""', "production_rate is missing; fill it in, or give mean_production_time or lead_time"),
        ("= 0.25", "= 0", "mean_production_time must be positive"),
        ("9.25", "1", "must be convex"),
        ('"case"', '"board"', "duplicate name"),
        ("cv = 0.5", 'shortage = "backorders"', "put it above the first"),
    ],
)
def test_toml_mistakes(tmp_path, old, new, message):
    (tmp_path / "system.toml").write_text(TOML.replace(old, new))
    with pytest.raises(InputError, match=message):
        load_system(tmp_path / "system.toml")


def test_instability_keeps_its_type(tmp_path):
    (tmp_path / "system.toml").write_text(example_text("backorders").replace("0.7", "1.7"))
    with pytest.raises(UnstableError, match=r"system\.toml: the system is unstable"):
        load_system(tmp_path / "system.toml")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("s.json", b'{"name": "a", "name": "b"}', "'name' is given twice"),
        ("s.json", b"[" * 100_000, "nested"),
        ("s.json", b"[1]", "keys and values"),
        ("s.json", b'{"format": ' + b"1" * 5000 + b"}", "too many digits"),
        ("s.toml", b"a = " + b"[" * 100_000, "nested"),
        ("s.toml", b"a." * 100_000 + b"a = 1", "nested"),
        ("s.toml", b"", "empty"),
        ("s.toml", bytes(range(256)), "not a text file"),
        ("s.toml", b"PK\x03\x04", "workbook"),
        ("s.xlsx", b"name,rate", "not an .xlsx workbook"),
        ("s.csv", b"name,rate", "named in a TOML file"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_files_that_are_no_system(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_system(tmp_path / name)


def test_paths_that_are_no_file(tmp_path):
    with (tmp_path / "huge.toml").open("wb") as file:
        file.truncate(40 * 2**20)
    for path, message in [
        (tmp_path, "folder"),
        (tmp_path / "x.toml", "no such file"),
        (tmp_path / "huge.toml", "32 MiB"),
        (3, "path"),
    ]:
        with pytest.raises(InputError, match=message):
            load_system(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_documents(tmp_path, encoding):
    (tmp_path / "system.toml").write_bytes(TOML.replace("Sample", "Сервер").replace("\n", "\r\n").encode(encoding))
    assert load_system(tmp_path / "system.toml").name == "Сервер"


def test_western_code_page_is_read_with_a_note(tmp_path):
    with pytest.warns(AtolabWarning, match="Windows-1252.*Gehäuse"):
        system = with_components(tmp_path, "name;production_rate;holding_cost\nGehäuse;1,5;2,50 €".encode("cp1252"))
    assert system.components == (Component("Gehäuse", 1.5, 2.5),)


@pytest.mark.parametrize(
    ("name", "encoding"), [("Плата", "cp1251"), ("基板", "cp932"), ("댄덞껑 겼렌", "cp949"), ("Płyta", "cp1250")]
)
def test_other_code_pages_must_be_named(tmp_path, name, encoding):
    table = f"name,production_rate,holding_cost\n{name},1,2".encode(encoding)
    with pytest.raises(InputError, match=r"line 2 is not UTF-8.*--encoding"):
        with_components(tmp_path, table)
    assert with_components(tmp_path, table, encoding=encoding).component_names == (name,)
    assert with_components(tmp_path, table, f'encoding = "{encoding}"').component_names == (name,)


def test_the_decimal_mark_stated_in_the_file_comes_first(tmp_path):
    table = "name;production_rate;holding_cost\na;1,234;2"
    assert with_components(tmp_path, table, decimal="point").production_rates[0] == 1234
    assert with_components(tmp_path, table, 'decimal = "comma"', decimal="point").production_rates[0] == 1.234


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("name,production_rate,holding_cost,max stok\na,1,2,3", "did you mean 'max_stock'"),
        ("name,production_rate,holding cost (%)\na,1,2", "is a share"),
        ("name,production rate per day,holding cost per year\na,1,2", "different time units"),
        ("name,production_rate,holding_cost\na,1,2\nb,1,2\nTotal,2,4", "row 4.*row of totals"),
        (
            "Parts\n\nname,production_rate,holding_cost\na,1,2\n\nb,0,2",
            r"parts\.csv, row 6: component 'b': production_rate",
        ),
        ("name,production_rate,holding_cost\n" + "a,1,2\n" * 5001, "limit of 5,000 rows"),
    ],
    ids=lambda value: value[:40],
)
def test_table_mistakes(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        with_components(tmp_path, table)


def test_further_columns_are_noted(tmp_path):
    with pytest.warns(AtolabWarning) as notes:
        system = with_components(tmp_path, "Part,Mean Production Time,Holding-Cost ($),lead time,Supplier\na,4,2,9,x")
    assert system.components == (Component("a", 0.25, 2),)
    text = " ".join(str(note.message) for note in notes)
    assert "'lead time' is not used beside a rate" in text
    assert "'Supplier'" in text


@pytest.mark.parametrize(
    ("value", "number_format", "message"),
    [
        ("=1+2", "General", "formula with no stored value"),
        (datetime(2026, 3, 4), "d-mmm", "date or time"),
        (0.2, "0%", "percentage"),
        ("#DIV/0!", "General", "holds the error"),
        (True, "General", "'TRUE' is not a number"),
    ],
)
def test_workbook_cells_that_are_no_number(tmp_path, value, number_format, message):
    def edit(book):
        book["components"]["D2"] = value
        book["components"]["D2"].number_format = number_format

    with pytest.raises(InputError, match=f"sheet 'components', row 2, column 'max_stock': .*{message}"):
        load_system(edited_workbook(tmp_path, edit))


def test_workbook_as_people_edit_it(tmp_path):
    def edit(book):
        sheet = book["components"]
        sheet.title = "Our parts"
        sheet["B2"], sheet["A1"], sheet["D3"].number_format = " 3,75 ", "Component", "0.00"
        sheet.insert_rows(1, 2)
        sheet["A1"] = "Plant 4"
        book["settings"].delete_rows(1)
        book["settings"]["B3"] = "Lost Sales"

    assert load_system(edited_workbook(tmp_path, edit)) == SAMPLE


def test_a_formula_gives_its_stored_value(tmp_path):
    path = edited_workbook(tmp_path, lambda book: book["components"].cell(2, 4, "=4*10"))
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as new:
        for part in old.namelist():
            new.writestr(part, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>40</v>", old.read(part)))
    assert load_system(tmp_path / "saved.xlsx") == SAMPLE


def test_a_misspelt_setting_is_refused(tmp_path):
    with pytest.raises(InputError, match="did you mean 'shortage'"):
        load_system(edited_workbook(tmp_path, lambda book: book["settings"].append(["shortge", "backorders"])))


def test_a_workbook_that_unpacks_too_far(tmp_path):
    with zipfile.ZipFile(tmp_path / "system.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(20 * 2**20))
    with pytest.raises(InputError, match="unpacks to 20 MiB"):
        load_system(tmp_path / "system.xlsx")


def parts_workbook(tmp_path, rows, *merges):
    def edit(book):
        del book["components"]
        sheet = book.create_sheet("components")
        for row in (["name", "production_rate", "holding_cost", "max_stock", "remark"], *rows):
            sheet.append(row)
        for cells in merges:
            sheet.merge_cells(cells)
        del book["classes"]
        for name in {"samples"} & set(book.sheetnames):
            del book[name]
        book.create_sheet("classes").append(["name", "arrival_rate", "shortage_cost"])
        book["classes"].append(["web", 1, 9])

    with pytest.warns(AtolabWarning, match="remark"):
        return load_system(edited_workbook(tmp_path, edit))


def test_a_cell_merged_down_a_column_holds_for_each_of_its_rows(tmp_path):
    rows = [["a", 2, 1, 3], ["b", 4, 5], ["c", 2], ["d", 2, 1], ["e", 2, 1]]
    parts = parts_workbook(tmp_path, rows, "D2:D5", "C3:C4", "E2:F6").components
    assert [(part.holding_cost, part.max_stock) for part in parts] == [(1, 3), (5, 3), (5, 3), (1, 3), (1, None)]


def test_merges_that_only_make_rows_taller_add_no_rows(tmp_path):
    merges = [f"{column}{top}:{column}{top + 1}" for column in "ABCD" for top in (1, 3)]
    parts = parts_workbook(tmp_path, [[], ["a", 2, 1, 3], [], ["b", 4, 5]], *merges).components
    assert parts == (Component("a", 2, 1, 3), Component("b", 4, 5))


@pytest.mark.parametrize(
    ("merges", "message"),
    [
        (["C2:D2"], "row 2, column 'max_stock': .*merged with a cell of another column"),
        (["A2:A3", "B2:B3", "C2:C3", "D2:D3"], "row 3: every cell that is read is merged"),
    ],
)
def test_merges_with_two_meanings_are_refused(tmp_path, merges, message):
    def edit(book):
        book["components"]["K3"] = "a remark"
        book["components"].delete_cols(5, 3)
        for cells in merges:
            book["components"].merge_cells(cells)

    with pytest.raises(InputError, match=message):
        load_system(edited_workbook(tmp_path, edit))


def with_settings(tmp_path, *rows):
    def edit(book):
        del book["settings"]
        sheet = book.create_sheet("settings")
        for row in rows:
            sheet.append(row)

    return load_system(edited_workbook(tmp_path, edit))


@pytest.mark.parametrize("first", [["setting", "value", "remark"], ["format", 1]])
def test_a_remark_beside_a_blank_setting_is_no_value(tmp_path, first):
    with pytest.warns(AtolabWarning, match="row 2: time_unit is blank; ignored 'ask finance'"):
        assert with_settings(tmp_path, first, ["time_unit", None, "ask finance"]).time_unit == ""
    with pytest.raises(InputError, match="row 2: write shortage in one cell and backorders in the next"):
        with_settings(tmp_path, first, ["shortage", None, "Backorders"])


def test_values_may_stand_apart_from_their_settings(tmp_path):
    assert with_settings(tmp_path, ["setting", "meaning", "value"], ["time_unit", "of rates", "day"]).time_unit == "day"
    with pytest.warns(AtolabWarning, match="from 2 columns to the right"):
        assert with_settings(tmp_path, [None, "time_unit", None, "day", "a remark"]).time_unit == "day"


@pytest.mark.parametrize("header", ["product", "Product", "lead time", "lead_time", "order size"])
def test_a_column_that_the_first_release_ignored_changes_nothing(tmp_path, header):
    with pytest.warns(AtolabWarning, match=header):
        system = with_components(tmp_path, f"name,{header},production_rate,holding_cost\na,7,4,2")
    assert system == with_components(tmp_path, "name,production_rate,holding_cost\na,4,2")


@pytest.mark.skipif(os.name != "posix", reason="Windows cannot sync a folder")
def test_a_saved_file_is_on_the_disk_under_its_name(tmp_path, monkeypatch):
    path, synced = tmp_path / "system.toml", []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append((os.fstat(descriptor).st_ino, path.exists())))
    save_system(SAMPLE, path)
    assert synced == [(path.stat().st_ino, False), (tmp_path.stat().st_ino, True)]
