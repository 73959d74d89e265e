"""Tables for the terminal."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from scuc_validation.wording import shown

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
