"""Bills of materials as ERP systems and planners write them. All are invented, after the layouts of real exports."""

import itertools
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from atolab import Component, CustomerClass, Product, System, load_system, save_system
from atolab.files import bills
from atolab.files.systems import read_draft, write_system_file
from tests.atolab.files.plants import Plant

PARTS = "name,lead_time,holding_cost\nframe,5,2\nrim,3,1\nspoke,2,0.1\n"
CLASSES = "name,product,arrival_rate,shortage_cost\nroad,bike,1,50\ncircus,unicycle,0.2,30\n"
TAKES = {"bike": {"frame": 1, "rim": 2, "spoke": 72}, "unicycle": {"frame": 1, "rim": 1, "spoke": 36}}
HEAD = "product,component,quantity"
LINES = "bike,frame,1\nbike,wheel,2\nunicycle,frame,1\nunicycle,wheel,1\nwheel,rim,1\nwheel,spoke,36\n"
BILL = f"{HEAD}\n{LINES}"
LAYOUTS = {
    "a row per line": BILL,
    "other words": f"Parent Item,Item,Qty Per\n{LINES}",
    "part and sub-part": f"part,sub_part,quantity\n{LINES}",
    "a product as the part": f"Assembly,Product,Usage\n{LINES}",
    "where used": "Used in,Component,Qty\n" + LINES,
    "by the hundred": "Parent,Component,Qty per 100\n" + LINES.replace("\n", "00\n"),
    "beside the totals": f"{HEAD},Extended qty\n" + LINES.replace("\n", ",7\n"),
    "repeated lines": BILL.replace("spoke,36", "spoke,16\nwheel,spoke,20"),
    "a line for nothing": BILL + "bike,bell,0\n",
    "half a sub-assembly": BILL.replace("wheel,spoke,36", "wheel,bag,0.5\nbag,spoke,72"),
    "Odoo": """product_tmpl_id,product_qty,bom_line_ids/product_id,bom_line_ids/product_qty
bike,1,frame,1\n,,wheel,2\nunicycle,2,frame,2\n,,wheel,2\nwheel,10,rim,10\n,,spoke,360\n,,,\n""",
    "Odoo's labels": """Product,Quantity,Unit of Measure,BoM Lines/Component,BoM Lines/Quantity
bike,1,Units,frame,1\n,,,wheel,2\nunicycle,2,Units,frame,2\n,,,wheel,2\nwheel,10,Units,rim,10\n,,,spoke,360\n""",
    "ERPNext": """ID,Item,Quantity,Is Active,Item Code (Items),Item Name (Items),Qty (Items),UOM (Items)
BOM-1,bike,1,1,frame,Frame,1,Nos\n,,,,wheel,Wheel,2,Nos\nBOM-2,unicycle,4,1,frame,Frame,4,Nos\n,,,,wheel,Wheel,4,Nos
BOM-3,wheel,1,1,rim,Rim,1,Nos\n,,,,spoke,Spoke,36,Nos\n""",
    "a base quantity": """Material,Base quantity,Component,Quantity
bike,1,frame,1\nbike,1,wheel,2\nunicycle,1,frame,1\nunicycle,1,wheel,1\nwheel,100,rim,100\nwheel,,spoke,3600\n""",
    "top items and dates": """BillOfMaterialsID,ProductAssemblyID,ComponentID,StartDate,EndDate,BOMLevel,PerAssemblyQty
1,,bike,2010-05-26,,0,1\n2,NULL,unicycle,2010-05-26,NULL,0,1\n3,bike,frame,2010-05-26,,1,1\n4,bike,wheel,2010-05-26,,1,2
5,unicycle,frame,2010-05-26,9999-12-31,1,1\n6,unicycle,wheel,2010-05-26,1900-01-01,1,1\n7,wheel,rim,2010-05-26,,2,1
8,wheel,spoke,2010-03-04,2010-05-25,2,32\n9,wheel,spoke,2010-05-26,,3,36\n10,wheel,hub,2999-01-01,,2,1\n""",
    "capitals": "ASSEMBLYID,COMPONENTID,QTY,ENDDATE\nwheel,hub,1,31.01.2020\n" + LINES.replace("\n", ",00.00.0000\n"),
    "top items without levels": f"{HEAD}\n,bike,1\n,unicycle,1\n{LINES}",
    "operations": """Operation,Item,Type,Quantity\nBuild,bike,end,1\nBuild,frame,start,-1\nBuild,wheel,start,-2
Fit,frame,start,-1\nFit,wheel,start,-1\nPack,unicycle,end,1\nLace,wheel,end,2\nLace,rim,start,-2\nLace,spoke,start,-72\n""",
    "all consumed": BILL.replace(",1\n", ",-1\n").replace(",2", ",-2").replace(",36", ",-36"),
    "indented": """Level,Part number,Qty per\n0,bike,\n1,frame,1\n1,wheel,2\n2,rim,1\n2,spoke,36
0,unicycle,1\n1,frame,1\n1,wheel,1\n2,rim,1\n2,spoke,36\n""",
    "an outline": """Level,Part,Qty per\n1,bike,1\n1.1,frame,1\n1.2,wheel,2\n1.2.1,rim,1\n1.2.2,spoke,36
2,unicycle,1\n2.1,frame,1\n2.2,wheel,1\n""",
    "indented beside its product": """Material,Level,Component,Qty per\nbike,.1,frame,1\nbike,.1,wheel,2\nbike,..2,rim,1
bike,..2,spoke,36\nunicycle,.1,frame,1\nunicycle,.1,wheel,1\nunicycle,..2,rim,1\nunicycle,..2,spoke,36\n""",
    "a matrix": "Part,Supplier,Unit cost,BIKE,Unicycle\nframe,Acme,80,1,x\nrim,Acme,9,2,1\nspoke,Bolt,1,72,36\n",
    "a matrix of levels": ",bike,unicycle,wheel\nframe,1,1,-\nwheel,2,1,\nrim,,0,1\nspoke,,,36\n",
    "a matrix on its side": "Model,frame,rim,spoke\nbike,1,2,72\nunicycle,1,1,36\n",
}
SAP = (
    "Explosion level,Item number,Component number,Comp. Qty (CUn)\n.1,0010,frame,1\n.1,0020,wheel,2\n..2,0010,rim,{}\n"
)
SAP += "..2,0020,spoke,{}\n"
ONE_CLASS = CLASSES.partition("circus")[0]


