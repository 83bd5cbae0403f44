"""How results show in a notebook."""

from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def as_html(table: "pd.DataFrame", lines: Iterable[str] = (), *, index: bool = False, header: bool = True) -> str:
    """Lines of text above a table. Names in either stay text: neither markup nor mathematics."""
    body = "".join(f"<p>{escape(line)}</p>" for line in lines) + table.to_html(index=index, header=header)
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
