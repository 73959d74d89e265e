"""DC line limits, intact and after each outage: stated here, or left to `line_rows.py`."""

from dataclasses import replace
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import line_limits, losses
from scuc_pyomo.case.records import positions_in
from scuc_pyomo.errors import InputError
from scuc_pyomo.model.formulation import Formulation, family
from scuc_pyomo.network.network import Network, StageGrids, network_of
from scuc_pyomo.network.screening import flow_ranges, outage_pairs
from scuc_pyomo.tolerances import COEFFICIENT, SMALLEST_COEFFICIENT

_SIGNS = np.array([1, -1]).reshape(2, 1, 1)
_MOST_OUTAGE_ROWS = 10_000_000


def add_overloads(form: Formulation) -> None:
    """Add the priced slacks, which are all that a model with lazy line rows holds."""
    lines = form.case.lines
    limited = np.isfinite(np.minimum(*line_limits(form.case)))
    form.add_penalty(
        "overload", limited, form.by_period(lines.names), lines.overload_price[:, None]
    )


def add_flows(form: Formulation) -> None:
    """Add angles and flows, with as many equations as determine them."""
    case, network, lines = form.case, network_of(form.case), form.case.lines
    by_line, by_bus = form.by_period(lines.names), form.by_period(case.bus_names)
    free = network.by_period("has_angle") & bool(lines.names)
    angle = form.add_columns("angle", free, by_bus, lower=-np.inf)
    flow = form.add_columns("flow", True, by_line, lower=-np.inf)

    susceptance, side = network.by_period("susceptance"), network.by_period("shift_flow")
    terms = [(1, flow), (-susceptance, angle[lines.from_bus]), (susceptance, angle[lines.to_bus])]
    form.add_rows("line_flow", True, by_line, terms=terms, lower=side, upper=side, coupling=True)

    rows = form.add_rows("bus_flow", free, by_bus, lower=case.demand, upper=case.demand)
    rows.on_demand = 1.0, rows.index
    leaving = [(flow, lines.from_bus, -1.0), (flow, lines.to_bus, 1.0)]
    for columns, buses, coefficient in [*form.injections, *leaving]:
        rows.add(coefficient, columns, at=buses)