@pytest.fixture
def plant(tmp_path):
    return Plant(tmp_path).write(components=PARTS, classes=CLASSES, products=BILL)


def takes(system):
    return {product.name: dict(product.parts) for product in system.products}


def with_column(header, *cells, bill=BILL):
    rows = bill.splitlines()
    return "".join(f"{row},{cell}\n" for row, cell in zip(rows, (header, *cells), strict=True))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(plant, layout):
    assert takes(plant.load(products=LAYOUTS[layout])) == TAKES


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_in_a_sheet_below_a_title(plant, layout):
    def typed(cell):
        for kind in (float, datetime.fromisoformat):
            try:
                return kind(cell)
            except ValueError:
                pass
        return cell or None

    book = openpyxl.Workbook()
    for row in ["Bill of materials", "", *LAYOUTS[layout].splitlines()]:
        book.active.append([None, *map(typed, row.split(","))])
    book.create_sheet("notes")
    book.save(plant.folder / "bill.xlsx")
    assert takes(plant.load(products={"file": "bill.xlsx", "sheet": "Sheet"})) == TAKES


def test_notes_say_which_column_played_which_part(plant):
    plant.load(products=LAYOUTS["Odoo"])
    for role in ("'product_tmpl_id' as product", "'product_qty' as product_quantity", "_id' as component"):
        assert role in plant.notes
    plant.load(products=BILL)
    assert plant.notes == ""


@pytest.mark.parametrize(("quantities", "answer"), [((1, 36), 0), ((2, 72), 1)])
def test_an_indented_list_is_asked_whether_it_is_multiplied_out(plant, quantities, answer):
    system = plant.follow("there are 2 of 'wheel'", answer, products=SAP.format(*quantities), classes=ONE_CLASS)
    assert takes(system) == {"bike": TAKES["bike"]}
    assert "taken as that of 'bike'" in plant.notes


def test_levels_are_no_sign_of_a_decimal_point(plant):
    plant.refuses("'1.200' is ambiguous", products=SAP.format(1, "1.200").replace(",", ";"), classes=ONE_CLASS)


