"""The user's names as plain, legible text: never read as mathematics, and in fonts that have their letters."""

import textwrap
import unicodedata
from collections.abc import Sequence
from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_LONGEST_NAME = 44


def short(name: str) -> str:
    """The name, with its middle left out if it is long: similar names mostly differ at an end."""
    if _columns(name) <= _LONGEST_NAME:
        return name
    keep = len(name) * (_LONGEST_NAME - 2) // _columns(name) // 2
    return f"{name[:keep].rstrip()}…{name[-keep:].lstrip()}"


def listed(names: Sequence[str], most: int = 3) -> str:
    """The first few names, and a count of the rest."""
    if len(names) <= most:
        return ", ".join(names)
    return f"{', '.join(names[: most - 1])} and {len(names) - most + 1} more"


def wrapped(words: str, width: int) -> str:
    """The words in lines no wider than about `width` Latin letters."""
    return "\n".join(
        textwrap.fill(line, max(1, width * len(line) // _columns(line)), break_on_hyphens=False)
        for line in words.splitlines()
        if line
    )


def set_plain(text: Text, words: str, width: int) -> None:
    """Make `text` show exactly these words, wrapped to the width."""
    text.set(text=wrapped(words, width), parse_math=False, usetex=False)
    while families := [family for letter in missing_letters(text) if (family := _family_with(letter))]:
        if families[0] in text.get_fontfamily():
            break
        text.set_fontfamily([*text.get_fontfamily(), families[0]])


def missing_letters(text: Text) -> list[str]:
    """The letters of a text that none of its fonts can draw."""
    letters = [letter for letter in dict.fromkeys(text.get_text()) if not letter.isascii()]
    for family in text.get_fontfamily() if letters else ():
        face = text.get_fontproperties().copy()
        face.set_family(family)
        font = font_manager.get_font(font_manager.findfont(face))
        letters = [letter for letter in letters if not font.get_char_index(ord(letter))]
    return [letter for letter in letters if unicodedata.category(letter) != "Cf"]


def _columns(words: str) -> int:
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in words)


@cache
def _family_with(letter: str) -> str | None:
    """An installed upright font that has the letter; a sans-serif one if possible."""
    upright = (font for font in font_manager.fontManager.ttflist if font.style == "normal" and font.weight == 400)
    for font in sorted(upright, key=lambda font: ("Sans" not in font.name, "Mono" in font.name, font.name)):
        try:
            if not font.name.startswith("Last Resort") and FT2Font(font.fname).get_char_index(ord(letter)):
                return font.name
        except (OSError, RuntimeError):  # the font was removed, or is a bitmap font
            continue
    return None
