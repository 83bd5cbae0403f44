"""From a path to bytes, and from bytes to text."""

import codecs
import os
import re
import stat
from pathlib import Path

from atolab import checks
from atolab.errors import InputError
from atolab.files.messages import located, note, option

PathLike = str | os.PathLike[str]
MIB = 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")
# In Windows-1252, other code pages show as runs of accents, or as rare signs beside letters; so does stray UTF-8.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f\xa0]{4}|[À-ÿ]{3}|^[^A-Za-z\xa0]{2,}$|[°-»][À-ÿ][°-»]"
    r"|[\ufffdƒ†‡ˆ‰‹›˜¤¦¨¬¯¸¶Þþð]|[^\W\d][£¥³¹¼½¾¿±][^\W\d]|[Â-ß][\xa1-\xbf]|â€"
)
_SET_ENCODING = (
    f"save it as UTF-8, or name its encoding, such as cp1250 or shift_jis, with {option('encoding', 'NAME')}"
)


def as_path(path: object) -> Path:
    """The argument as a `Path`."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise InputError(f"a file's path is wanted, not {checks.shown(path)}")
    return Path(path)


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of an ordinary file that is not empty and holds at most `limit` bytes."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: is {'a folder, ' if stat.S_ISDIR(status.st_mode) else ''}not an ordinary file")
        if status.st_size > limit:
            raise InputError(f"{path}: the file is larger than the limit of {limit // MIB:,} MiB")
        data = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except UnicodeError:
        raise InputError(f"{str(path)!a} cannot be a file's name") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if not data:
        raise InputError(f"{path}: the file is empty")
    return data


def decode(data: bytes, source: object, encoding: str | None = None) -> str:
    """The bytes as text with `\\n` for every line ending. `source` names the file in messages.

    A byte-order mark or valid UTF-8 speaks for itself, so one `encoding` serves a mix of files. Other text is read
    in `encoding`; without it, as Windows-1252 with a note if it looks Western European, and otherwise not at all.
    """
    with located(source):
        if encoding is not None:
            _check_encoding(encoding)
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError("this is a workbook or an archive, not text; a workbook must be saved and named as .xlsx")
        codec = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _wide_codec(data)
        if codec is None and _CONTROL.search(data[:4096].replace(b"\x1b", b"").decode("latin-1")):
            raise InputError("this is not a text file")
        try:
            text = data.decode(codec or (encoding if encoding and data.isascii() else "utf-8"))
        except UnicodeError:
            text = _decode_as(data, codec or encoding) if codec or encoding else _western(data, source)
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            raise InputError(f"line {line} holds binary data; the file is damaged or is not text")
    return text


def _check_encoding(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"unknown encoding {checks.shown(encoding)}; examples are utf-8, cp1252, shift_jis") from None


def _wide_codec(data: bytes) -> str | None:
    """UTF-16 without a mark shows as zeros in every other byte."""
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_as(data: bytes, codec: str | None) -> str:
    try:
        return data.decode(str(codec))
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"line {line} is not valid {codec}; the file is damaged, or else {_SET_ENCODING}") from None


def _western(data: bytes, source: object) -> str:
    text = data.decode("cp1252", "replace")
    words = dict.fromkeys(re.findall("[A-Za-z]{0,20}[^\x00-\x7f][^\x00-\x40]{0,40}", text[:MIB]))
    doubtful = next((word for word in words if _NOT_WESTERN.search(word)), None)
    if doubtful or "\ufffd" in text:
        line = text.count("\n", 0, text.index(doubtful or "\ufffd")) + 1
        raise InputError(f"line {line} is not UTF-8, and its code page cannot be told; {_SET_ENCODING}")
    sample = f", which gives {next(iter(words))!r}" if words else ""
    note(f"{source}: not UTF-8, so read as Windows-1252{sample}; if that is wrong, {_SET_ENCODING}")
    return text
