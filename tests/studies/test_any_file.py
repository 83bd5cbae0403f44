"""Whatever is done to a file, each reader gives a valid object or an `InputError`."""

import io
import json
import shutil
import zipfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from atolab import InputError, Policy, System, load_system
from studies.fitting import Fit, fit
from studies.policy_files import load_policy

pytestmark = pytest.mark.filterwarnings("ignore::atolab.AtolabWarning", "error::RuntimeWarning")

SAMPLES = Path(__file__).parents[1] / "samples"
READERS = {
    **dict.fromkeys(["system.toml", "system.json", "system.xlsx", "tables.toml"], (load_system, System)),
    **dict.fromkeys(["components.csv", "classes.csv"], (lambda path: load_system(path.parent / "tables.toml"), System)),
    **dict.fromkeys(["products/system.toml", "products/system.json"], (load_system, System)),
    **dict.fromkeys(
        ["products/products.csv", "products/classes.csv"],
        (lambda path: load_system(path.parent / "tables.toml"), System),
    ),
    **dict.fromkeys(["cbr.json", "kbr.json", "lookup.csv", "lookup.npz"], (load_policy, Policy)),
    **dict.fromkeys(["products/lookup.csv", "products/lookup.npz"], (load_policy, Policy)),
    "orders.csv": (lambda path: fit(path, time_unit="hour"), Fit),
    "order_lines.csv": (lambda path: fit(path, time_unit="day", working_hours="Mon-Fri 8-16"), Fit),
    "lots.csv": (lambda path: fit(production=path, time_unit="day"), Fit),
    "purchases.csv": (lambda path: fit(purchases=path, time_unit="day"), Fit),
    "production.csv": (lambda path: fit(production=path, time_unit="hour"), Fit),
}
SEEDED = settings(
    max_examples=25, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
WORDS = [
    "",
    " ",
    "0",
    "-1",
    "1e308",
    "1e-320",
    "nan",
    "1,234",
    "1;2",
    "9" * 30,
    "٣",
    "12:30",
    "2026-03-04",
    "1:00:00",
    "46000",
]
PIECES = st.sampled_from([*WORDS, *",;\t\n\r\"'=[]{}:.\0"]).map(str.encode) | st.binary(max_size=3)
EDITS = st.lists(st.tuples(st.integers(0, 10**4), st.integers(0, 8), PIECES), min_size=1, max_size=3)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4) | st.sampled_from(WORDS),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["name", "cv", "x"]), inner),
    max_leaves=4,
)


def edited(data, edits):
    for position, length, piece in edits:
        start = position % (len(data) + 1)
        data = data[:start] + piece + data[start + length :]
    return data


def outcome(folder, name, data):
    """Whether the reader gave a valid object, or an error that names a file."""
    if not (folder / name).exists():
        shutil.copytree(SAMPLES, folder, dirs_exist_ok=True)
    (folder / name).write_bytes(data)
    read, kind = READERS[name]
    try:
        return isinstance(read(folder / name), kind)
    except InputError as error:
        return str(folder) in str(error) or str(error).startswith(("/", "the fitted system"))


@pytest.mark.parametrize("name", READERS)
@SEEDED
@given(edits=EDITS)
def test_edited_bytes(tmp_path, name, edits):
    assert outcome(tmp_path, name, edited((SAMPLES / name).read_bytes(), edits))


@pytest.mark.parametrize("name", ["system.xlsx", "lookup.npz"])
@SEEDED
@given(member=st.integers(0, 100), edits=EDITS)
def test_edits_inside_archives(tmp_path, name, member, edits):
    packed = io.BytesIO()
    with zipfile.ZipFile(SAMPLES / name) as old, zipfile.ZipFile(packed, "w") as new:
        for i, part in enumerate(names := old.namelist()):
            new.writestr(part, edited(old.read(part), edits if i == member % len(names) else []))
    assert outcome(tmp_path, name, packed.getvalue())


@pytest.mark.parametrize("name", [name for name in READERS if name.endswith(".csv")])
@SEEDED
@given(data=st.data())
def test_any_cells_in_a_column(tmp_path, name, data):
    header, *rows = (line.split(",") for line in (SAMPLES / name).read_text().splitlines())
    column = data.draw(st.integers(0, len(header) - 1))
    cells = data.draw(
        st.lists(st.sampled_from(WORDS) | st.floats().map(str) | st.datetimes().map(str), min_size=1, max_size=2)
    )
    for i, row in enumerate(rows):
        row[column] = f'"{cells[i % len(cells)]}"'
    assert outcome(tmp_path, name, "\n".join(map(",".join, [header, *rows])).encode())


@pytest.mark.parametrize("name", ["system.json", "products/system.json", "cbr.json", "kbr.json"])
@SEEDED
@given(data=st.data(), value=VALUES)
def test_any_value_under_a_key(tmp_path, name, data, value):
    document = json.loads((SAMPLES / name).read_text())
    entries = [entry for kind in ("components", "products", "classes") for entry in document.get(kind, ())]
    table = data.draw(st.sampled_from([document, *entries]))
    table[data.draw(st.sampled_from(list(table)))] = value
    assert outcome(tmp_path, name, json.dumps(document).encode())


def test_a_policy_file_is_told_by_its_ending():
    with pytest.raises(InputError, match=r"ends in \.json"):
        load_policy(SAMPLES / "system.toml")