def test_one_table_may_serve_for_components_and_products(plant):
    table = "Product,Part,Qty,Lead time,Holding cost\n"
    table += "".join(f"{name},{part},{units},3,1\n" for name in TAKES for part, units in TAKES[name].items())
    plant.write(components=table, products={"file": "components.csv"})
    assert takes(plant.follow("duplicate name: 'frame'")) == TAKES
    plant.refuses("'Qty' may give the units in a product", products={"file": "products.csv"})


def test_leaving_a_row_out_of_an_indented_list_leaves_out_all_below_it(plant):
    plant.write(products=SAP.format(1, 36), classes=ONE_CLASS, unused="ignore")
    assert takes(plant.load(products={"where_not": {"Component number": "wheel"}})) == {"bike": {"frame": 1}}


def test_a_mere_list_of_parts_is_the_one_product(plant):
    parts = "Part,Qty\nframe,1\nrim,2\nspoke,72\n"
    plant.refuses("no column 'product'", products=parts)
    assert takes(plant.load(classes=ONE_CLASS)) == {"bike": TAKES["bike"]}


def test_random_bills_against_matrix_algebra(plant):
    rng = np.random.default_rng(1)
    for _ in range(20):
        direct = np.triu(rng.integers(0, 3, (12, 12)), 1)
        direct[:8, -1], direct[8:] = 1, 0
        total = np.linalg.inv(np.eye(12) - direct).round()
        lines = [f"n{i},n{k},{direct[i, k]}\n" for i, k in rng.permutation(np.argwhere(direct))]
        system = plant.load(
            products=f"{HEAD}\n" + "".join(lines),
            components=[{"name": f"n{k}", "lead_time": 1, "holding_cost": 1} for k in range(8, 12)],
            classes=[{"name": f"c{i}", "product": f"n{i}", "arrival_rate": 1, "shortage_cost": 1} for i in (1, 4)],
            unused="ignore",
        )
        assert takes(system) == {f"n{i}": {f"n{k}": total[i, k] for k in range(8, 12) if total[i, k]} for i in (1, 4)}


def test_sub_assemblies_and_spare_parts_may_be_sold(plant):
    system = plant.load(classes=CLASSES + "shop,wheel,1,5\nrepairs,spoke,3,1\n")
    assert takes(system) == TAKES | {"wheel": {"rim": 1, "spoke": 36}, "spoke": {"spoke": 1}}


def test_a_stocked_sub_assembly_is_not_multiplied_out(plant):
    system = plant.load(
        components="name,lead_time,holding_cost\nframe,5,2\nwheel,3,1\n",
        classes=ONE_CLASS + "circus,unicycle,1,5\nshop,wheel,1,5\n",
        products=BILL + "rim,steel,1\n",
    )
    assert takes(system) == {
        "bike": {"frame": 1, "wheel": 2},
        "unicycle": {"frame": 1, "wheel": 1},
        "wheel": {"wheel": 1},
    }
    assert "'wheel' stand among the components" in plant.notes


@pytest.mark.parametrize("suffix", [".toml", ".xlsx"])
def test_a_product_may_have_the_name_of_a_component_that_it_does_not_take(tmp_path, suffix):
    system = System(
        [Component("part", 1, 1), Component("quantity", 1, 1)],
        [CustomerClass("a", 1, 1, product="part"), CustomerClass("b", 1, 1, product="product")],
        products=[Product("part", {"quantity": 2}), Product("product", {"part": 1})],
    )
    save_system(system, tmp_path / f"system{suffix}")
    assert load_system(tmp_path / f"system{suffix}") == system


def test_listed_products_have_levels_too(plant):
    listed = [{"name": "bike", "parts": {"frame": 1, "wheel": 2}}, {"name": "wheel", "parts": {"rim": 1, "spoke": 36}}]
    system = plant.load(products=listed, classes="name,arrival_rate,shortage_cost\nall,1,50\n")
    assert takes(system) == {"bike": TAKES["bike"]}


