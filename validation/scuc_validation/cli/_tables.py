"""Tables for the terminal."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from scuc_pyomo._text import printable

_NEVER_FOLDED = 10_000


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], labels: int = 1) -> None:
    """Print rows whose first `labels` columns are text. No figure is ever cut short."""
    from rich import box, console, table, text

    grid = table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, name in enumerate(header):
        grid.add_column(text.Text(shown(name)), justify="left" if position < labels else "right")
    for row in rows:
        grid.add_row(*(text.Text(shown(value)) for value in row))
    console.Console(file=sys.stdout, width=_NEVER_FOLDED).print(grid)


def shown(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.1f}" if abs(value) >= 100 else f"{value:.3g}"
    return printable(str(value))
