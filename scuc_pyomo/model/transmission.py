"""DC line limits, intact and after each outage: stated, or found as points break them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.errors import InputError
from scuc_pyomo.model.formulation import Formulation, Rows, RowSet, family, values_at
from scuc_pyomo.network.flows import INTACT, network_of
from scuc_pyomo.network.screening import flow_ranges, has_line_limits, outage_pairs
from scuc_pyomo.tolerances import COEFFICIENT

_SIGNS = np.array([1, -1]).reshape(2, 1, 1)
_MOST_OUTAGE_ROWS = 10_000_000


class LineKeys(NamedTuple):
    """Line rows as parallel arrays. The outage is `INTACT` for the whole grid."""

    line: Ints
    outage: Ints
    direction: Ints
    period: Ints

    def select(self, which: Bools | Ints | list[int]) -> "LineKeys":
        return LineKeys._make(column[which] for column in self)


def coefficients(case: Case, line: Ints, outage: Ints, direction: Ints) -> tuple[Floats, Floats]:
    """Return (row, bus) factors and each row's room: `factors @ net injections <= room`."""
    network = network_of(case)
    factors, offsets = network.row_factors(line, outage)
    return direction[:, None] * factors, network.row_limits(line, outage) - direction * offsets


def violated(case: Case, net_injections: Floats, allowed: float) -> tuple[LineKeys, Floats]:
    """Return the rows that (bus, k) injections break by more than `allowed`, and by how much.

    They are each line's intact row and its worst outage, worst first.
    """
    network, lines = network_of(case), case.lines
    if not has_line_limits(case):
        return LineKeys(*np.empty((4, 0), dtype=np.int64)), np.empty(0)
    flows = network.flows(net_injections)
    worst, cause = network.worst_outages(flows, lines.emergency_limit[:, None] + allowed)
    flow, outage = np.stack([flows, worst]), np.stack([np.full_like(cause, INTACT), cause])
    excess = np.abs(flow) - np.stack([lines.limit, lines.emergency_limit])[:, :, None]
    excess[1][cause == INTACT] = -np.inf
    found = np.nonzero(excess > allowed)
    at = tuple(np.array(found)[:, np.argsort(-excess[found], kind="stable")])
    return LineKeys(at[1], outage[at], np.where(flow[at] > 0, 1, -1), at[2]), excess[at]


class LineRows:
    """The lazy rows of one formulation. It remembers which it has given."""

    def __init__(self, form: Formulation, most_per_period: int, smallest: float) -> None:
        self._form, self._most, self._smallest = form, most_per_period, smallest
        self._given: set[tuple[int, ...]] = set()

    def unpaid(self, x: Floats, allowed: float, margin: float = 0.0) -> LineKeys:
        """Return the rows that a point breaks beyond its `overload`, or is within `margin` of."""
        form = self._form
        keys, excess = violated(form.case, form.net_injections(x) / (1 - margin), allowed)
        return keys.select(excess > allowed + values_at(x, form.overload[keys.line, keys.period]))

    def take(self, keys: LineKeys) -> tuple[LineKeys, RowSet]:
        """Return the first few rows of each period that were not given before."""
        form, case, chosen = self._form, self._form.case, []
        room = [self._most] * case.periods
        for at, key in enumerate(zip(*(column.tolist() for column in keys), strict=True)):
            if room[key[3]] and key not in self._given:
                self._given.add(key)
                room[key[3]] -= 1
                chosen.append(at)
        keys = keys.select(chosen)
        if not chosen:
            return keys, RowSet.stacked([], form.width)
        distinct, which = np.unique(keys[:3], axis=1, return_inverse=True)
        factors, limits = (part[which.ravel()] for part in coefficients(case, *distinct))
        factors[np.abs(factors) < self._smallest] = 0.0
        upper = limits + np.einsum("rb,br->r", factors, case.demand[:, keys.period])
        rows = Rows(np.ones(len(chosen), dtype=bool), (), -np.inf, upper)
        for columns, buses, coefficient in form.injections:
            rows.add(coefficient * factors[:, buses].T, columns[:, keys.period])
        rows.add(-1.0, form.overload[keys.line, keys.period])
        return keys, rows.as_set(form.width)


def add_overloads(form: Formulation) -> None:
    """Add the priced slacks, which are all that a model with lazy line rows holds."""
    lines = form.case.lines
    limited = np.isfinite(np.minimum(lines.limit, lines.emergency_limit))[:, None]
    form.add_penalty(
        "overload", limited, form.by_period(lines.names), lines.overload_price[:, None]
    )


