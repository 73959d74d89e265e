"""Rows that combine a unit's limits, ramps and minimum times into a tight linear relaxation.

They cut off no feasible schedule. With the logic, the minimum times and the minimum output they
also imply the capacity, ramp, start, stop and kink rows, so the solvers use them in their place.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import first_stop_excess
from scuc_pyomo.case.devices import PLAIN
from scuc_pyomo.model import balance, commitment, costs, reserves, thermal, transmission
from scuc_pyomo.model.families import FAMILIES, devices_of, formulate, without_families
from scuc_pyomo.model.formulation import (
    ABSENT,
    Family,
    Formulation,
    Terms,
    earlier,
    family,
    values_at,
)
from scuc_pyomo.model.outlets import add_outlets
from scuc_pyomo.tolerances import COEFFICIENT, FEASIBILITY, SOLVER

TIGHTENED = (
    *(commitment.minimum_times, thermal.start_stop_limits, thermal.ramps),
    *(costs.running_cost, costs.start_stop_cost),
)
"""The families on which `tightening` rests, beside the essential ones."""


@family("TighteningBlock")
def tightening(form: Formulation) -> None:
    """Rows that the unit families imply together, and that tighten the linear relaxation.

        capacity:    power + reserve <= p_max * on - sum over i of (p_max - up[i]) * start[t-i]
                                                   - (p_max - shutdown_limit) * stop[t+1]
        climb:       the same with one more start and no stop
        trajectory:  the same for power alone, with (p_max - down[j]) * stop[t+1+j]
        kink:        power - excess <= the same, with the kink's MW for p_max
        ramp_up:     power[t] - power[t-1] <= ramp_up * (on - start) + startup_limit * start
                                              - p_min * stop, less what stop[t+1] rules out
        ramp_down:   power[t-1] - power[t] <= ramp_down * (on - start) + shutdown_limit * stop
                                              - p_min * start, less what start[t-1] rules out
        reserve_on:  reserve <= reserve_max * on
        initial_up:  power[1] <= (initial_power + ramp_up) * on
        initial_down:  power[1] >= (initial_power - ramp_down) * on
        initial_run:   on[t] >= 1 until the unit can have ramped down far enough to stop
        early_restart: restart = 0 for a pause that is shorter than min_down

    Here `up[i]` is the start-up limit i periods earlier plus the ramps since, and `down[j]`
    likewise. Only positive differences count, over as many periods as `min_up` allows. A unit with
    `min_up` 1 has a second row `..._last`. The forms are those of Gentile, Morales-Espana and
    Ramos, Pan and Guan, and Damci-Kurt et al.
    """
    tight, restarts = TightRows(form, beside_plain=True), costs.add_restarts(form)
    tight.add_capacity()
    tight.add_ramps()
    tight.add_initial_ramps()
    tight.add_kinks(costs.add_curve_costs(form))
    tight.add_restarts(restarts)


def tight_formulation(
    case: Case, gap: float, kept: Collection[Family] = FAMILIES, **options: Any
) -> Formulation:
    """Formulate some families for a MILP solver: tight rows, and lazy lines and modes."""
    case = without_families(
        case, [each for each in FAMILIES if each.unit_data and each not in kept]
    )
    # A first grid of tangents; the search adds more where the solutions lie.
    usual: dict[str, Any] = {"cost_tolerance": float(np.clip(gap, 1e-3, 1e-2)), "modes": "lazy"}
    form = formulate(case, **usual | options)
    units, tight = case.units, TightRows(form)
    unimplied = units.min_up[:, None] == 1, units.min_down[:, None] == 1
    form.add(commitment.logic, lambda form: commitment.add_logic(form, *unimplied))
    form.add(commitment.fixed_status)
    form.add(commitment.minimum_times)
    form.add(tightening, thermal.add_minimum_output)
    tight.add_capacity()
    tight.add_ramps()
    tight.add_initial_ramps()
    for each in reserves.reserve_requirement, balance.balance, *devices_of(case):
        if each in kept:
            form.add(each)
    if balance.balance in kept:
        tight.add_cover()
    if costs.start_stop_cost in kept:
        form.add(
            costs.start_stop_cost, lambda form: tight.add_restarts(costs.add_start_stop_cost(form))
        )
    if costs.running_cost in kept:
        form.add(costs.running_cost, lambda form: tight.add_kinks(costs.add_curve_costs(form)))
        costs.add_quadratic_costs(form, units.p_min)
    if reserves.reserve_products in kept:
        form.add(reserves.reserve_products, reserves.add_awards_while_on)
    if transmission.transmission in kept:
        form.add(transmission.transmission)
        form.add(tightening, add_outlets)
    return form


class TightRows:
    """Adds the rows to a formulation. With `beside_plain`, those a family already has are skipped.

    Unlimited values are replaced by ones too large to bind.
    """

    def __init__(self, form: Formulation, *, beside_plain: bool = False) -> None:
        self.form, self.case, self.beside_plain = form, form.case, beside_plain
        case, units = form.case, form.case.units
        self.ranges = ranges = thermal.unit_ranges(case)
        self.reserve = thermal.held_upward(form)
        self.top = units.p_max.max(axis=1, keepdims=True)
        switches = units.committable[:, None]
        self.min_up = np.where(switches, np.minimum(units.min_up[:, None], case.periods + 1), 1)
        self.first, self.last = (
            np.where(switches, np.minimum(limit, self.top), self.top)
            for limit in (ranges.first, ranges.last)
        )
        never = 2 * (np.abs(self.top) - ranges.least_power.min(axis=1, keepdims=True)) + 1
        self.rise = np.minimum(units.ramp_up, never)
        self.fall = np.minimum(units.ramp_down, never)

        # How many periods after a start, or before the last period on, the ramps hold output down.
        self.climb = self._steps(self.first, self.rise)
        self.descent = self._steps(self.last, self.fall)
        # A start and a stop may share a row only if no run is short enough to have both.
        spare = np.maximum(self.min_up - 2, 0)
        self.behind = np.minimum(self.descent, spare)
        self.ahead = np.minimum(self.climb, spare - self.behind)
        # Reserve follows the trajectory out of a start only if it has to fit in the ramp.
        no_reserve = ranges.most_upward.max(axis=1, keepdims=True) == 0
        self.ramped = case.settings.reserve_within_ramp | no_reserve
        self.reserve_ahead = np.where(self.ramped, np.minimum(self.climb, spare), 0)
        self.ramped_reserve = float(case.settings.reserve_within_ramp), self.reserve

    def add_capacity(self) -> None:
        """Bound output and reserve by the trajectories out of a start and into a stop."""
        form, units, most_reserve = self.form, self.case.units, self.ranges.most_reserve
        both, output = [(1, form.power), (1, self.reserve)], [(1, form.power)]
        p_max, ahead = units.p_max, self.reserve_ahead
        self._add_ceiling("capacity", thermal.needs_capacity_row(self.case), both, p_max, ahead, 0)

        longer = (self.behind > 0) | (self.ahead > ahead)
        self._add_ceiling("trajectory", longer, output, p_max, self.ahead, self.behind)
        whole = np.minimum(self.climb, self.min_up - 1)
        terms = [*both, (-p_max, form.on), *self._after_start(p_max, whole)]
        form.add_rows("climb", self.ramped & (whole > ahead), terms=terms, upper=0)

        limited = (most_reserve > 0) & (most_reserve < p_max - units.p_min)
        terms = [(1, form.reserve), (-most_reserve, form.on)]
        form.add_rows("reserve_on", limited & units.committable[:, None], terms=terms, upper=0)

    def add_cover(self) -> None:
        """Ask the capacity that is on to cover demand and reserve, in one row for each period.

        The row is the sum of others, so the relaxation stays the same. But it is a knapsack in
        the binaries, from which a solver draws cuts that it does not find by itself.
        """
        form, p_max = self.form, self.case.units.p_max
        needed = self.case.demand.sum(axis=0)
        terms = [(-factor, columns) for factor, columns in self.reach(p_max, with_reserve=True)]
        # The ceiling stands for the units' output, which comes first, and all that they hold above.
        terms += [(-coefficient, columns) for columns, _, coefficient in form.injections[1:]]
        for product, required, shortfall in _outermost_upward(form):
            needed = needed + required
            others = form.providers.get(product, ())
            terms += [(-1, np.where(np.isin(c, self.reserve), ABSENT, c)) for c in others]
            terms.append((-1, shortfall))
        form.add_rows("cover", True, (form.periods,), terms=terms, upper=-needed, coupling=True)

    def reach(self, top: Floats, with_reserve: bool, x: Floats | None = None) -> Terms:
        """Return the most output of units that `top` limits, in terms of on, starts and stops.

        A unit that may run for one period has two such rows. This is the tighter one at `x`.
        """
        lags = (self.reserve_ahead, 0) if with_reserve else (self.ahead, self.behind)
        terms = [(-factor, columns) for factor, columns in self._ceiling(top, *lags)]
        start, eased = self.form.start, earlier(self.form.stop, -1)
        if x is not None:
            eased = np.where(x[start] < values_at(x, eased), start, eased)
        return [*terms, (self._overlap(top), eased)]

    def add_kinks(self, kinks: Floats) -> None:
        """Bound the output below each kink of a cost curve by the same trajectories."""
        excess = self.form.columns["excess"]
        below = [(1, self.form.power), (-1, excess.index)]
        self._add_ceiling(
            "kink", excess.where, below, kinks, self.ahead, self.behind, excess.labels
        )

    def add_ramps(self, *, neighbours: bool = True) -> None:
        """Add two-period ramp rows that give each start and stop its exact allowance.

        With `neighbours`, a stop in the next period or a start in the last one tightens them.
        """
        form, units = self.form, self.case.units
        p_min, p_max, later = units.p_min, units.p_max, form.periods > 1
        min_before, max_before = earlier(p_min, 1, 0), earlier(p_max, 1, 0)
        before, long_runs = earlier(form.power, 1), (self.min_up > 1) & neighbours
        up = [
            *((1, form.power), self.ramped_reserve, (-1, before), (-self.rise, form.on)),
            (self.rise - np.minimum(self.first, p_max), form.start),
            (min_before, form.stop),
            (long_runs * _positive(self.rise - self.last + min_before), earlier(form.stop, -1)),
        ]
        down = [
            *((1, before), (-1, form.power), (-self.fall, form.on)),
            (self.fall + p_min, form.start),
            (-np.minimum(earlier(self.last, 1, 0), max_before), form.stop),
            (
                long_runs * _positive(self.fall - earlier(self.first, 1, 0) + p_min),
                earlier(form.start, 1),
            ),
        ]
        for name, terms, binds in (
            ("ramp_up", up, self.rise < p_max - min_before),
            ("ramp_down", down, self.fall < max_before - p_min),
        ):
            form.add_rows(name, later & binds, terms=terms, upper=0, rule="ramp")

    def add_initial_ramps(self) -> None:
        form, units, given = self.form, self.case.units, self.ranges.initial_power
        later = form.periods > 1
        most, least = given + units.ramp_up, given - units.ramp_down
        terms = [(1, form.power), self.ramped_reserve, (-most, form.on)]
        form.add_rows("initial_up", ~later & (most < units.p_max), terms=terms, upper=0)
        terms = [(1, form.power), (-least, form.on)]
        form.add_rows("initial_down", ~later & (least > units.p_min), terms=terms, lower=0)

        # A unit stays on until it can have come down from its initial output to its stop limit.
        too_high = given - units.ramp_down.cumsum(axis=1) > units.shutdown_limit + FEASIBILITY
        may_not_stop = np.c_[first_stop_excess(self.case) > FEASIBILITY, too_high[:, :-1]]
        held = np.logical_and.accumulate(may_not_stop, axis=1)
        form.add_rows("initial_run", held, terms=[(1, form.on)], lower=1)

    def add_restarts(self, restarts: costs.Restarts) -> None:
        """Rule out the restarts that come before the minimum down time has passed."""
        early = restarts.start - restarts.stop < self.case.units.min_down[restarts.unit]
        at = restarts.unit[early], restarts.start[early]
        where = np.zeros(self.form.on.shape, dtype=bool)
        where[at] = True
        self.form.add_rows("early_restart", where, upper=0).add(1, self.form.restart[early], at=at)

    def _add_ceiling(
        self,
        name: str,
        where: Bools,
        amount: Terms,
        top: Floats,
        ahead: Any,
        behind: Any,
        labels: Sequence[Any] | None = None,
    ) -> None:
        """Hold an amount below `top` when on, and lower near a start or a stop."""
        form, overlap = self.form, self._overlap(top)
        if self.beside_plain:
            where = where & (top > np.minimum(self.first, self.last))
        terms = [*amount, *self._ceiling(top, ahead, behind)]
        next_stop = earlier(form.stop, -1)
        form.add_rows(name, where, labels, terms=[*terms, (-overlap, next_stop)], upper=0)
        short = where & (overlap > 0)
        form.add_rows(
            f"{name}_last", short, labels, terms=[*terms, (-overlap, form.start)], upper=0
        )

    def _ceiling(self, top: Floats, ahead: Any, behind: Any) -> Terms:
        """Return minus the ceiling, with a start's and a stop's reductions both in full."""
        terms = [(-top, self.form.on), *self._after_start(top, ahead)]
        reach = self.last
        for lag in range(np.max(behind) + 1):
            lowered = (lag <= behind) * _positive(top - reach)
            terms.append((lowered, earlier(self.form.stop, -1 - lag)))
            reach = earlier(reach + self.fall, -1, np.inf)
        return terms

    def _overlap(self, top: Floats) -> Floats:
        """Return what `_ceiling` takes off twice in a run of one period."""
        may_be_both = (self.min_up == 1) & (self.form.periods < self.case.periods)
        return may_be_both * _positive(top - np.maximum(self.first, self.last))

    def _after_start(self, top: Floats, ahead: Any) -> Terms:
        terms, reach = [], self.first
        for lag in range(np.max(ahead) + 1):
            terms.append(((lag <= ahead) * _positive(top - reach), earlier(self.form.start, lag)))
            reach = earlier(reach, 1, np.inf) + self.rise
        return terms

    def _steps(self, limit: Floats, ramp: Floats) -> Ints:
        least, slowest = limit.min(axis=1, keepdims=True), ramp.min(axis=1, keepdims=True)
        steps = np.ceil((self.top - least) / np.maximum(slowest, SOLVER)) - 1
        return np.clip(steps, 0, self.case.periods).astype(int)


def _outermost_upward(form: Formulation) -> Iterator[tuple[str, Floats, Ints]]:
    """Yield upward products that share no award, each with its requirement and its shortfall."""
    data, found = form.case.reserve_products, {}
    if plain := form.rows.get((reserves.reserve_requirement.name, "requirement")):
        found[PLAIN] = form.case.reserve, plain.slack
    if rows := form.rows.get((reserves.reserve_products.name, "requirement")):
        for at in np.flatnonzero(data._is_upward(data.names) & rows.where.any(axis=1)):
            found[data.names[at]] = data.requirement[at], form.product_shortfall[at]
    for product, (required, shortfall) in found.items():
        if not found.keys() & data._chain(product)[1:]:
            yield product, required, shortfall  # type: ignore[misc]


def _positive(values: Floats) -> Floats:
    return np.where(values > COEFFICIENT, values, 0.0)
