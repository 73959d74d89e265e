"""Rows that combine a unit's limits, ramps and minimum times into a tight linear relaxation.

They cut off no feasible schedule. With the logic, the minimum times and the minimum output they
also imply the capacity, ramp, start, stop and kink rows, so the solvers use them in their place.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scuc_pyomo._arrays import Bools, Floats, Ints
from scuc_pyomo._tolerances import FEASIBILITY
from scuc_pyomo.blocks._formulation import ABSENT, Formulation, earlier
from scuc_pyomo.blocks._generation_limits import needs_capacity_row
from scuc_pyomo.blocks._ramps import initial_output
from scuc_pyomo.blocks._running_cost import Kinks
from scuc_pyomo.blocks._start_stop_cost import Restarts
from scuc_pyomo.blocks._start_stop_limits import ROUNDING, end_limits
from scuc_pyomo.case import Case
from scuc_pyomo.case._first_stop import first_stop_excess

Terms = Sequence[tuple[Any, Ints]]


class StrongRows:
    """Adds the rows to a formulation. With `beside_plain`, those a family already has are skipped.

    Unit data are kept as columns, with unlimited values replaced by ones too large to bind.
    """

    def __init__(self, form: Formulation, case: Case, *, beside_plain: bool = False) -> None:
        self.form, self.case, self.beside_plain = form, case, beside_plain
        units = case.units
        self.top = units.p_max.max(axis=1, keepdims=True)
        switches = units.committable[:, None]
        self.min_up = np.where(switches, np.minimum(units.min_up[:, None], case.periods + 1), 1)
        self.first, self.last = (
            np.where(switches, np.minimum(limit, self.top), self.top) for limit in end_limits(case)
        )
        never = 2 * (np.abs(self.top) - form.least_power.min(axis=1, keepdims=True)) + 1
        self.rise = np.minimum(units.ramp_up[:, None], never)
        self.fall = np.minimum(units.ramp_down[:, None], never)

        # How many periods after a start, or before the last period on, the ramps hold output down.
        self.climb = self._steps(self.first, self.rise)
        self.descent = self._steps(self.last, self.fall)
        # A start and a stop may share a row only if no run is short enough to have both.
        spare = np.maximum(self.min_up - 2, 0)
        self.behind = np.minimum(self.descent, spare)
        self.ahead = np.minimum(self.climb, spare - self.behind)
        # Reserve follows the trajectory out of a start only if it has to fit in the ramp.
        no_reserve = form.most_reserve.max(axis=1, keepdims=True) == 0
        self.ramped = case.settings.reserve_within_ramp | no_reserve
        self.reserve_ahead = np.where(self.ramped, np.minimum(self.climb, spare), 0)

    def add_capacity(self) -> None:
        """Bound output and reserve by the trajectories out of a start and into a stop."""
        form, p_max = self.form, self.case.units.p_max
        both, output = [(1, form.power), (1, form.usable_reserve)], [(1, form.power)]
        ramped, ahead = self.ramped, self.reserve_ahead
        self._add_ceiling("capacity", needs_capacity_row(form, self.case), both, p_max, ahead, 0)

        longer = (self.behind > 0) | (self.ahead > ahead)
        self._add_ceiling("trajectory", longer, output, p_max, self.ahead, self.behind)
        whole = np.minimum(self.climb, self.min_up - 1)
        terms = [*both, (-p_max, form.on), *self._after_start(p_max, whole)]
        form.add_rows("climb", ramped & (whole > ahead), terms=terms, upper=0)

        limited = (form.most_reserve > 0) & (form.most_reserve < p_max - self.case.units.p_min)
        terms = [(1, form.reserve), (-form.most_reserve, form.on)]
        switches = self.case.units.committable[:, None]
        form.add_rows("reserve_on", limited & switches, terms=terms, upper=0)

    def add_cover(self, reserve: Floats) -> None:
        """Ask the capacity that is on to cover demand and `reserve`, in one row for each period.

        The row is the sum of others, so the relaxation stays the same. But it is a knapsack in
        the binaries, from which a solver draws cuts that it does not find by itself.
        """
        form, p_max = self.form, self.case.units.p_max
        needed = self.case.demand.sum(axis=0) + reserve
        rows = form.add_rows("cover", True, (form.periods,), upper=-needed)
        for coefficient, columns in self._ceiling(p_max, self.reserve_ahead, 0):
            rows.add(coefficient, columns)
        rows.add(-self._overlap(p_max), earlier(form.stop, -1))
        for columns in (form.unserved, form.injection):
            rows.add(-1, columns)
        if "shortfall" in form.columns:
            rows.add(-1, form.columns["shortfall"].index)

    def add_kinks(self, kinks: Kinks) -> None:
        """Bound the output below each kink of a cost curve by the same trajectories."""
        below = [(1, self.form.power), (-1, kinks.excess)]
        where = kinks.excess != ABSENT
        self._add_ceiling("kink", where, below, kinks.power, self.ahead, self.behind, kinks.labels)

    def add_ramps(self) -> None:
        """Add two-period ramp rows that give each start and stop its exact allowance."""
        form, units = self.form, self.case.units
        p_min, p_max, later = units.p_min, units.p_max, form.periods > 1
        min_before, max_before = earlier(p_min, 1, 0), earlier(p_max, 1, 0)
        before, long_runs = earlier(form.power, 1), self.min_up > 1
        reserve = (float(self.case.settings.reserve_within_ramp), form.usable_reserve)
        up = [
            *((1, form.power), reserve, (-1, before), (-self.rise, form.on)),
            (self.rise - np.minimum(self.first, p_max), form.start),
            (min_before, form.stop),
            (long_runs * _positive(self.rise - self.last + min_before), earlier(form.stop, -1)),
        ]
        down = [
            *((1, before), (-1, form.power), (-self.fall, form.on)),
            (self.fall + p_min, form.start),
            (-np.minimum(self.last, max_before), form.stop),
            (long_runs * _positive(self.fall - self.first + p_min), earlier(form.start, 1)),
        ]
        form.add_rows("ramp_up", later & (self.rise < p_max - min_before), terms=up, upper=0)
        form.add_rows("ramp_down", later & (self.fall < max_before - p_min), terms=down, upper=0)

        given = initial_output(self.case)
        most, least = given + units.ramp_up[:, None], given - units.ramp_down[:, None]
        terms = [(1, form.power), reserve, (-most, form.on)]
        form.add_rows("initial_up", ~later & (most < p_max), terms=terms, upper=0)
        terms = [(1, form.power), (-least, form.on)]
        form.add_rows("initial_down", ~later & (least > p_min), terms=terms, lower=0)

        # A unit stays on until it can have come down from its initial output to its stop limit.
        fallen = np.where(later, units.ramp_down[:, None], 0.0) * (form.periods - 1)
        held = given - fallen > units.shutdown_limit[:, None] + FEASIBILITY
        held[:, 0] = first_stop_excess(self.case) > FEASIBILITY
        form.add_rows("initial_run", held, terms=[(1, form.on)], lower=1)

    def add_restarts(self, restarts: Restarts) -> None:
        """Rule out the restarts that come before the minimum down time has passed."""
        early = restarts.start - restarts.stop < self.case.units.min_down[restarts.unit]
        at = restarts.unit[early], restarts.start[early]
        where = np.zeros(self.form.on.shape, dtype=bool)
        where[at] = True
        rows = self.form.add_rows("early_restart", where, upper=0)
        rows.add(1, self.form.columns["restart"].index[early], at=at)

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
        for lag in range(np.max(behind) + 1):
            lowered = (lag <= behind) * _positive(top - self.last - lag * self.fall)
            terms.append((lowered, earlier(self.form.stop, -1 - lag)))
        return terms

    def _overlap(self, top: Floats) -> Floats:
        """Return what `_ceiling` takes off twice in a run of one period."""
        may_be_both = (self.min_up == 1) & (self.form.periods < self.case.periods)
        return may_be_both * _positive(top - np.maximum(self.first, self.last))

    def _after_start(self, top: Floats, ahead: Any) -> Terms:
        return [
            (
                (lag <= ahead) * _positive(top - self.first - lag * self.rise),
                earlier(self.form.start, lag),
            )
            for lag in range(np.max(ahead) + 1)
        ]

    def _steps(self, limit: Floats, ramp: Floats) -> Ints:
        steps = np.ceil((self.top - limit) / np.maximum(ramp, ROUNDING)) - 1
        return np.clip(steps, 0, self.case.periods).astype(int)


def _positive(values: Floats) -> Floats:
    return np.where(values > 1e-9, values, 0.0)
