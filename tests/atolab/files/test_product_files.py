"""Products and order sizes in every form of system file."""

import json
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest

from atolab import (
    AtolabWarning,
    Component,
    CustomerClass,
    InputError,
    Product,
    System,
    ladder,
    load_system,
    random_products,
    save_system,
)
from studies import fit

pytestmark = pytest.mark.filterwarnings("error::atolab.AtolabWarning")

SAMPLES = Path(__file__).parents[2] / "samples"
SAMPLE = System(
    [Component("board", 3.75, 7.5), Component("drive", 8, 2.5, 12)],
    [
        CustomerClass("contract", 1.5, 120.5, product="tower", order_size={1: 0.625, 2: 0.275, 10: 0.1}),
        CustomerClass("web", 0.75, 9, product="spare", order_size=2),
    ],
    name="Sample",
    time_unit="hour",
    products=[Product("tower", {"board": 1, "drive": 2}), Product("spare", {"drive": 1})],
)
AWKWARD = System(
    [Component("=1+1", 1, 1), Component('v1.2 "基板", b', 1, 1), Component("007", 1, 1)],
    [CustomerClass("a", 1, 1, order_size={1: 1e-05, 1000: 1 / 3, 10_000: 2 / 3 - 1e-05})],
    products=[Product("12", {"007": 1000, "=1+1": 1, 'v1.2 "基板", b': 3})],
)
SIZED = System([Component("part", 1, 1)], [CustomerClass("a", 1, 1, order_size=3)])
PARTS = "name,production_rate,holding_cost{}\nmotor,3,0.6{}\nbolt,6,0.01{}\n"
CLASSES = "name,arrival_rate,shortage_cost{}\nall,2,100{}\n"


def edited(folder, name, old, new):
    shutil.copytree(SAMPLES / "products", folder, dirs_exist_ok=True)
    text = (folder / name).read_text()
    assert old in text
    (folder / name).write_text(text.replace(old, new))
    return load_system(folder / (name if name.endswith(".toml") else "tables.toml"))


def with_columns(folder, parts=("", "", ""), classes=("", "")):
    """A system with no list of products, and a further column in either table."""
    (folder / "parts.csv").write_text(PARTS.format(*(cell and f",{cell}" for cell in parts)))
    (folder / "classes.csv").write_text(CLASSES.format(*(cell and f",{cell}" for cell in classes)))
    (folder / "system.toml").write_text('components = "parts.csv"\nclasses = "classes.csv"')
    return load_system(folder / "system.toml")


@pytest.mark.parametrize("name", ["system.toml", "system.json", "system.xlsx", "tables.toml"])
def test_stored_samples(name):
    assert load_system(SAMPLES / "products" / name) == SAMPLE


@pytest.mark.parametrize("suffix", [".toml", ".json", ".xlsx"])
@pytest.mark.parametrize("system", [SAMPLE, AWKWARD, SIZED, random_products(30, 20, seed=1, max_order_size=9)])
def test_saving_loses_nothing(tmp_path, system, suffix):
    save_system(system, tmp_path / f"system{suffix}")
    assert load_system(tmp_path / f"system{suffix}") == system


@pytest.mark.parametrize(("system", "number"), [(ladder(2), 1), (SIZED, 2), (SAMPLE, 2)])
def test_the_lowest_format_is_written(tmp_path, system, number):
    save_system(system, tmp_path / "system.json")
    content = json.loads((tmp_path / "system.json").read_text())
    assert (content["format"], "products" in content) == (number, bool(system.products))


