"""The windows of bare states, and the periods of a candidate that are judged together."""

from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.commitments import as_outputs, as_states
from scuc_pyomo.case.data import derived
from scuc_pyomo.errors import InputError
from scuc_pyomo.model import thermal
from scuc_pyomo.model.commitment import commitment_values
from scuc_pyomo.model.dispatch import Bounds, DispatchModel, Easing
from scuc_pyomo.model.formulation import ABSENT
from scuc_pyomo.model.offers import UNIT_AWARDS, unit_awards
from scuc_pyomo.prefilter.conditions import Conditions
from scuc_pyomo.prefilter.dual import Prices, filter_model, windows_in
from scuc_pyomo.prefilter.kernel.data import Fleet, Windows
from scuc_pyomo.text import listing


class StateContext(NamedTuple):
    """What is known of the periods around some states: a row for all states, or one for each."""

    previous: Floats | None = None
    first: Bools | None = None
    last: Bools | None = None

    @classmethod
    def read(
        cls, case: Case, on: Bools, t: int, previous: Any, first: Any, last: Any
    ) -> "StateContext":
        count, switches = len(on), case.units.committable
        context = cls(
            None if previous is None else as_outputs(case, previous, "previous"),
            None if first is None else as_states(case, first, "first", missing=0.0) & switches,
            None if last is None else as_states(case, last, "last", missing=0.0) & switches,
        )
        for name, rows in zip(cls._fields, context, strict=True):
            if rows is not None and len(rows) not in (1, count):
                raise InputError(f"{name}: expected 1 row or {count}, one per state: {len(rows)}")
        if context.previous is not None and context.first is None:
            return context._replace(first=_first_periods(case, on, t, context.previous))
        return context

    def part(self, states: slice) -> "StateContext":
        return StateContext._make(r if r is None or len(r) == 1 else r[states] for r in self)


def _first_periods(case: Case, on: Bools, t: int, previous: Floats) -> Bools:
    """Tell from their previous output which units start, and refuse where it cannot tell."""
    units = case.units
    idle, can_idle = (previous == 0) & units.committable, units.p_min[:, max(t - 1, 0)] <= 0
    it_matters = np.minimum(units.ramp_up[:, t], units.startup_limit[:, t]) < units.p_max[:, t]
    if (unclear := (idle & can_idle & it_matters & on).any(axis=0)).any():
        raise InputError(
            f"previous: 0 MW could mean on or off for {listing(np.array(case.unit_names)[unclear])}"
            ", whose p_min is 0; pass first= to say which units start"
        )
    return idle


def windows_if_on(
    fleet: Fleet, t: int, context: StateContext | None = None, conditions: Conditions | None = None
) -> Windows:
    """Return the windows that units have in period `t` if they are on."""
    previous, first, last = context or StateContext()
    lo, cap = fleet.p_min[t : t + 1], fleet.p_max[t : t + 1]
    if conditions is not None:
        k = t - (conditions.periods.start or 0)
        given = {name: values[..., k] for name, values in conditions.arrays.items()}
        lo, cap = given.get("p_min", lo), given.get("p_max", cap)
    if previous is None and first is None and last is None and len(lo) == len(cap) == 1:
        return Windows(lo, cap, cap, fleet.reserve_max[t : t + 1])
    if last is not None:
        cap = np.minimum(cap, np.where(last, fleet.shutdown_limit[t], np.inf))
    starting_cap, hi = np.minimum(cap, fleet.startup_limit[t]), cap
    if previous is not None and first is not None:
        hi = np.minimum(cap, previous + fleet.ramp_up[t])
        cap = hi if fleet.reserve_within_ramp else cap
        lo = np.where(first, lo, np.maximum(lo, previous - fleet.ramp_down[t]))
    if first is not None:
        hi, cap = (np.where(first, starting_cap, x) for x in (hi, cap))
    return Windows._make(x.copy() for x in np.broadcast_arrays(lo, hi, cap, fleet.reserve_max[t]))


def windows_of_state(if_on: Windows, state: Bools) -> Windows:
    return Windows._make(np.where(state, array, 0.0) for array in if_on)