@pytest.mark.parametrize(
    ("bill", "message"),
    [
        (BILL + "wheel,bike,1\n", "cycle: '(bike|wheel)' takes '(bike|wheel)', which takes"),
        (BILL + "wheel,wheel,1\n", "cycle: 'wheel' takes 'wheel'"),
        (BILL + "".join(f"a{i},a{(i + 1) % 50},1\n" for i in range(50)), r"cycle: .{50,300}others in turn"),
        (BILL + "wheel,hub,1\nbike,bell,1\n", "no component 'bell', nor 'hub'"),
        (BILL.replace("frame", "1").replace("rim", "2").replace("spoke", "3"), "None of the parts is among"),
        (BILL.replace("36", "6000"), "'bike' takes 12,000 units of 'spoke' in all, and the limit is 10,000"),
        (BILL.replace("36", "36.00031"), "no smaller unit makes its quantities whole"),
        (BILL.replace("36", ""), "row 7, column 'quantity': the cell is empty"),
        (BILL.replace("bike,frame", "Bike.,frame"), "'Bike.' is also written 'bike'"),
        (LAYOUTS["an outline"].replace("1,bike", "1,racer"), "there is no product 'bike'"),
        (BILL + "Total,,42\n", "row of totals"),
        (f"{HEAD}\nbike,frame,1\nbike,wheel,2\n,rim,1\n", "row 4, column 'product': the cell is empty"),
        (LAYOUTS["indented"].replace("1,frame,1\n1,wheel,2\n", "", 1), "row 3: no row above it is one level higher"),
        (LAYOUTS["indented"][:-3] + "32\n", "'wheel' has a second list of parts"),
        (LAYOUTS["Odoo"].replace("wheel,10", "wheel,0"), "the products that the lines make must be a positive"),
        (LAYOUTS["operations"] + "Lace,scrap,end,1\n", "'Lace' makes both 'wheel' and 'scrap'"),
        (LAYOUTS["a matrix"].replace(",72,", ",many,"), "row 4, column 'BIKE': 'many' is not a number"),
        (with_column("Qty", 1, 2, 1, 1, 1, 32), "'quantity', 'Qty' could each give the quantity, and they differ"),
        (with_column("Scrap %", 0, 0, 0, 0, 0, 5), "'Scrap %' is not applied"),
        (with_column("inherited", *["False"] * 5, "True"), "variants would lack these parts"),
        (with_column("Gross qty", 1, 2, 1, 1, 2, 72), "'quantity', 'Gross qty' could each give"),
        (with_column("Phase-out date", *[""] * 5, "2020-01-01"), "'Phase-out date' may say when a line holds"),
    ],
    ids=lambda value: value[-25:],
)
def test_mistakes(plant, bill, message):
    plant.refuses(message, products=bill)


