"""One HTML file that needs nothing else. All text is escaped, and the page may run no script."""

import base64
import io
import os
import warnings
from collections.abc import Iterable
from html import escape
from numbers import Real

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from scuc_pyomo.formats.files import atomic_file
from scuc_pyomo.text import printable

_ROWS_SHOWN = 200

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2329; background: #fff;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.5rem; border-left: .4rem solid #8b939c; padding-left: .7rem }
h1.good { border-color: #009e73 } h1.bad { border-color: #c8321e }
h2 { font-size: 1.1rem; margin-top: 2rem }
img { width: 100%; margin-top: 1.2rem }
.alert { background: #fdecea; border-radius: .3rem; padding: .5rem .8rem; font-weight: 600 }
.table { overflow: auto; max-height: 30rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .8rem; text-align: left; vertical-align: top;
  border-bottom: 1px solid #e3e7eb }
thead th { position: sticky; top: 0; background: #eef1f4 }
.number { text-align: right; white-space: nowrap }
</style>"""


class Page:
    def __init__(self, title: str, good: bool | None = None) -> None:
        mood = {True: "good", False: "bad", None: ""}[good]
        title = _safe(title)
        self._parts = [_HEAD, f"<title>{title}</title>", f'<h1 class="{mood}">{title}</h1>']

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{_safe(text)}</h2>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{_safe(text)}</p>")

    def alert(self, text: str) -> None:
        self._parts.append(f'<p class="alert">{_safe(text)}</p>')

    def facts(self, facts: Iterable[tuple[str, object]]) -> None:
        rows = (f"<tr><th>{_safe(name)}</th><td>{_safe(value)}</td></tr>" for name, value in facts)
        self._parts += ["<table>", *rows, "</table>"]

    def table(self, heading: str, frame: pd.DataFrame) -> None:
        """Add a table without its index, unless it is empty."""
        if frame.empty:
            return
        self.heading(heading)
        kinds = [' class="number"' if dtype.kind in "iuf" else "" for dtype in frame.dtypes]

        def row(tag: str, cells: Iterable[object]) -> str:
            pairs = zip(kinds, cells, strict=True)
            return "".join(["<tr>", *(f"<{tag}{k}>{_cell(c)}</{tag}>" for k, c in pairs), "</tr>"])

        header = row("th", (str(name).replace("_", " ") for name in frame.columns))
        body = (row("td", cells) for cells in frame.head(_ROWS_SHOWN).itertuples(index=False))
        self._parts.append(f'<div class="table"><table><thead>{header}</thead>')
        self._parts += [*body, "</table></div>"]
        if len(frame) > _ROWS_SHOWN:
            self.text(f"These are the first {_ROWS_SHOWN} of {len(frame):,} rows.")

    def figure(self, figure: Figure) -> None:
        """Add a plot as SVG. The browser draws its text, so names in any script can be read."""
        buffer = io.BytesIO()
        with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(buffer, format="svg", metadata={"Date": None})
        source = "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
        self._parts.append(f'<img alt="{_safe(figure.axes[0].get_title("left"))}" src="{source}">')

    def write(self, path: str | os.PathLike[str]) -> None:
        with atomic_file(path) as scratch:
            scratch.write_text("\n".join([*self._parts, "</html>\n"]), encoding="utf-8")


def _safe(text: object) -> str:
    return escape(printable(str(text)))


def _cell(value: object) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.3g}" if 0 < abs(value) < 0.1 else f"{value:,.2f}"
    return f"{value:,}" if isinstance(value, Real) else _safe(value)
