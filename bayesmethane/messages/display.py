"""How a result shows itself in a notebook."""

from collections.abc import Sequence
from html import escape

import pandas as pd


def as_html(title: str, table: pd.DataFrame, warnings: Sequence[str], notes: Sequence[str]) -> str:
    """Warnings stand above the numbers, and notes are folded away below them."""
    parts = [f"<p><strong>{escape(title)}</strong></p>"]
    parts += [f"<p><strong>Warning:</strong> {escape(text)}</p>" for text in warnings]
    parts.append(table.to_html(float_format="{:.4g}".format, na_rep=""))
    if notes:
        items = "".join(f"<li>{escape(text)}</li>" for text in notes)
        parts.append(f"<details><summary>Notes</summary><ul>{items}</ul></details>")
    # The classes keep a notebook from reading a pair of dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