def test_a_thousand_products_fit_in_a_file(tmp_path):
    system = random_products(50, 1000, seed=1, parts=3, max_order_size=10_000)
    save_system(system, tmp_path / "system.json")
    assert load_system(tmp_path / "system.json") == system


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("system.toml", "board = 1", "bord = 1", "products entry 1: .* no component 'bord'; did you mean 'board'"),
        ("system.toml", "board = 1,", "", "system.toml: no product takes the component 'board'"),
        ("system.toml", "drive = 2", "drive = 1.5", "entry 1: .* quantity of 'drive' must be a whole number"),
        ("system.toml", "drive = 2", "drive = 13", "entry 1: .* takes 13 units of 'drive', whose max_stock is 12"),
        ("system.toml", "{ drive = 1 }", '["drive"]', "entry 2: .* parts must give the quantity"),
        ("system.toml", "parts = { drive = 1 }", "", "entry 2: product 'spare': parts is missing"),
        ("system.toml", 'product = "spare"', 'product = "spar"', "no product 'spar'; did you mean 'spare'"),
        ("system.toml", 'product = "spare"', 'product = "tower"', "no class orders the product 'spare'"),
        ("system.toml", 'product = "spare"', "", "class 'web': product is missing"),
        ("system.toml", "10 = 0.1", "10 = 0.2", "classes entry 1: .* must add up to 1, not 1.1"),
        ("system.toml", "10 = 0.1", "ten = 0.1", "a size must be a whole number"),
        ("system.toml", "order_size = 2", "order_size = [1, 2]", "one number, or a share for each size"),
        ("system.toml", "order_size = 2", "quantity = 2", "are called order_size"),
        ("system.toml", "max_stock = 12", "quantity = 2", "go in that product's parts"),
        ("tables.toml", 'products = "products.csv"', "", "no product 'tower'; the system lists no products"),
        ("products.csv", "drive,2", "drive,0.5", "products.csv, from row 2: .* 'drive' must be a whole number"),
        ("products.csv", "drive,2", "board,2", "row 2: 'tower' has more than one line for each of its parts"),
        ("products.csv", "spare,drive", ",drive", "row 4, column 'product': the cell is empty"),
        ("products.csv", "spare,drive", "spare,disk", "products.csv, from row 4: .* no component 'disk'"),
        ("products.csv", "quantity", "amount", "no column 'quantity'"),
        ("classes.csv", "1: 0.625; 2: 0.275; 10: 0.1", "1; 1", "row 2, column 'order_size': give one size"),
        ("classes.csv", "2: 0.275", "1: 0.275", "each size once"),
        ("classes.csv", "10: 0.1", "10: 10%", "not a percentage"),
        ("classes.csv", "10: 0.1", "2.5: 0.1", "row 2: .* a size must be a whole number"),
        ("classes.csv", "order_size", "oder_size", "did you mean 'order_size'"),
        ("classes.csv", "order_size", "qty", "'qty' may give the units in an order"),
    ],
)
def test_mistakes(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=message):
        edited(tmp_path, name, old, new)


@pytest.mark.parametrize("header", ["Order size (units)", "Units per order", "order qty"])
def test_other_headers_for_order_sizes(tmp_path, header):
    with warnings.catch_warnings(action="ignore"):
        assert edited(tmp_path, "classes.csv", "order_size", header) == SAMPLE


def test_a_quantity_beside_the_components_is_their_number_in_the_product(tmp_path):
    with pytest.warns(AtolabWarning, match="'quantity' is taken as the units of each component"):
        system = with_columns(tmp_path, parts=("quantity", "1", "4"))
    assert system.parts.tolist() == [[1, 4]]
    assert system.loads.max() == pytest.approx(1 / 0.75)
    with pytest.raises(InputError, match=r"row 2.*not 0\. If the column means something else"):
        with_columns(tmp_path, parts=("quantity", "0", "350"))
    assert with_columns(tmp_path, parts=("quantity", "1", "1")) == with_columns(tmp_path)


def test_a_quantity_beside_the_classes_is_asked_about(tmp_path):
    with pytest.raises(InputError, match='order_size = "quantity"'):
        with_columns(tmp_path, classes=("quantity", "40"))
    with pytest.warns(AtolabWarning, match="ignored the column 'quantity'"):
        assert with_columns(tmp_path, classes=("quantity", "1")) == with_columns(tmp_path)


@pytest.mark.parametrize("header", ["product", "products", "quantity per day", "order qty per week"])
def test_without_products_other_columns_stay_remarks(tmp_path, header):
    with pytest.warns(AtolabWarning, match=f"ignored the column '{header}'"):
        system = with_columns(tmp_path, parts=(header, "pump", "pump"), classes=(header, "pump"))
    assert system == with_columns(tmp_path)


def test_a_sheet_of_prices_is_no_bill_of_materials(tmp_path):
    book = openpyxl.load_workbook(SAMPLES / "system.xlsx")
    sheet = book.create_sheet("Products")
    for row in [("product", "price"), ("tower", 900)]:
        sheet.append(row)
    book.save(tmp_path / "system.xlsx")
    with pytest.warns(AtolabWarning, match="sheet 'Products'"):
        assert load_system(tmp_path / "system.xlsx") == load_system(SAMPLES / "system.xlsx")


@pytest.mark.parametrize("base", ["tables.toml", "system.xlsx"])
def test_fitting_keeps_products_and_order_sizes(tmp_path, base):
    found = fit(SAMPLES / "orders.csv", system=SAMPLES / "products" / base, distribution="exponential")
    rates = [
        replace(new, arrival_rate=old.arrival_rate)
        for old, new in zip(SAMPLE.classes, found.system.classes, strict=True)
    ]
    assert found.system != SAMPLE == replace(found.system, classes=rates)
    found.save(tmp_path / "fitted.toml")
    assert load_system(tmp_path / "fitted.toml") == found.system