@pytest.mark.parametrize(
    ("bill", "question"),
    [
        (with_column("Status", *["active"] * 6) + "wheel,spoke,32,obsolete\n", "'Status' holds 'active', 'obsolete'"),
        (with_column("Version", *[2] * 6) + "wheel,hub,1,1\n", "'Version' holds '2', '1'"),
        (LAYOUTS["ERPNext"] + "BOM-4,wheel,1,0,rim,Rim,1,Nos\n,,,,spoke,Spoke,32,Nos\n", "'Is Active' holds"),
        (LAYOUTS["Odoo"] + "wheel,1,rim,1\n,,spoke,32\n", "'wheel' has a second list of parts, from row 9"),
        (BILL + "wheel,rim,1\nwheel,spoke,36\n", "'wheel' has more than one line for each of its parts"),
        (BILL + "wheel,offcut,-2\n", "'offcut' is negative"),
        (with_column("Valid to", *[""] * 6) + "wheel,hub,1,03/04/2020\n", None),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_advice_gives_the_right_answer(plant, bill, question):
    assert takes(plant.follow(question, products=bill) if question else plant.load(products=bill)) == TAKES


@pytest.mark.parametrize(
    ("layout", "header"), [("Odoo", "product_tmpl_id"), ("indented", "Level"), ("a matrix", "Part")]
)
def test_a_row_of_totals_can_be_left_out(plant, layout, header):
    plant.write(products=LAYOUTS[layout] + "Total,,42\n")
    assert takes(plant.load(products={"where_not": {header: "Total"}})) == TAKES


@pytest.mark.filterwarnings("ignore::atolab.AtolabWarning")
def test_the_stored_sample():
    system = load_system(Path(__file__).parents[2] / "samples" / "exports" / "system.toml")
    assert takes(system) == {"bike": {"frame": 1, "spoke": 72, "paint (1/4)": 1}}
    assert [(part.lead_time, part.unit_cost) for part in system.components] == [(21, 80), (7, 0.25), (14, 3)]


def test_lists_may_add_up(plant):
    plant.write(products=BILL + "wheel,rim,1\nwheel,spoke,4\n")
    assert takes(plant.load(products={"repeated": "add"}))["unicycle"] == {"frame": 1, "rim": 2, "spoke": 40}


def test_the_day_decides_which_lines_hold(plant):
    bill = with_column("Valid from,Valid to", *[","] * 5, "04/03/2026,") + "wheel,spoke,32,,04/03/2026\n"
    plant.write(products=bill).write(products={"as_of": "2026-03-10"})
    assert takes(plant.follow("depends on the order of day")) == TAKES
    spokes = [takes(plant.load(products={"as_of": f"2026-03-0{day}"}))["unicycle"]["spoke"] for day in (3, 4, 5)]
    assert spokes == [32, 36, 36]
    assert "left out 1 line not in force on 2026-03-05" in plant.notes


def test_columns_with_any_header_can_be_named(plant):
    plant.refuses("found no header|no column", products=f"Oben,Unten,Wieviel\n{LINES}")
    columns = {"product": "Oben", "component": "Unten", "quantity": "Wieviel"}
    assert takes(plant.load(products={"columns": columns})) == TAKES


@pytest.mark.parametrize(("amounts", "units"), [((0.25, 0.125), (2, 1, 8)), ((0.6667, 0.3333), (2, 1, 3))])
def test_the_remedy_for_a_fraction_keeps_load_and_cost(plant, amounts, units):
    message = plant.refuses(
        "quantity of 'paint' must be a whole number",
        components="name,lead_time,production_rate,holding_cost,max_stock\npaint,,0.5,6,10\n",
        products=f"{HEAD}\nbike,paint,{amounts[0]}\nunicycle,paint,{amounts[1]}\n",
    )
    assert f"subunits = {{ paint = {units[2]} }}" in message
    system = plant.load(components={"subunits": {"paint": units[2]}})
    assert system.components == (Component(f"paint (1/{units[2]})", 0.5 * units[2], 6 / units[2], 10 * units[2]),)
    assert system.parts.tolist() == [[units[0]], [units[1]]]
    assert system.loads[0] == pytest.approx((amounts[0] + 0.2 * amounts[1]) / 0.5, rel=1e-3)


def test_a_part_has_one_unit_of_measure(plant):
    parts = "name,lead_time,holding_cost,UoM\nframe,5,2,pcs\nrim,3,1,EA\nspoke,2,1.2,dozen\n"
    plant.write(components=parts, products=with_column("Unit", *["each"] * 6))
    plant.refuses(r"'spoke' in dozen and in each.*components = .*unit_sizes = \{ dozen = N \}")
    system = plant.load(components={"unit_sizes": {"dozen": 12}})
    assert (takes(system), system.components[2].holding_cost) == (TAKES, pytest.approx(0.1))
    plant.refuses("'rim' in EA and in pair", products=with_column("Unit", *["each"] * 6) + "bike,rim,1,pair\n")
    assert takes(plant.load(products={"unit_sizes": {"pair": 2}}))["bike"]["rim"] == 4


def test_what_is_unused_is_an_error_until_a_setting_leaves_it_out(plant):
    complete = plant.load()
    plant.refuses("no class orders the product 'tandem'.*unused = \"ignore\"", products=BILL + "tandem,saddle,2\n")
    plant.refuses("no product takes the component 'bell'", products=BILL, components=PARTS + "bell,1,1\n")
    assert plant.load(products=BILL + "tandem,saddle,2\n", components=PARTS + "bell,,\n", unused="ignore") == complete
    assert "'tandem'; left out" in plant.notes
    assert "'bell'; left out" in plant.notes


@pytest.mark.filterwarnings("ignore::atolab.AtolabWarning")
@pytest.mark.parametrize("suffix", [".toml", ".xlsx"])
def test_a_draft_is_saved_with_its_levels_and_settings(plant, suffix):
    plant.write(products=BILL + "tandem,wheel,2\nbike,paint,0.5\n", components=PARTS + "paint,1,4\n", unused="ignore")
    system = plant.load(components={"subunits": {"paint": 2}})
    write_system_file(plant.content, plant.folder / "tables.json")
    write_system_file(read_draft(plant.folder / "tables.json").to_dict(), plant.folder / f"saved{suffix}")
    assert load_system(plant.folder / f"saved{suffix}") == system


def test_deep_and_exploding_bills(plant, monkeypatch):
    def chain(quantity):
        names = ["wheel", *(f"level {i}" for i in range(3000)), "spoke"]
        lines = "".join(f"{above},{below},{quantity}\n" for above, below in itertools.pairwise(names))
        return BILL.replace("wheel,spoke,36\n", lines)

    assert takes(plant.load(products=chain(1)))["bike"]["spoke"] == 2
    plant.refuses("countless units of 'spoke'", products=chain(2))
    plant.refuses("no smaller unit", products=chain(0.5))
    monkeypatch.setattr(bills, "MAX_STEPS", 1000)
    plant.refuses("more than the limit of 1,000 steps", products=chain(1))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"colums": {}}, "products: unknown key 'colums'; did you mean 'columns'"),
        ({"columns": {"parent": "product"}}, "no column has the role 'parent'"),
        ({"columns": {"product": "Assembly"}}, "there is no column 'Assembly'"),
        ({"where": {"product": "tricycle"}}, "no row meets the condition"),
        ({"sheet": "bom"}, "sheet goes with a workbook only"),
        ({"as_of": "soon"}, "as_of must be a date"),
        ({"repeated": "cheapest"}, "choose from add, first"),
        ({"unit_sizes": {"kg": 0.5}}, "must be a whole number"),
    ],
)
def test_wrong_settings(plant, settings, message):
    plant.refuses(message, products=settings)


