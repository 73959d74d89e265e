"""The one source of lazy line rows: those that a point breaks, intact or after an outage."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.model.formulation import ABSENT, Formulation, Rows, RowSet, values_at
from scuc_pyomo.network.flows import INTACT
from scuc_pyomo.network.network import network_of
from scuc_pyomo.network.screening import has_line_limits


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
            own = np.where(keys.outage == number, columns[:, keys.period], ABSENT)
            rows.add(coefficient * factors[:, buses].T, own)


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
