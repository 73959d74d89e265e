"""The `doc` of each variable and row. A row's is its equation, from its family's description."""

from __future__ import annotations

import inspect
import re
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from scuc_pyomo.model.formulation import Family, Rows

VARIABLES = {
    "on": "[unit, period]: 1 if the unit runs",
    "start": "[unit, period]: 1 in the first period of a run; on[t] - on[t-1] = start - stop",
    "stop": "[unit, period]: 1 in the first period off; on[t] - on[t-1] = start - stop",
    "power": "[unit, period]: MW of output; p_min * on <= power <= p_max * on",
    "reserve": "[unit, period]: MW of spinning reserve; power + reserve <= p_max * on",
    "charge": "[store, period]: MW taken from the grid; 0 <= charge <= charge_max",
    "discharge": "[store, period]: MW given to the grid; 0 <= discharge <= discharge_max",
    "energy": "[store, period]: MWh at the period's end; energy_min <= energy <= energy_max",
    "link_flow": "[link, period]: MW as sent; p_min <= link_flow <= p_max",
    "link_forward": "[link, period]: MW sent from from_bus; link_flow = this - link_reverse",
    "link_reverse": "[link, period]: MW sent from to_bus; link_flow = link_forward - this",
    "store_mode": "[store, period]: 1 if it may charge, else 0; charge <= charge_max * store_mode",
    **{
        name: f"[store, period]: {meaning}"
        for way in ("charge", "discharge")
        for name, meaning in {
            f"{way}_rate": f"MW; a copy of {way} for its least rate, so {way}_rate = {way}",
            f"{way}_gap": f"MW missing of the least rate; {way}_rate + this >= {way}_min",
            f"{way}_mode": f"1 if it may {way}, else 0; {way}_rate <= {way}_max * this",
        }.items()
    },
    "spill": "[store, period]: MW of inflow that is spilt at a cost; 0 <= spill <= inflow",
    "opening": "[store, 1]: MWh before period 1, for the final value; opening = initial_energy",
    "heat_excess": "[unit, period, k]: MW above the heat curve's kink k; this >= power - kink * on",
    "cold_start": "[unit, period, k]: 1 for a start in tier k + 1 or colder; 0 <= this <= 1",
    "link_mode": "[link, period]: 1 if it may run forward; link_forward <= p_max * link_mode",
    "unserved": "[bus, period]: MW of demand shed at a price; 0 <= unserved <= demand",
    "surplus": "[bus, period]: MW spilt at a price; surplus >= 0",
    "injection": "[bus, period]: MW that your own devices put in; it enters the balance and flows",
    "award": "[product, provider, period]: MW held; 0 <= award <= the offer's limit",
    "offline_award": "[product, unit, period]: MW held while off; at most the offer's limit",
    "deployed": "[contingency, bus, period]: MW of rise after the loss; at most the awards there",
    "shortfall": "[period]: MW of reserve missing at a price; reserve + shortfall >= requirement",
    "product_shortfall": "[product, period]: MW missing at a price; awards + this >= requirement",
    "below_min": "[constraint, period]: the excess at a price; sum + below_min >= min",
    "above_max": "[constraint, period]: the excess at a price; sum - above_max <= max",
    "overload": "[line, period]: MW beyond a limit at a price; abs(flow) <= limit + overload",
    "angle": "[bus, period]: radians times base_mva; 0 at each island's first bus",
    "flow": "[line, period]: MW from from_bus to to_bus; flow = difference in angle / reactance",
    "excess": "[unit, period, k]: MW above the cost curve's kink k; excess >= power - kink * on",
    "quadratic": "[unit, period]: cost an hour; quadratic >= cost_quadratic * power^2, by tangents",
    "restart": "[unit, stop period, start period]: 1 if that start follows that stop",
}

_HEADING = re.compile(r" *([a-z_]+)(?:\[[^\]]*\])?:(?: +(.*))?")


def equation_of(rows: Rows) -> str | None:
    equations = _equations(rows.family)
    if (twin := rows.name.removesuffix("_last")) != rows.name and twin in equations:
        return f"As {twin}, for a run of one period: {equations[twin]}"
    return equations.get(rows.name)


@cache
def _equations(family: Family) -> dict[str, str]:
    """Read the lines `name: equation`, each with the lines that are indented further below it."""
    found: dict[str, list[str]] = {}
    words, depth = list[str](), 0
    for line in (inspect.getdoc(family.add) or "").splitlines():
        indent = len(line) - len(line.lstrip())
        if heading := _HEADING.fullmatch(line):
            words, depth = found.setdefault(heading[1], (heading[2] or "").split()), indent
        elif indent > depth:
            words += line.split()
        else:
            words = []
    return {name: " ".join(parts) for name, parts in found.items()}