@pytest.mark.parametrize(("answer", "spokes"), [(0, 36), (1, 68)])
def test_a_later_line_replaces_an_earlier_one_or_adds_to_it(plant, answer, spokes):
    bill = with_column("Valid from", *["2020-01-01"] * 5, "2021-06-01") + "wheel,spoke,32,2020-01-01\n"
    assert takes(plant.follow("different dates", answer, products=bill))["unicycle"]["spoke"] == spokes


@pytest.mark.parametrize(
    ("header", "live", "dead"), [("Obsolete", "N", "Y"), ("Is Active", "1", "0"), ("Status", "Released", "Draft")]
)
def test_the_status_that_is_advised_is_the_one_that_counts(plant, header, live, dead):
    bill = f"{HEAD},{header}\nbike,bell,1,{dead}\n" + LINES.replace("\n", f",{live}\n")
    assert takes(plant.follow("only some of these rows", products=bill)) == TAKES


@pytest.mark.parametrize("lines", ["1,frame,1\n2,rim,2\n3,spoke,72", "1,frame,1\n2,wheel,2\n2.1,rim,1\n2.2,spoke,36"])
def test_the_item_numbers_of_a_drawing_are_no_products(plant, lines):
    classes = "name,product,arrival_rate,shortage_cost\nroad,bike,1,50\n"
    system = plant.load(products=f"ITEM NO.,PART NUMBER,QTY PER\n{lines}\n", classes=classes)
    assert takes(system) == {"bike": TAKES["bike"]}


@pytest.mark.parametrize("header", ["Per", "Per series"])
def test_a_quantity_may_be_for_many_parents(plant, header):
    bill = f"{HEAD},{header}\n" + LINES.replace("\n", "00,100\n")
    plant.write(products=bill).write(products={"columns": {"quantity": "quantity"}})
    assert takes(plant.follow("how many parents a quantity is for")) == TAKES


def test_a_line_of_another_type_is_asked_about(plant):
    bill = f"{HEAD},Line type\n" + LINES.replace("\n", ",Item\n") + "bike,rim,1,By-product\n"
    assert takes(plant.follow("has 'By-product'", products=bill)) == TAKES


@pytest.mark.parametrize(
    ("header", "usual", "odd"), [("Usage probability", "100", "60"), ("Fixed Qty", "", "X"), ("DNP", "", "DNP")]
)
def test_a_line_that_does_not_always_count_is_asked_about(plant, header, usual, odd):
    bill = f"{HEAD},{header}\n" + LINES.replace("\n", f",{usual}\n")
    assert takes(plant.load(products=bill)) == TAKES
    plant.refuses(f"'{header}' is not applied", products=f"{bill}bike,rim,1,{odd}\n")


def test_parts_side_by_side_are_refused_by_name(plant):
    plant.refuses("side by side", products="Product,Part 1,Qty 1,Part 2,Qty 2\nbike,frame,1,rim,2\n")
