"""DC line limits, intact and after each outage: as stated rows, or as lazy ones for any solver."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import line_limits, losses
from scuc_pyomo.case.records import positions_in
from scuc_pyomo.errors import InputError
from scuc_pyomo.model.formulation import ABSENT, Formulation, Rows, RowSet, family, values_at
from scuc_pyomo.network.flows import INTACT
from scuc_pyomo.network.network import (
    Network,
    StageGrids,
    flow_ranges,
    has_line_limits,
    network_of,
    outage_pairs,
)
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
    injection = form.columns["injection"]
    free = form.options.mutable or not np.isfinite([injection.lower, injection.upper]).all()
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


class LineKeys(NamedTuple):
    """Line rows as parallel arrays. The outage is `INTACT` for the whole grid."""

    line: Ints
    outage: Ints
    direction: Ints
    period: Ints

    @classmethod
    def of(cls, rows: Sequence[Sequence[int]]) -> "LineKeys":
        return cls._make(np.array(rows, dtype=np.int64).reshape(-1, 4).T)

    def select(self, which: Bools | Ints | list[int]) -> "LineKeys":
        return LineKeys._make(column[which] for column in self)


def coefficients(case: Case, keys: LineKeys) -> tuple[Floats, Floats]:
    """Return (row, bus) factors and each row's room: `factors @ net injections <= room`.

    After the loss of a unit or a link, the injections are those that follow it.
    """
    network, at = network_of(case), (keys.line, keys.outage, keys.period)
    factors, offsets = network.row_factors(*at)
    return keys.direction[:, None] * factors, network.row_limits(*at) - keys.direction * offsets


def violated(
    case: Case,
    net_injections: Floats,
    allowed: float,
    changes: Mapping[int, Floats] | None = None,
    periods: slice = slice(None),
    every: bool = True,
) -> tuple[LineKeys, Floats]:
    """Return the rows that (bus, period) injections break by more than `allowed`, and by how much.

    They are each line's intact row, its worst single outage and its contingencies, worst first.
    `changes` to the injections are those of the contingencies that lose units or links.
    Unless `every` is asked for, rows that are slow to find wait while others are broken.
    """
    found = [(*np.empty((4, 0), dtype=np.int64), np.empty(0))]
    if has_line_limits(case):
        asked = np.arange(case.periods)[periods]
        grids = _flows(case, net_injections, allowed, changes or {}, asked, every)
        for at, flows, outage, limit in grids:
            line, k = over = np.nonzero(np.abs(flows) > limit[:, at] + allowed)
            lost, direction = np.broadcast_to(outage, flows.shape)[over], np.sign(flows[over])
            excess = np.abs(flows[over]) - limit[line, at[k]]
            found.append((line, lost, direction.astype(np.int64), at[k], excess))
    *keys, excess = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(-excess, kind="stable")
    return LineKeys._make(keys).select(order), excess[order]


def _flows(
    case: Case,
    net: Floats,
    allowed: float,
    changes: Mapping[int, Floats],
    periods: Ints,
    every: bool,
) -> Iterator[tuple[Ints, Floats, Ints | int, Floats]]:
    """Yield some periods, (line, period) flows in them, their outages, and the limits of all."""
    network = network_of(case)
    for (_, grid, after), positions in network.among(periods):
        at, emergency = periods[positions], network.emergency_limit
        yield at, (flows := grid.flows(net[:, at])), INTACT, network.limit
        yield at, *grid.worst_outages(flows, emergency[:, at] + allowed, every), emergency
        for number, other in after.items():
            yield at, other.flows((net + changes.get(number, 0.0))[:, at]), number, emergency


def violated_by(
    form: Formulation,
    x: Floats,
    allowed: float,
    margin: float = 0.0,
    periods: slice = slice(None),
    every: bool = True,
) -> tuple[LineKeys, Floats]:
    """As `violated`, for a point. With a `margin`, its flows count for that share more."""
    changes = {k: each / (1 - margin) for k, each in form.changes_after_loss(x).items()}
    return violated(
        form.case, form.net_injections(x) / (1 - margin), allowed, changes, periods, every
    )


def add_flow_terms(form: Formulation, rows: Rows, keys: LineKeys, factors: Floats) -> None:
    """Give each row of a flat group the terms that its (row, bus) factors weigh."""
    for columns, buses, coefficient in form.injections:
        rows.add(coefficient * factors[:, buses].T, columns[:, keys.period])
    for number, changes in form.after_loss.items():
        for columns, buses, coefficient in changes if number in keys.outage else ():
            affected = np.where(keys.outage == number, columns[:, keys.period], ABSENT)
            rows.add(coefficient * factors[:, buses].T, affected)


class LineRows:
    """The lazy rows of one formulation. It remembers which it has given."""

    def __init__(self, form: Formulation, most_per_period: int, smallest: float) -> None:
        self._form, self._most, self._smallest = form, most_per_period, smallest
        self._given: dict[tuple[int, ...], None] = {}

    @property
    def given(self) -> LineKeys:
        """The rows so far, in their order."""
        return LineKeys.of(list(self._given))

    def unpaid(
        self, x: Floats, allowed: float, margin: float = 0.0, periods: slice = slice(None)
    ) -> LineKeys:
        """Return the rows that a point breaks beyond its `overload`, or is within `margin` of."""
        form = self._form
        # Where overloads are paid for, broken rows are no reason to put the others off.
        every = bool(np.isfinite(form.case.lines.overload_price).any())
        keys, excess = violated_by(form, x, allowed, margin, periods, every)
        return keys.select(excess > allowed + values_at(x, form.overload[keys.line, keys.period]))

    def take(self, keys: LineKeys, every: bool = False) -> tuple[LineKeys, RowSet]:
        """Return the first few rows of each period, or `every` one, that were not given before."""
        form, case, chosen = self._form, self._form.case, []
        room = [len(keys.line) if every else self._most] * case.periods
        for at, key in enumerate(zip(*(column.tolist() for column in keys), strict=True)):
            if room[key[3]] and key not in self._given:
                self._given[key] = None
                room[key[3]] -= 1
                chosen.append(at)
        keys = keys.select(chosen)
        if not chosen:
            return keys, RowSet.stacked([], form.width)
        factors, limits = coefficients(case, keys)
        factors[np.abs(factors) < self._smallest] = 0.0
        upper = limits + np.einsum("rb,br->r", factors, case.demand[:, keys.period])
        rows = Rows(np.ones(len(chosen), dtype=bool), (), -np.inf, upper)
        add_flow_terms(form, rows, keys, factors)
        rows.add(-1.0, form.overload[keys.line, keys.period])
        return keys, rows.as_set(form.width)
