"""Finite sizes for the infinite capacities of a PyPSA network.

A size lies beyond all that the finite elements can give or take, and not much further, as a huge
bound would cost the solvers their precision. No optimum needs more, unless the infinite elements
can earn money among themselves; PyPSA then has no optimum either.
"""

from collections.abc import Iterator, Sequence
from math import ceil, log10
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case.column import MOST_POWER
from scuc_pyomo.formats.draft import Draft
from scuc_pyomo.formats.pypsa.elements import Element, Row
from scuc_pyomo.tolerances import PRICE

_POWERS = ("p_min", "p_max", "charge_max", "discharge_max")
_MARGIN = 10
_LOSSES_IN_A_ROW = 4
"""As from a fuel to power, into a store, out of it, and on through a cable."""


class _Way(NamedTuple):
    """A way for energy that has no limit in some periods. A node of None is outside the network."""

    element: Element
    unlimited: Bools
    origin: Any
    end: Any
    cost: Floats | float = 0.0
    efficiency: float = 1.0
    delay: int = 0


def bound_unlimited(
    draft: Draft, rows: Sequence[tuple[Element, Row]], demand: float, hours: float
) -> None:
    """Replace the infinite limits in the rows of generators, stores and links.

    `demand` is the most MW that loads and constraints can call for. Branches keep their limits.
    """
    ways = [way for pair in rows for way in _ways(*pair, hours) if way.unlimited.any()]
    limits = (*_POWERS, "energy_max")
    sized = [pair for pair in rows if any(np.isinf(pair[1].get(key, 0)).any() for key in limits)]
    if not sized:
        return
    _refuse_endless_profit(ways, draft.periods)
    earnings = -sum(np.min(way.cost, initial=0) for way in ways)
    finite = sum(_finite_power(row, hours, earnings) for _, row in rows)
    size = _size(ways, demand + finite, draft.periods)
    for _, row in sized:
        if "energy_max" in row:
            full = min(_most_stored(row, hours, size), MOST_POWER)
            row["energy_max"] = np.where(np.isinf(row["energy_max"]), full, row["energy_max"])
        row |= {k: np.nan_to_num(row[k], posinf=size, neginf=-size) for k in _POWERS if k in row}
    doubt = "an infinite capacity becomes a size that this network's optimum does not need, for"
    draft.problems.warn(doubt, [element.name for element, _ in sized])


def _ways(element: Element, row: Row, hours: float) -> Iterator[_Way]:
    if "limit" in row:
        free = np.isinf(row["limit"])
        yield _Way(element, free, row["from_bus"], row["to_bus"])
        yield _Way(element, free, row["to_bus"], row["from_bus"])
    elif "energy_max" in row:
        bus = row["bus"]
        for way, origin, end in ("charge", bus, element), ("discharge", element, bus):
            unlimited, cost = np.isinf(row[f"{way}_max"]), row[f"{way}_cost"]
            yield _Way(element, unlimited, origin, end, cost, row[f"{way}_efficiency"])
        kept, holds = _kept(row, hours), np.isinf(row["energy_max"])
        holds[-1] &= row["cyclic"]
        yield _Way(element, holds, element, element, efficiency=kept, delay=1)
        # What is left at the end has no use, so the store is a free sink.
        left = np.isinf(row["energy_max"]) & ~holds
        yield _Way(element, left, element, None)
    else:
        is_link = "to_bus" in row
        origin, end = (row["from_bus"], row["to_bus"]) if is_link else (None, row["bus"])
        cost = row["cost" if is_link else "cost_linear"]
        yield _Way(element, np.isinf(row["p_max"]), origin, end, cost, row.get("efficiency", 1.0))
        yield _Way(element, np.isinf(row["p_min"]), end, origin, -cost)


def _refuse_endless_profit(ways: Sequence[_Way], periods: int) -> None:
    """Look for a balanced flow that earns money, with at most 1 MW along each way."""
    costs = [np.broadcast_to(way.cost, periods) for way in ways]
    if not any((cost[way.unlimited] < 0).any() for way, cost in zip(ways, costs, strict=True)):
        return
    from scuc_pyomo import highs  # Reading and filtering seldom need HiGHS.

    time, nodes = np.arange(periods), dict.fromkeys(n for w in ways for n in (w.origin, w.end))
    first_row = {node: k * periods for k, node in enumerate(nodes)}
    rows, columns, values = [], [], []
    for k, way in enumerate(ways):
        for node, delay, gain in (way.origin, 0, -1.0), (way.end, way.delay, way.efficiency):
            rows.append(first_row[node] + (time + delay) % periods)
            columns.append(k * periods + time)
            values.append(np.full(periods, 0.0 if node is None else gain))
    balance = sparse.csr_array((np.ravel(values), (np.ravel(rows), np.ravel(columns))))
    most = np.ravel([way.unlimited for way in ways])
    model = highs.make_model(np.ravel(costs), 0, most, balance, 0, 0)
    highs.run(model)
    flows = highs.column_values(model).reshape(len(ways), periods)
    spent = (flows * costs).sum(axis=1)
    if spent.sum() < -PRICE:
        cause = "with the other infinite capacities it can earn without limit; give it a size"
        ways[spent.argmin()].element.fail("", cause)


def _finite_power(row: Row, hours: float, earnings: float) -> float:
    """Return the most MW that an element's finite limits can ask for or supply."""
    # Output that costs more than infinite elements can pay only serves what is counted elsewhere.
    # That keeps a shedding generator of 1e9 MW out of the size.
    if np.min(row.get("cost_linear", 0)) > earnings:
        row = row | {"p_max": 0}
    energy = (np.divide(row.get(key, 0), hours) for key in ("initial_energy", "energy_min"))
    amounts = (*(row.get(key, 0) for key in (*_POWERS, "limit", "inflow")), *energy)
    return max(np.max(np.abs(each), where=np.isfinite(each), initial=0) for each in amounts)


def _size(ways: Sequence[_Way], finite: float, periods: int) -> float:
    shares = [way.efficiency ** (periods if way.delay else 1) for way in ways]
    losses = sorted(share for share in shares if 0 < share < 1)
    arrives = float(np.prod(losses[:_LOSSES_IN_A_ROW]))
    # To burn a surplus in a loop of losses, far more than that surplus must go round.
    burnt = min((1 - w.efficiency for w in ways if w.efficiency < 1 and not w.delay), default=1)
    # A store without limits can take in one period what the whole horizon needs.
    gathered = periods if any(way.delay for way in ways) else 1
    needed = _MARGIN * max(finite, 1) * gathered / max(min(arrives, burnt), 1 / MOST_POWER)
    return 10.0 ** ceil(log10(min(needed, MOST_POWER)))


def _most_stored(store: Row, hours: float, size: float) -> float:
    if np.isinf(store["charge_max"]).any():
        return hours * size
    gained = hours * (store["charge_max"] + store["inflow"]).sum()
    kept = _kept(store, hours) ** len(store["energy_max"])
    if store["cyclic"] and kept < 1:
        gained /= 1 - kept  # It can settle where it loses all that it gains.
    return gained + max(store["initial_energy"], store["energy_min"].max())


def _kept(store: Row, hours: float) -> float:
    return float(np.clip(1 - store["standing_loss"], 0, 1) ** hours)
