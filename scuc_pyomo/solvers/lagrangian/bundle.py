"""A proximal bundle method on the dual function, with a separate model for each unit."""

from __future__ import annotations

from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case.units import FREE
from scuc_pyomo.deadlines import check_time
from scuc_pyomo.model.formulation import ABSENT
from scuc_pyomo.solvers.lagrangian.master import Master, group_minima, solve_master
from scuc_pyomo.solvers.lagrangian.planner import PlanMix, UnitPlanner, rows_by_unit
from scuc_pyomo.solvers.lagrangian.prices import first_multipliers
from scuc_pyomo.solvers.lagrangian.relaxation import Relaxation
from scuc_pyomo.solvers.milp.fixing import SwitchBounds
from scuc_pyomo.tolerances import CHECK

_FIRST_STIFFNESS = 1.0
"""At a stiffness of 1, doubling all prices is expected to call up every unit."""
_SLACK_STIFFNESS = 1e-2
_LEAST_STIFFNESS = 1e-7
_MIX_STIFFNESS = 1e-6
_IGNORED_ERROR = 0.1
"""In a case with offers, the share of the model's error at a step that new plans may leave."""
_MOST_IDLE = 6
"""Steps for which an unused plan is kept."""
_STEPS_PER_SEARCH = 4
"""For overloads that no relaxed row covers."""


