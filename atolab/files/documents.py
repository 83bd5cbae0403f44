"""TOML and JSON files as dictionaries, and the checks of their keys."""

import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

from atolab import checks
from atolab.errors import InputError
from atolab.files.messages import located
from atolab.files.text import MIB, PathLike, as_path, decode, read_bytes
from atolab.files.writing import atomic_write

MAX_DOCUMENT_BYTES = 32 * MIB
MAX_DEPTH = 20  # no format nests more than five deep

_SUFFIXES = (".toml", ".json")
# tomllib needs quadratic time and memory for a long dotted key.
_LONG_KEY = re.compile(r"""^[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){100}""", re.MULTILINE)


def read_document(path: PathLike, *, encoding: str | None = None) -> dict[str, Any]:
    """The content of a .toml or .json file. Repeated keys and deep nesting are refused."""
    path = as_path(path)
    data = read_bytes(path, MAX_DOCUMENT_BYTES)
    kind = path.suffix.lower()
    if kind not in _SUFFIXES:
        raise InputError(f"{path}: the file's name must end in .toml or .json")
    text = decode(data, path, encoding)
    with located(path):
        try:
            document = _parse(text, kind)
            _check_depth(document, MAX_DEPTH)
        except RecursionError:
            raise InputError(f"lists or tables are nested more than {MAX_DEPTH} deep") from None
        if not isinstance(document, dict):
            raise InputError(f"the file must hold keys and values in braces, not {checks.shown(document)}")
    return document


def write_document(document: Mapping[str, Any], path: PathLike) -> None:
    """Write a .toml or .json file."""
    kind = as_path(path).suffix.lower()
    if kind not in _SUFFIXES:
        raise InputError(f"{path}: the file's name must end in .toml or .json")
    with atomic_write(path) as file:
        file.write((_toml(document) if kind == ".toml" else _json(document) + "\n").encode())


def check_keys(data: object, known: Sequence[str], required: Sequence[str] = ()) -> dict[str, Any]:
    """A copy of a table of keys, all `known` and with all the `required`."""
    if not isinstance(data, Mapping):
        raise InputError(f"keys and values are wanted here, not {checks.shown(data)}")
    for key in data:
        if key not in known:
            raise InputError(f"unknown key {checks.shown(key)}; {checks.suggestion(key, known)}")
    for key in required:
        if key not in data:
            raise InputError(f"{key} is missing")
    return dict(data)


def _parse(text: str, kind: str) -> object:
    try:
        if kind == ".json":
            return json.loads(text, object_pairs_hook=_without_repeats)
        if _LONG_KEY.search(text):
            raise RecursionError
        return tomllib.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg} (at line {error.lineno}, column {error.colno})") from None
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1 if found else -1].strip()
        hint = "; numbers take a decimal point and no separators" if re.search(r"= *\d+,\d", line) else ""
        raise InputError(f"not valid TOML: {error}: {checks.shown(line)}{hint}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("a number has too many digits") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result:
            owner = f" for {checks.shown(result['name'])}" if isinstance(result.get("name"), str) else ""
            raise InputError(f"the key {checks.shown(key)} is given twice{owner}")
        result[key] = value
    return result


def _check_depth(value: object, room: int) -> None:
    if isinstance(value, dict | list):
        if not room:
            raise RecursionError
        for entry in value.values() if isinstance(value, dict) else value:
            _check_depth(entry, room - 1)


def _toml(document: Mapping[str, Any]) -> str:
    """Lists of tables are always written as `[[key]]` sections, which are the easiest to edit."""
    import tomli_w

    def line(pair: tuple[str, Any]) -> str:
        key, value = pair
        if not isinstance(value, dict):
            return tomli_w.dumps({key: value})
        return f"{key} = {{ {', '.join(line(inner).strip() for inner in value.items())} }}\n"

    lists = {k: v for k, v in document.items() if isinstance(v, list) and v and all(isinstance(e, dict) for e in v)}
    texts = {key: ["".join(map(line, entry.items())) for entry in entries] for key, entries in lists.items()}
    sections = (f"\n[[{key}]]\n{text}" for key in lists for text in texts[key])
    return tomli_w.dumps({key: value for key, value in document.items() if key not in lists}) + "".join(sections)


def _json(document: Mapping[str, Any]) -> str:
    """A line per key, and per row of a nested list."""

    def flat(value: object) -> str:
        return json.dumps(value, ensure_ascii=False, allow_nan=False)

    def rows(value: object) -> str:
        if isinstance(value, list) and value and isinstance(value[0], list | dict):
            return "[\n    " + ",\n    ".join(map(flat, value)) + "\n  ]"
        return flat(value)

    return "{\n" + ",\n".join(f"  {flat(key)}: {rows(value)}" for key, value in document.items()) + "\n}"