def _add_outage_limits(form: Formulation) -> None:
    case, flow, network = form.case, form.flow, network_of(form.case)
    low, high = _flow_bounds(form)
    found = (_moving_pairs(network, stage, np.maximum(-low, high)) for stage in network.stages)
    line, outage, share, during = map(np.concatenate, zip(*found, strict=True))
    _require_room(case, 2 * during.sum() // 10)
    limit = network.emergency_limit[line]
    with np.errstate(invalid="ignore"):
        moved = np.nan_to_num(
            [share * low[outage], share * high[outage]], posinf=np.inf, neginf=-np.inf
        )
    binds = np.stack([high[line] + moved.max(axis=0), -low[line] - moved.min(axis=0)]) > limit
    _require_room(case, (binds := binds & during).sum())
    names = form.by_period(case.line_names)[0]
    labels = names[line], names[outage], form.periods, _SIGNS
    terms = [(_SIGNS, flow[line]), (_SIGNS * share, flow[outage]), (-1, form.overload[line])]
    form.add_rows("outage_limit", binds, labels, terms=terms, upper=limit, rule="outage")


def _moving_pairs(network: Network, stage: StageGrids, bound: Floats) -> tuple[Any, ...]:
    """Return the lines, outages and shares of a stage's rows, and the periods that have them."""
    pairs = outage_pairs(network, stage, bound[:, stage.periods].max(axis=1))
    # Outages that move no flow onto a line all give it the same row, so the first stands for all.
    moves = np.abs(pairs.share) > COEFFICIENT
    kept, idle = moves.copy(), np.flatnonzero(~moves)
    kept[idle[np.unique(pairs.line[idle], return_index=True)[1]]] = True
    during = np.isin(np.arange(network.case.periods), stage.periods)
    share, during = (pairs.share * moves)[kept, None], np.tile(during, (kept.sum(), 1))
    return pairs.line[kept], pairs.outage[kept], share, during


def _add_contingency_limits(form: Formulation) -> None:
    case, network, lost = form.case, network_of(form.case), losses(form.case)
    limit = network.emergency_limit
    where = np.zeros((len(lost), 1, *limit.shape), dtype=bool)
    grids = [
        (number - len(limit), periods, grid)
        for periods, _, after in network.stages
        for number, grid in after.items()
    ]
    for k, periods, grid in grids:
        where[k, 0][:, periods] = np.isfinite(limit[:, periods]) & (grid.susceptance != 0)[:, None]
    _require_room(case, 2 * where.sum())
    names = np.array(case.contingencies._distinct, dtype=object).reshape(-1, 1, 1, 1)
    labels = form.by_period(case.line_names)[0], names, form.periods, _SIGNS
    terms = [(_SIGNS, form.flow), (-1, form.overload)]
    rows = form.add_rows(
        "contingency_limit", where, labels, terms=terms, upper=limit, rule="outage"
    )
    for k, periods, grid in grids:
        # What a lost line carried has to find its way from one of its ends to the other.
        gone, ends = lost[len(limit) + k].lines, (case.lines.from_bus, case.lines.to_bus)
        changes = [(form.flow[gone], ends[0][gone], 1.0), (form.flow[gone], ends[1][gone], -1.0)]
        at = k, *np.ix_(np.arange(2), np.arange(len(limit)), periods)
        for columns, buses, coefficient in [*changes, *form.after_loss.get(len(limit) + k, ())]:
            factors = grid.flow_changes(np.arange(len(case.bus_names))[:, None] == buses).T
            factors = coefficient * np.where(np.abs(factors) > SMALLEST_COEFFICIENT, factors, 0.0)
            rows.add(_SIGNS * factors[:, None, :, None], columns[:, None, None, periods], at=at)


def _flow_bounds(form: Formulation) -> tuple[Floats, Floats]:
    """Bound each (line, period) flow by what the rest of an unchanged model implies."""
    network, screened = network_of(form.case), form.options.lines == "screened"
    hard = screened & np.isinf(form.case.lines.overload_price)
    high = np.where(hard[:, None], network.limit, np.inf)
    own = form.columns["injection"]
    free = form.options.mutable or not np.isfinite([own.lower, own.upper]).all()
    free = free or any(form.columns[name].size for name in ("unserved", "surplus"))
    if free or len(network.stages) > 1 or not (screened and len(network.grid.outages)):
        return -high, high
    least, most = flow_ranges(network, *form.supply_windows())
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
    profiles = case.line_profiles
    kept = ~np.broadcast_to(which, len(case.line_names))[
        positions_in(case.line_names, profiles.names)
    ]
    profiles = profiles._rows(np.flatnonzero(kept))
    return replace(case, lines=replace(case.lines, **changes), line_profiles=profiles)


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
        contingency_limit[line, contingency, t, s]:
                             the same after the loss of its lines, links and units, with `deployed`
        cost:                cost_hours * overload_price * overload

    Angles are radians times `base_mva`. Each island's first bus has angle 0 and no `bus_flow`
    row: the balance block closes the sum. `share` is the line outage distribution factor. A line
    in a planned outage has a flow of 0.

    `lines="screened"` leaves out the outage rows that the line limits, the balance and the units'
    ranges keep from binding. `"all"` keeps them. `"lazy"` builds no rows at all and leaves them to
    the `scuc` solver.
    """
    add_overloads(form)
    if form.options.lines != "lazy":
        add_flows(form)
        limit = line_limits(form.case)[0]
        labels = *form.by_period(form.case.line_names), _SIGNS
        terms = [(_SIGNS, form.flow), (-1, form.overload)]
        form.add_rows("limit", np.isfinite(limit), labels, terms=terms, upper=limit, rule="line")
        _add_outage_limits(form)
        if form.case.contingencies.names:
            _add_contingency_limits(form)
