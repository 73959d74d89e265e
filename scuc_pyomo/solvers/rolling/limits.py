"""The limits that a window gets beyond the case's own, written as constraints over its horizon."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.devices import EVENTS, GUIDED, Constraints, ConstraintTerms
from scuc_pyomo.case.records import among
from scuc_pyomo.case.units import FREE
from scuc_pyomo.model.formulation import ABSENT
from scuc_pyomo.tolerances import FEASIBILITY


class WindowTerm(NamedTuple):
    """A row of `ConstraintTerms`."""

    quantity: str
    element: str
    weight: float
    by_period: Floats
    product: str = ""
    lag: int = 0

    @classmethod
    def plain(
        cls, window: Case, quantity: str, element: str, weights: Floats | Bools
    ) -> "WindowTerm":
        """Weigh a quantity by period, without the hours that a sum over the horizon has."""
        hours = 1.0 if quantity in EVENTS else window.settings.period_hours
        return cls(quantity, element, 1 / hours, weights.astype(float))

    @classmethod
    def last(cls, window: Case, quantity: str, element: str, weight: float = 1.0) -> "WindowTerm":
        """Weigh a quantity in the window's last period."""
        is_last = np.arange(window.periods) == window.periods - 1
        return cls.plain(window, quantity, element, weight * is_last)


class Limit(NamedTuple):
    """A limit with a price is the guide's, and only steers. One without must hold."""

    name: str
    terms: Sequence[WindowTerm]
    least: float = -np.inf
    most: float = np.inf
    price: float = np.inf
    part_of: int = ABSENT
    """The constraint of the case toward whose price it counts."""
    since: int = 0
    """From this period of the window on."""


def with_limits(window: Case, limits: Sequence[Limit]) -> Case:
    if not limits:
        return window
    names = tuple(f"({limit.name})" for limit in limits)
    every_period = np.ones(window.periods)
    constraints = Constraints(
        names,
        min=np.outer([limit.least for limit in limits], every_period),
        max=np.outer([limit.most for limit in limits], every_period),
        span=tuple("horizon" if np.isinf(limit.price) else GUIDED for limit in limits),
        price=np.array([limit.price for limit in limits]),
    )
    rows = ((name, *term) for name, one in zip(names, limits, strict=True) for term in one.terms)
    owners, quantities, elements, weights, by_period, products, lags = zip(*rows, strict=True)
    terms = ConstraintTerms(
        owners,
        quantities,
        elements,
        np.array(weights),
        np.array(by_period),
        products,
        np.array(lags),
    )
    return window._with_constraints(constraints, terms)


def terms_of(case: Case, constraint: int) -> list[WindowTerm]:
    table = case.constraint_terms
    return [
        WindowTerm(
            table.quantity[k],
            table.element[k],
            table.weight[k],
            table._by_period[k],
            table.product[k],
            table.lag[k],
        )
        for k in np.flatnonzero(among(table.names, case.constraints.names[constraint]))
    ]


_LIMITS = "ramp_up", "ramp_down", "startup_limit", "shutdown_limit"