def add_flows(form: Formulation) -> None:
    """Add angles and flows, with as many equations as determine them."""
    case, network, lines = form.case, network_of(form.case), form.case.lines
    by_line, by_bus = form.by_period(lines.names), form.by_period(case.bus_names)
    free = np.isin(np.arange(len(case.bus_names)), network.angle_buses)[:, None] & bool(lines.names)
    angle = form.add_columns("angle", free, by_bus, lower=-np.inf)
    flow = form.add_columns("flow", True, by_line, lower=-np.inf)

    susceptance, side = network.susceptance[:, None], network.shift_flow[:, None]
    terms = [(1, flow), (-susceptance, angle[lines.from_bus]), (susceptance, angle[lines.to_bus])]
    form.add_rows("line_flow", True, by_line, terms=terms, lower=side, upper=side, coupling=True)

    rows = form.add_rows("bus_flow", free, by_bus, lower=case.demand, upper=case.demand)
    leaving = [(flow, lines.from_bus, -1.0), (flow, lines.to_bus, 1.0)]
    for columns, buses, coefficient in [*form.injections, *leaving]:
        rows.add(coefficient, columns, at=buses)


def _add_outage_limits(form: Formulation) -> None:
    case, flow = form.case, form.flow
    low, high = _flow_bounds(form)
    pairs = outage_pairs(network_of(case), np.maximum(-low, high).max(axis=1))
    # Outages that move no flow onto a line all give it the same row, so the first stands for all.
    moves = np.abs(pairs.share) > COEFFICIENT
    kept, idle = moves.copy(), np.flatnonzero(~moves)
    kept[idle[np.unique(pairs.line[idle], return_index=True)[1]]] = True
    line, outage, share = pairs.line[kept], pairs.outage[kept], (pairs.share * moves)[kept, None]
    _require_room(case, 2 * len(line) * case.periods // 10)
    limit = case.lines.emergency_limit[line, None]
    with np.errstate(invalid="ignore"):
        moved = np.nan_to_num(
            [share * low[outage], share * high[outage]], posinf=np.inf, neginf=-np.inf
        )
    binds = np.stack([high[line] + moved.max(axis=0), -low[line] - moved.min(axis=0)]) > limit
    _require_room(case, binds.sum())
    names = form.by_period(case.line_names)[0]
    labels = names[line], names[outage], form.periods, _SIGNS
    terms = [(_SIGNS, flow[line]), (_SIGNS * share, flow[outage]), (-1, form.overload[line])]
    form.add_rows("outage_limit", binds, labels, terms=terms, upper=limit, rule="outage")


def _flow_bounds(form: Formulation) -> tuple[Floats, Floats]:
    """Bound each (line, period) flow by what the rest of an unchanged model implies."""
    case, screened = form.case, form.options.lines == "screened"
    hard = screened & np.isinf(case.lines.overload_price)
    high = np.repeat(np.where(hard, case.lines.limit, np.inf)[:, None], case.periods, axis=1)
    free = any(form.columns[name].size for name in ("unserved", "surplus", "injection"))
    if free or not (screened and len(network_of(case).outages)):
        return -high, high
    least, most = flow_ranges(network_of(case), *form.supply_windows())
    return np.maximum(least, -high), np.minimum(most, high)


def _require_room(case: Case, rows: int) -> None:
    if rows > _MOST_OUTAGE_ROWS:
        raise InputError(
            f"{case.name}: lines: the outages need more than {_MOST_OUTAGE_ROWS:,} rows; build "
            "with lines='lazy' and use the 'scuc' solver, which adds only the rows that bind"
        )


def _unlimited(case: Case, which: Bools | bool) -> Case:
    names = "limit", "emergency_limit", "overload_price"
    changes: Any = {name: np.where(which, np.inf, getattr(case.lines, name)) for name in names}
    return replace(case, lines=replace(case.lines, **changes))


def _unpriced(case: Case) -> Case:
    priced = np.isfinite(case.lines.overload_price)
    return _unlimited(case, priced) if priced.any() else case


@family(
    "TransmissionBlock",
    has_cost=True,
    without=lambda case: _unlimited(case, True),
    unpriced=_unpriced,
)
def transmission(form: Formulation) -> None:
    """Equation (4) and its N-1 form, over `flow` [line, period] and `angle` [bus, period].

        line_flow[line, t]:  flow = (angle[from] - angle[to] - base_mva * shift) / reactance
        bus_flow[bus, t]:    what enters the bus - flows out + flows in = demand
        limit[line, t, s]:   s * flow <= limit + overload                       for s = 1 and -1
        outage_limit[line, outage, t, s]:
                             s * (flow + share * flow[outage]) <= emergency_limit + overload
        cost:                period_hours * overload_price * overload

    Angles are radians times `base_mva`. Each island's first bus has angle 0 and no `bus_flow`
    row: the balance block closes the sum. `share` is the line outage distribution factor.

    `lines="screened"` leaves out the outage rows that the line limits, the balance and the units'
    ranges keep from binding. `"all"` keeps them. `"lazy"` builds no rows at all and leaves them to
    the `scuc` solver.
    """
    add_overloads(form)
    if form.options.lines != "lazy":
        add_flows(form)
        limit = form.case.lines.limit[:, None]
        labels = *form.by_period(form.case.line_names), _SIGNS
        terms = [(_SIGNS, form.flow), (-1, form.overload)]
        form.add_rows("limit", np.isfinite(limit), labels, terms=terms, upper=limit, rule="line")
        _add_outage_limits(form)