class Span(NamedTuple):
    """One period or all of them, to judge together, with the (period, unit) statuses.

    For a soft violation these are shares, which have scaled the windows and scale the offers.
    """

    first: int
    windows: Windows
    on: Any
    schedule: Bools | None = None
    """By (unit, period), unless it is a period alone. It takes no heed of `available`."""
    available: Floats | None = None

    @property
    def whole(self) -> bool:
        return self.schedule is not None

    @property
    def periods(self) -> slice:
        return slice(self.first, self.first + len(self.on))

    def part(self, first: int, end: int) -> "Span":
        rows = slice(first - self.first, end - self.first)
        return Span(first, windows_in(self.windows, rows), self.on[rows])

    def terms(self, prices: Prices) -> Floats:
        """Return all that c(lambda) sums."""
        rows = prices.periods - self.first
        return prices.terms(windows_in(self.windows, rows), self.on[rows])

    def bounds(self, model: DispatchModel) -> Bounds:
        """Hold the units to their windows, and free the rows that reach beyond the span."""
        form, periods = model.form, self.periods
        if self.schedule is not None:
            values = commitment_values(form.case, self.schedule)
            values *= 1.0 if self.available is None else self.available
        else:
            values = np.zeros((3, *form.on.shape))
            values[0, :, periods] = self.on.T
        bounds, (lo, hi, cap, reserve_max) = model.given(values), self.windows
        bounds.lower[form.power[:, periods]] = np.minimum(lo, hi).T
        bounds.upper[form.power[:, periods]] = hi.T
        bounds.upper[form.reserve[:, periods]] = reserve_max.T
        capacity = form.rows[thermal.generation_limits.name, "capacity"].index[:, periods]
        bounds.row_upper[capacity[capacity != ABSENT]] = cap.T[capacity != ABSENT]
        bounds.upper[form.reserve[:, periods][capacity == ABSENT]] = 0.0
        for upward, name in UNIT_AWARDS:
            columns, share = unit_awards(form, upward, name), abs(values[0] - (name != "award"))
            bounds.upper[columns[columns != ABSENT]] *= (share + 0 * columns)[columns != ABSENT]
        free = self._untied(model) if self.whole else ~model.alone | (model.period != self.first)
        bounds.row_lower[free], bounds.row_upper[free], bounds.live[free] = -np.inf, np.inf, False
        return bounds

    def _untied(self, model: DispatchModel) -> Ints:
        """Return the ramp rows that reach into a period in which their unit is not available."""
        if self.available is None:
            return np.empty(0, np.int64)
        ramps = np.flatnonzero(model.having("ramp"))
        unit, t = model.subject[ramps], model.period[ramps]
        return ramps[self.available[unit, t] * self.available[unit, t - 1] == 0]

    def holds(self, periods: Ints) -> Bools:
        return (periods >= self.first) & (periods < self.periods.stop)


STAGES = {
    "storage": ("storage",),
    "demand": ("demand",),
    "reserve": ("reserve", "product"),
    "constraint": ("constraint",),
    "contingency": ("contingency",),
}
"""The rules by which a period is explained, in order, before its lines."""


def easings_of(case: Case) -> dict[str, Easing]:
    """Return those of the "system", the "lasting" rows, the "lines", and each of the `STAGES`."""
    return derived(case, _easings)


def _easings(case: Case) -> dict[str, Easing]:
    model = filter_model(case)
    hard, easings = ~model.coupling & ~model.having("storage"), {}
    for name, rules in STAGES.items():
        eased = model.having(*rules)
        easings[name] = Easing(np.where(eased, 1.0, np.where(hard, 0.0, np.inf)), np.inf)
        hard = hard | eased
    return easings | {
        "system": Easing(1.0 * model.coupling, 1.0),
        "lasting": Easing(1.0 * model.lasting, 0.0),
        "lines": Easing(np.zeros(len(hard)), 1.0),
    }


def outputs_of(case: Case, span: Span, power: Floats, point: Floats | None) -> dict[str, Floats]:
    """Return the tables of a dispatch in the span's periods, with all the reserve it leaves."""
    model = filter_model(case)
    if point is None:
        point = np.zeros(model.form.width)
        point[model.form.power[:, span.periods]] = power.T
    most = model.with_most_reserve(point, span.bounds(model))
    most[model.raisable] = np.maximum(most, point)[model.raisable]
    tables = model.form.outputs(most)
    return {name: values[:, span.periods] for name, values in tables.items()}