class Traps:
    """One pass back from the end of the horizon, over the units whose rules change on the way.

    All that it bars is impossible, so a window with these limits is still a relaxation of the case.
    """

    def __init__(self, case: Case) -> None:
        every = case.units
        rules = (getattr(every, name) for name in ("p_min", "p_max", *_LIMITS))
        changing = np.any(
            [(rule != rule[:, :1]).any(axis=1) for rule in (every.status, *rules)], axis=0
        )
        has_ramps = np.isfinite(np.minimum(every.ramp_up, every.ramp_down)).any(axis=1)
        has_memory = every.committable | has_ramps
        self._rows = np.flatnonzero(changing & has_memory)
        self._units = units = every._rows(self._rows)
        self._next_off, self._next_on = _next(units.status == 0), _next(units.status == 1)
        shape = len(self._rows), case.periods
        self._may_be_on, self._may_be_off = units.status != 0, units.status != 1
        """Whether the unit can go on from there, if no minimum time holds it any longer."""
        self._run_fits, self._pause_fits = np.zeros((2, *shape), dtype=bool)
        """Whether it can go on from a run or a pause that begins there."""
        self._low, self._high = units.p_min.copy(), units.p_max.copy()
        """The outputs from which it can."""
        for t in reversed(range(case.periods if len(self._rows) else 0)):
            if t + 1 < case.periods:
                self._lead_into(t + 1)
            self._run_fits[:, t] = _fits(t, units.min_up, self._next_off, self._may_be_on)
            self._pause_fits[:, t] = _fits(t, units.min_down, self._next_on, self._may_be_off)

    def _lead_into(self, after: int) -> None:
        units, t = self._units, after - 1
        starts = self._run_fits[:, after] & (
            units.startup_limit[:, after] + FEASIBILITY >= self._low[:, after]
        )
        self._may_be_off[:, t] &= self._may_be_off[:, after] | starts
        stops, runs = self._pause_fits[:, after], self._may_be_on[:, after]
        highest = np.maximum(
            np.where(stops, units.shutdown_limit[:, t], -np.inf),
            np.where(runs, self._high[:, after] + units.ramp_down[:, after], -np.inf),
        )
        lowest = np.where(stops, -np.inf, self._low[:, after] - units.ramp_up[:, after])
        self._high[:, t] = np.minimum(self._high[:, t], highest)
        self._low[:, t] = np.maximum(self._low[:, t], lowest)
        self._may_be_on[:, t] &= self._low[:, t] <= self._high[:, t] + FEASIBILITY

    def with_last_statuses(self, window: Case, stop: int) -> Case:
        """Fix the last status of each unit that can go on from only one."""
        on, off = self._may_be_on[:, stop - 1], self._may_be_off[:, stop - 1]
        forced = (on != off) & (self._units.status[:, stop - 1] == FREE)
        if not forced.any():
            return window
        status = window.units.status.copy()
        status[self._rows[forced], -1] = on[forced]
        return replace(window, units=replace(window.units, status=status))

    def limits(self, window: Case, stop: int) -> Iterator[Limit]:
        """Yield the limits on a window that ends before the period `stop`, counted from 0."""
        units, last, periods = self._units, stop - 1, np.arange(stop - window.periods, stop)

        def barred(fits: Bools, least_time: Ints, obstacle: Ints) -> Bools:
            """Mark the switches that fail, and only by what lies beyond the window."""
            unseen = (periods + least_time[:, None] > stop) & (obstacle[:, periods] >= stop)
            return unseen & ~fits[:, periods] & units.committable[:, None]

        late_starts = barred(self._run_fits, units.min_up, self._next_off)
        late_stops = barred(self._pause_fits, units.min_down, self._next_on)
        for k, name in enumerate(units.names):
            if late_starts[k].any():
                starts = WindowTerm.plain(window, "start", name, late_starts[k])
                yield Limit(f"starts that {name} cannot keep up", [starts], most=0.0)
            if late_stops[k].any():
                stops = WindowTerm.plain(window, "stop", name, late_stops[k])
                yield Limit(f"stops that {name} cannot end in time", [stops], most=0.0)
            if not self._may_be_on[k, last]:
                continue
            power = WindowTerm.last(window, "power", name)
            if (high := self._high[k, last]) < units.p_max[k, last] - FEASIBILITY:
                yield Limit(f"the output that {name} can ramp down from", [power], most=high)
            if (low := self._low[k, last]) > units.p_min[k, last] + FEASIBILITY:
                terms = [power, WindowTerm.last(window, "on", name, -low)]
                yield Limit(f"the output that {name} can ramp up from", terms, least=0.0)


def _next(marked: Bools) -> Ints:
    """Return the first marked period from each one on, or the number of periods."""
    periods = np.where(marked, np.arange(marked.shape[1]), marked.shape[1])
    return np.minimum.accumulate(periods[:, ::-1], axis=1)[:, ::-1]


def _fits(t: int, least_time: Ints, obstacle: Ints, goes_on: Bools) -> Bools:
    """Tell by unit whether a status that begins in `t` can be held for its minimum time."""
    last = np.minimum(t + least_time, goes_on.shape[1]) - 1
    return (obstacle[:, t] > last) & goes_on[np.arange(len(last)), last]
