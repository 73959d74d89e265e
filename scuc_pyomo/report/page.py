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

from scuc_pyomo.files import atomic_file
from scuc_pyomo.text import printable

_ROWS_SHOWN = 200
_LONGEST_UNBROKEN = 30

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
h2 { font-size: 1.2rem; margin: 2rem 0 .6rem; border-bottom: 2px solid #e3e7eb }
h3 { font-size: 1rem; margin: 1.4rem 0 .4rem }
ul { padding-left: 1.2rem; margin: .5rem 0 } li { margin: .2rem 0 }
li.warning { color: #8f2213; font-weight: 600 }
figure { margin: 1.2rem 0 }
img { display: block; width: 100% }
.tiles { display: grid; grid-template-columns: repeat(auto-fit, minmax(9.5rem, 1fr)); gap: .6rem }
.tiles div { background: #eef1f4; border-radius: .3rem; padding: .6rem .8rem }
.tiles b { display: block; font-size: 1.25rem } .tiles small { display: block; color: #505a64 }
.alert { background: #fdecea; border-radius: .3rem; padding: .5rem .8rem; font-weight: 600 }
.table { overflow: auto; max-height: 30rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .8rem; text-align: left; vertical-align: top;
  border-bottom: 1px solid #e3e7eb }
thead th { position: sticky; top: 0; background: #eef1f4 }
.number { text-align: right } td.number, td.short { white-space: nowrap }
td.long { min-width: 16rem } .total { font-weight: 600 }
@media screen and (max-width: 40rem) {
  figure { margin: 1rem -.8rem } table { font-size: .8rem } th, td { padding: .2rem .35rem }
  td.long { min-width: 12rem }
}
@media print {
  body { font-size: 10pt; margin: 0; max-width: none; print-color-adjust: exact }
  .table { overflow: visible; max-height: none } table { font-size: 8.5pt }
  .tiles { grid-auto-flow: column; grid-template-columns: none; grid-auto-columns: 1fr }
  th, td { padding: .15rem .5rem } thead th { position: static }
  h2, h3 { break-after: avoid } figure, tr, li, .tiles { break-inside: avoid }
}
</style>"""


class Page:
    def __init__(self, title: str, good: bool | None = None) -> None:
        mood = {True: "good", False: "bad", None: ""}[good]
        title = _safe(title)
        self._parts = [_HEAD, f"<title>{title}</title>", f'<h1 class="{mood}">{title}</h1>']

    def heading(self, text: str, level: int = 2) -> None:
        self._parts.append(f"<h{level}>{_safe(text)}</h{level}>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{_safe(text)}</p>")

    def alert(self, text: str) -> None:
        self._parts.append(f'<p class="alert">{_safe(text)}</p>')

    def tiles(self, tiles: Iterable[tuple[str, str, str]]) -> None:
        """Add headline figures, each as its name, its value and a remark."""
        boxes = (
            f"<div>{_safe(name)}<b>{_safe(value)}</b><small>{_safe(remark)}</small></div>"
            for name, value, remark in tiles
        )
        self._parts += ['<div class="tiles">', *boxes, "</div>"]

    def bullets(self, heading: str, items: Iterable[tuple[str, bool]]) -> None:
        """Add a list, unless it is empty. Each item says whether it is a warning."""
        tags = {False: "<li>", True: '<li class="warning">'}
        if rows := [f"{tags[warns]}{_safe(text)}</li>" for text, warns in items]:
            self.heading(heading)
            self._parts += ["<ul>", *rows, "</ul>"]

    def facts(self, facts: Iterable[tuple[str, object]]) -> None:
        rows = (f"<tr><th>{_safe(name)}</th><td>{_safe(value)}</td></tr>" for name, value in facts)
        self._parts += ["<table>", *rows, "</table>"]

    def table(self, heading: str, frame: pd.DataFrame, level: int = 2, total: bool = False) -> None:
        """Add a table without its index, unless it is empty. `total` stresses its last row."""
        if frame.empty:
            return
        if heading:
            self.heading(heading, level)
        shown = frame.head(_ROWS_SHOWN)
        kinds = [f' class="{_kind(column)}"' for _, column in shown.items()]

        def row(tag: str, cells: Iterable[object]) -> str:
            pairs = zip(kinds, cells, strict=True)
            return "".join(["<tr>", *(f"<{tag}{k}>{_cell(c)}</{tag}>" for k, c in pairs), "</tr>"])

        header = row("th", (str(name).replace("_", " ") for name in frame.columns))
        body = [row("td", cells) for cells in shown.itertuples(index=False)]
        if total and len(shown) == len(frame):
            body[-1] = body[-1].replace("<tr>", '<tr class="total">', 1)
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
        title = _safe(figure.axes[0].get_title("left"))
        self._parts.append(f'<figure><img alt="{title}" src="{source}"></figure>')

    def write(self, path: str | os.PathLike[str]) -> None:
        with atomic_file(path) as scratch:
            scratch.write_text("\n".join([*self._parts, "</html>\n"]), encoding="utf-8")


def _safe(text: object) -> str:
    return escape(printable(str(text)))


def _kind(column: pd.Series) -> str:
    if column.dtype.kind in "iuf":
        return "number"
    return "long" if max(len(str(cell)) for cell in column) > _LONGEST_UNBROKEN else "short"


def _cell(value: object) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.3g}" if 0 < abs(value) < 0.1 else f"{value:,.2f}"
    return f"{value:,}" if isinstance(value, Real) else _safe(value)