class Bundle:
    """The method's state. Every value of the dual function bounds the cost."""

    def __init__(self, planner: UnitPlanner) -> None:
        self.planner, self.case = planner, planner.form.case
        self.relaxation, self.status = (
            Relaxation(planner.form, planner.paid_lines),
            self.case.units.status,
        )
        self.centre = first_multipliers(self.relaxation)
        self.price_level = float(np.abs(self.centre).max(initial=0.0)) or 1.0
        self._stiffness, self._steps = _FIRST_STIFFNESS, 0
        self._costless: UnitPlanner | None = None
        self.value, self.latest, _ = self._evaluate(self.centre)
        self.columns = self.latest

    def step(self, accuracy: float) -> bool:
        """Try new multipliers. Tell whether at most the fraction `accuracy` is left to gain."""
        relaxation, scale = self.relaxation, max(abs(self.value), 1.0)
        trial, expected, x = self._propose(scale * max(1e-3 * accuracy, 1e-10))
        value, self.latest, prices = self._evaluate(trial)
        # Awards that earn next to nothing would fill the model with plans that differ in no more.
        ignored = _IGNORED_ERROR if self.case.reserve_offers.names else 0.0
        self._add_columns(prices, ignored * max(expected - value, 0.0))
        promised, gained = expected - self.value, value - self.value
        close = promised <= accuracy * scale
        settled = close and self._stiffness <= _SLACK_STIFFNESS
        if gained > 0.0:
            self.centre, self.value = relaxation.drop_slack(x, trial), value
        if close or gained > 0.5 * promised:
            self._stiffness = max(self._stiffness / 3.0, _LEAST_STIFFNESS)
        elif gained < -promised:
            self._stiffness = min(self._stiffness * 1.5, _FIRST_STIFFNESS)
        broken = relaxation.add_broken(x, settled or self._steps % _STEPS_PER_SEARCH == 0)
        self.centre = np.r_[self.centre, np.zeros(len(relaxation.rows.need) - len(self.centre))]
        self._steps += 1
        return settled and not broken

    def _evaluate(self, multipliers: Floats) -> tuple[float, PlanMix, Floats]:
        """Return the dual function's value, the units' plans that attain it, and the prices."""
        relaxation, prices = self.relaxation, self.relaxation.prices(multipliers)
        market = self.planner.market(prices)
        value, on, power, _ = found = self.planner.plan(market, self.status)
        points = rows_by_unit(self.planner.point(market, found), relaxation.priced)
        units, cost = np.arange(len(value)), value + points @ prices
        plans = PlanMix(
            points,
            unit=units,
            cost=cost,
            on=on,
            power=power,
            weight=np.ones(len(units)),
            idle=0 * units,
        )
        relaxation.suppliers.call(prices)
        total = multipliers @ relaxation.rows.need + value.sum()
        return float(total + relaxation.suppliers.value(prices)), plans, prices

    def value_of(self, on: Bools) -> float:
        """Return a bound on the cost of one schedule."""
        return self.value_at(self.relaxation, self.centre, on.astype(np.int64))

    def value_at(self, relaxation: Relaxation, multipliers: Floats, status: Any = None) -> float:
        """Return the dual function of any relaxation of this case."""
        prices, status = relaxation.prices(multipliers), self.status if status is None else status
        units = self.planner.plan(self.planner.market(prices), status).value.sum()
        return float(
            multipliers @ relaxation.rows.need + units + relaxation.suppliers.value(prices)
        )

    def switch_bounds(self) -> SwitchBounds:
        """Plan all units anew for each period, with the other status there."""
        market = self.planner.market(self.relaxation.prices(self.centre))
        plans, rises = self.planner.plan(market, self.status), np.full(self.status.shape, np.inf)
        for t in range(self.case.periods):
            check_time()
            status, free = self.status.copy(), self.status[:, t] == FREE
            status[free, t] = ~plans.on[free, t]
            rises[free, t] = (self.planner.plan(market, status).value - plans.value)[free]
        return SwitchBounds(plans.on, self.value_at(self.relaxation, self.centre) + rises)

    def proves_infeasible(self) -> bool:
        """Take the centre as a certificate against all schedules."""
        relaxation, rows = self.relaxation, self.relaxation.rows
        # A row may be missed by the tolerance in its own unit, which scaling can have enlarged.
        scaled = np.where(rows.stated == ABSENT, 1.0, np.abs(relaxation.stated.factor[rows.stated]))
        weights = self.centre / (np.abs(self.centre) @ np.maximum(scaled, 1.0) or 1.0)
        prices = relaxation.prices(weights)
        self._costless = self._costless or UnitPlanner(self.planner.form, costs=False)
        units = self._costless.plan(self._costless.market(prices), self.status).value.sum()
        return bool(weights @ rows.need + units + relaxation.suppliers.value(prices, False) > CHECK)

    def balanced_mix(self) -> PlanMix:
        """Weigh the plans so that they meet the rows. A step's mix misses them as prices move."""
        weights = self._solve(_MIX_STIFFNESS, 1e-8 * max(abs(self.value), 1.0))[2]
        return self.columns._replace(weight=weights[: len(self.columns.unit)])

    def mended(self, on: Bools) -> Bools:
        """Return the best schedule at the centre's prices that is on wherever `on` is."""
        market = self.planner.market(self.relaxation.prices(self.centre))
        plans = self.planner.plan(market, np.where(on, 1, self.status))
        return np.where(np.isfinite(plans.value)[:, None], plans.on, self.latest.on)

    def _propose(self, tolerance: float) -> tuple[Floats, float, Floats]:
        """Return new multipliers, the model's value there, and the point that the mix makes."""
        master, trial, weights = self._solve(self._stiffness, tolerance)
        count, suppliers = len(self.columns.unit), self.relaxation.suppliers
        columns = self.columns.weighted(weights[:count])
        self.columns = columns.where(columns.idle <= _MOST_IDLE)
        x = suppliers.point(weights[count:]) + columns.points.T @ columns.weight
        return trial, master.value(trial) + suppliers.resting_cost, x

    def _solve(self, stiffness: float, tolerance: float) -> tuple[Master, Floats, Floats]:
        rows, suppliers, columns = self.relaxation.rows, self.relaxation.suppliers, self.columns
        by_column, metric = self.relaxation.by_column_and_metric()
        master = Master(
            (columns.points @ by_column).toarray(),
            columns.cost,
            columns.unit,
            *suppliers.in_full(by_column),
            rows.need - rows.matrix @ suppliers.resting,
            rows.is_inequality,
        )
        metric = metric * (stiffness / self.price_level)
        return master, *solve_master(master, self.centre, metric, tolerance)

    def _add_columns(self, prices: Floats, ignored: float = 0.0) -> None:
        """Keep those of the latest plans that lower the model at these prices.

        Those left out would lower it by at most `ignored` in all.
        """
        old, new = self.columns, self.latest
        known = group_minima(
            np.r_[old.values(prices), np.full(len(new.unit), np.inf)], np.r_[old.unit, new.unit]
        )
        least = 1e-10 * (1.0 + np.abs(new.cost)) + ignored / len(new.unit)
        better = new.values(prices) + least < known
        self.columns = old.joined(new._replace(weight=0.0 * new.weight).where(better))
