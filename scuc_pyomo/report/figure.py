"""The look that all plots share. They leave pyplot and its settings alone."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch

from scuc_pyomo.text import printable

# Told apart with any colour vision.
BLUE, ORANGE, RED, GREEN = "#2f6fa7", "#e69f00", "#c8321e", "#009e73"
GREY, PALE = "#8b939c", "#eef1f4"

_LONGEST_LABEL = 36


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def new_plot(title: str, x: str, y: str = "", height: float = 3.6) -> tuple[Figure, Any]:
    figure = _NotebookFigure(figsize=(9.5, height), layout="constrained")
    axes = figure.subplots()
    axes.set_title(title, loc="left", fontsize=11, fontweight="bold")
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def stairs(axes: Any, values: Any, edges: Any, baseline: Any = None, **look: Any) -> StepPatch:
    """Draw steps, filled down to any baseline. `Axes.stairs` is slow to find their extent."""
    filled = baseline is not None
    look = {"lw": 0} | look if filled else look
    patch = StepPatch(values, edges, baseline=baseline, fill=filled, **look)
    axes.add_artist(patch)
    heights = np.r_[values, baseline] if filled else values
    axes.update_datalim([(edges[0], np.min(heights)), (edges[-1], np.max(heights))])
    axes.autoscale_view()
    return patch


def plain_numbers(axes: Any) -> None:
    """Write the values in full, with no power of ten or offset in a corner."""
    axes.yaxis.set_major_formatter("{x:,.10g}")


def add_legend(axes: Any, entries: Sequence[tuple[Any, str]] | None = None) -> None:
    """Put the legend beside the plot. Given entries keep names that start with an underscore."""
    entries = entries or list(zip(*axes.get_legend_handles_labels(), strict=True))
    handles, labels = zip(*entries, strict=True)
    # A legend that is taller than the plot would squeeze it.
    axes.figure.set_figheight(max(axes.figure.get_figheight(), 1.1 + 0.2 * len(labels)))
    axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)


def label(name: str) -> str:
    """Keep a user's name short, on one line, and out of matplotlib's formula syntax."""
    name = printable(name).replace("\n", " ")
    if len(name) > _LONGEST_LABEL:
        name = f"{name[: _LONGEST_LABEL // 2]}…{name[1 - _LONGEST_LABEL // 2 :]}"
    return name.replace("$", r"\$")
