"""A solution in a few lines, for a terminal or a notebook, whatever the size of the case."""

from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np

from scuc_pyomo.case.commitments import transitions
from scuc_pyomo.results.checker import Operation
from scuc_pyomo.results.energy import costs_by_kind, flexible_load, has_flexible_load, load_served
from scuc_pyomo.results.notes import priced
from scuc_pyomo.results.tables import SolutionTables
from scuc_pyomo.text import counted, listing, megawatts, printable

_MOST_ITEMS = 8
_MOST_CHARTED_UNITS = 24
_MOST_CHARTED_PERIODS = 72


def as_text(solution: SolutionTables) -> str:
    lines = [headline(solution), *(f"WARNING: {text}" for text in penalties(solution))]
    lines += [f"  {label:<9}{value}" for label, value in facts(solution)]
    lines += [f"  {note}" for note in _notes(solution)]
    if chart := _chart(solution):
        lines += ["", *(f"  {row}" for row in chart)]
    return "\n".join(map(_one_line, lines))


def as_html(solution: SolutionTables) -> str:
    def safe(text: str) -> str:
        return escape(_one_line(text))

    left = 'style="text-align:left"'
    parts = [f"<p><b>{safe(headline(solution))}</b></p>"]
    parts += [f'<p style="color:#d33"><b>{safe(text)}</b></p>' for text in penalties(solution)]
    rows = (f"<tr><th {left}>{k}</th><td {left}>{safe(v)}</td></tr>" for k, v in facts(solution))
    parts += ["<table>", *rows, "</table>"]
    if notes := _notes(solution):
        parts += ["<ul>", *(f"<li>{safe(note)}</li>" for note in notes), "</ul>"]
    if chart := _chart(solution):
        parts += ["<pre>", *map(safe, chart), "</pre>"]
    return "\n".join(["<div>", *parts, "</div>"])


def _one_line(text: str) -> str:
    return printable(text).replace("\n", "\\n")


def headline(solution: SolutionTables) -> str:
    start = f"{solution.case.name}: {solution.status}"
    if solution.cost is not None:
        return f"{start}, cost {solution.cost:,.2f} {solution.case.settings.currency}".rstrip()
    if solution.status == "unknown":
        return f"{start}; no schedule was found, and none was ruled out"
    return start


def penalties(solution: SolutionTables) -> Iterator[str]:
    if (operation := solution._operation) is None:
        return
    case = solution.case
    for _, amounts, names, what, noun in priced(operation):
        if amounts.any():
            row, period = divmod(int(amounts.argmax()), case.periods)
            place = f" {noun} {names[row]}" if noun else ""
            worst = f"{amounts.max():.6g}" if noun == "in" else megawatts(amounts.max())
            yield (
                f"{what} in {counted(int(amounts.any(axis=0).sum()), 'period')}, "
                f"at worst {worst}{place} in period {case._clock.label(period + 1)}"
            )


def facts(solution: SolutionTables) -> Iterator[tuple[str, str]]:
    if solution.bound is not None and solution.bound != solution.cost:
        gap = "" if solution.gap is None else f" (gap {solution.gap:.3%})"
        yield "bound", f"{solution.bound:,.2f}{gap}"
    if (operation := solution._operation) is not None:
        costs = costs_by_kind(operation)
        totals = {kind.replace("_", " "): cost.sum() for kind, cost in costs.items()}
        paid = [f"{kind} {total:,.2f}" for kind, total in totals.items() if total]
        yield "costs", ", ".join(paid) or "none"
        if has_flexible_load(solution.case):
            yield "load", _load(operation)
        if operation.heat.any():
            burnt, emitted = operation.heat.sum(), operation.emissions.sum()
            yield "fuel", f"{burnt:,.2f} MMBtu, emitting {emitted:,.2f} t of CO2"
        yield "units", _units(operation)
        if (duals := solution._duals) is not None:
            yield "prices", f"{duals.prices.min():z,.2f} to {duals.prices.max():z,.2f} per MWh"
        if solution.case.line_names:
            yield "binding", _binding(solution.binding)
        if (changes := solution.changes) is not None:
            least = "least weight" if solution._weighted else "fewest"
            proved = f" (the {least} possible)" if solution.fewest_changes and len(changes) else ""
            yield "changes", f"{len(changes):,}{proved}"
    yield "time", f"{solution.seconds:,.2f} s"


def _load(operation: Operation) -> str:
    hours = operation.case.settings.period_hours
    served, flexible = hours * load_served(operation).sum(), hours * flexible_load(operation).sum()
    return f"{served:,.2f} MWh served, of which {flexible:,.2f} flexible"


def _units(operation: Operation) -> str:
    case, committable = operation.case, operation.case.units.committable
    periods = counted(case.periods, "period")
    if not committable.any():
        return f"none to commit over {periods}"
    running = operation.on[committable].sum(axis=0)
    fewest, most = running.min(), running.max()
    starts = counted(int(transitions(case, operation.on)[0].sum()), "start")
    span = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    always = f"; {(~committable).sum():,} not committable" if not committable.all() else ""
    return f"{span} of {committable.sum():,} on over {periods}, {starts}{always}"


def _binding(rows: Any) -> str:
    rows = rows.sort_values("shadow_price", ascending=False, kind="stable")
    pairs = zip(rows["line"], rows["outage"], strict=True)
    names = [line if outage is None else f"{line} without {outage}" for line, outage in pairs]
    return listing(dict.fromkeys(names), most=3) or "no line"


def _notes(solution: SolutionTables) -> list[str]:
    notes = [*(reason.message for reason in solution.reasons), *solution.notes]
    if (changes := solution.changes) is not None:
        for (unit, on), rows in changes.groupby(["unit", "on"], sort=False):
            noun = "period" if len(rows) == 1 else "periods"
            notes.append(f"{unit} {'on' if on else 'off'} in {noun} {listing(rows['period'])}")
    if len(notes) > _MOST_ITEMS:
        return [*notes[:_MOST_ITEMS], f"and {len(notes) - _MOST_ITEMS:,} more"]
    return notes


def _chart(solution: SolutionTables) -> list[str]:
    """Draw a small commitment, one character to a period."""
    case, operation = solution.case, solution._operation
    shown = np.flatnonzero(case.units.committable)
    too_large = len(shown) > _MOST_CHARTED_UNITS or case.periods > _MOST_CHARTED_PERIODS
    if operation is None or too_large:
        return []
    names = [_one_line(case.unit_names[unit]) for unit in shown]
    width = max(map(len, names), default=0)
    return [
        f"{name:<{width}}  {''.join(np.where(row, '#', '.'))}"
        for name, row in zip(names, operation.on[shown], strict=True)
    ]
