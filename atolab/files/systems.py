"""System files: TOML, JSON, workbooks, and TOML or JSON that points to tables."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from atolab import checks
from atolab.errors import InputError
from atolab.files.columns import DECIMALS
from atolab.files.documents import check_keys, read_document, write_document
from atolab.files.drafts import KEYS, PRODUCT_KEYS, SETTINGS, TARGET_SPELLINGS, Draft, Entry, system_to_dict
from atolab.files.formats import FIRST_FORMAT, check_format
from atolab.files.messages import located
from atolab.files.system_tables import with_tables
from atolab.files.system_workbooks import read_workbook, write_system_workbook
from atolab.files.table_sources import names_a_table, table_path, table_source
from atolab.files.tables import WORKBOOK_SUFFIXES
from atolab.files.text import PathLike, as_path
from atolab.model import System

LISTS = (*KEYS, "products")
"""The keys that hold a list of entries, or point to a table."""
_WHERE_QUANTITIES_GO = {
    "components": "the units of a component in a product go in that product's parts, under [[products]]",
    "classes": "the units of product in an order are called order_size",
    "products": "the units of each component go in parts, as in parts = { board = 1, drive = 2 }",
}


def load_system(path: PathLike, *, encoding: str | None = None, decimal: str | None = None) -> System:
    """Read a system from a .toml, .json or .xlsx file.

    `encoding` names the code page of text that is not Unicode. `decimal`, "point" or "comma", settles numbers such
    as `1,234` in tables. Raises `InputError`; notes come as `AtolabWarning`.
    """
    return read_draft(path, encoding=encoding, decimal=decimal).build()


def save_system(system: System, path: PathLike) -> None:
    """Write a .toml, .json or .xlsx file that `load_system` reads back as an equal system."""
    write_system_file(system_to_dict(system), path)


def system_from_dict(data: object, source: str, base_dir: PathLike = ".") -> System:
    """The system in the content of a system file. `source` starts each message; tables are found from `base_dir`."""
    return draft_from_dict(data, source, base_dir).build()


def read_draft(path: PathLike, *, encoding: str | None = None, decimal: str | None = None) -> Draft:
    """What a system file states, before its values are checked."""
    path = as_path(path)
    if decimal is not None:
        checks.choice(decimal, "decimal", DECIMALS)
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        return read_workbook(path, decimal)
    if path.suffix.lower() not in (".toml", ".json") and path.is_file():
        raise InputError(
            f"{path}: a system file's name ends in .toml, .json or .xlsx; CSV tables are named in a TOML file, "
            'as components = "components.csv" and classes = "classes.csv"'
        )
    return draft_from_dict(read_document(path, encoding=encoding), str(path), path.parent, encoding, decimal)


def draft_from_dict(
    data: object, source: str, base_dir: PathLike = ".", encoding: str | None = None, decimal: str | None = None
) -> Draft:
    """As `system_from_dict`, before the values are checked. What the file says of its own tables comes first."""
    with located(source):
        number = check_format(data.get("format", FIRST_FORMAT) if isinstance(data, Mapping) else FIRST_FORMAT, "system")
        top = check_keys(data, (*SETTINGS, *LISTS, "format", "encoding", "decimal"), tuple(KEYS))
        if "decimal" in top:
            checks.choice(top["decimal"], "decimal", DECIMALS)
        if top.get("products") in (None, "", []):
            top.pop("products", None)
        reading = top.get("encoding", encoding), top.get("decimal", decimal)
        tables = {
            kind: table_source(kind, top[kind], base_dir, *reading) for kind in LISTS if names_a_table(top.get(kind))
        }
    listed = {kind: _listed_entries(top[kind], kind, source) for kind in LISTS if kind in top and kind not in tables}
    entries = {kind: listed.get(kind, []) for kind in KEYS}
    draft = Draft(source, {key: top[key] for key in SETTINGS if key in top}, entries, listed.get("products", ()))
    return with_tables(draft, tables, number)


def table_files(data: Mapping[str, Any], base_dir: PathLike) -> list[Path]:
    """The tables that the content of a system file points to."""
    return [table_path(data[kind], base_dir) for kind in LISTS if data.get(kind) and names_a_table(data[kind])]


def write_system_file(content: Mapping[str, Any], path: PathLike) -> None:
    """Write the content of a system file, blanks included, in the form that the path's ending names."""
    suffix = as_path(path).suffix.lower()
    if suffix == ".xlsx":
        write_system_workbook(content, path)
    elif suffix in (".toml", ".json"):
        write_document(content, path)
    else:
        raise InputError(f"{path}: a system file's name must end in .toml, .json or .xlsx")


def _listed_entries(members: object, kind: str, source: str) -> list[Entry]:
    with located(source):
        if isinstance(members, Mapping):
            raise InputError(f"{kind} must be a list; in TOML, start each entry with [[{kind}]], in double brackets")
        given = checks.items(members, kind)
    entries = []
    for i, member in enumerate(given, 1):
        place = f"{source}, {kind} entry {i}"
        with located(place):
            for key in member if isinstance(member, Mapping) else ():
                if key == "quantity":
                    raise InputError(f"unknown key 'quantity'; {_WHERE_QUANTITIES_GO[kind]}")
                if (key != "name" and key in SETTINGS) or key == "products":
                    near = "; a class names its one product" if key == "products" and kind == "classes" else ""
                    raise InputError(
                        f"{key} belongs to the whole system; in TOML, put it above the first [[...]] line{near}"
                    )
            fields = _with_target(member) if kind == "classes" and isinstance(member, Mapping) else member
            entries.append(Entry(place, check_keys(fields, KEYS.get(kind, PRODUCT_KEYS))))
    return entries


def _with_target(fields: Mapping[str, Any]) -> dict[str, Any]:
    """A class's keys, with any other name for its target replaced."""
    given = [key for key in fields if str(key).replace(" ", "_") in ("target_fill_rate", *TARGET_SPELLINGS)]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each give the target_fill_rate; keep one")
    return {"target_fill_rate" if key in given else key: value for key, value in fields.items()}
