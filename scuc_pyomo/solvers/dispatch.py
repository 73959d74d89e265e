"""The least-cost dispatch of a fixed schedule, and the prices that follow from its duals."""

from __future__ import annotations

import math
import threading
import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from scuc_pyomo import highs, prefilter
from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived, sheds_its_demand
from scuc_pyomo.case.devices import PLAIN
from scuc_pyomo.highs import seconds_until
from scuc_pyomo.model import commitment, costs
from scuc_pyomo.model.constraints import constraints
from scuc_pyomo.model.costs import costs_of
from scuc_pyomo.model.dispatch import Bounds, DispatchModel
from scuc_pyomo.model.dispatch_lp import WarmDispatch
from scuc_pyomo.model.families import families_of, formulate, hard_limits, with_slack_units
from scuc_pyomo.model.formulation import Formulation, values_at
from scuc_pyomo.model.modes import Modes
from scuc_pyomo.model.transmission import LineKeys, coefficients
from scuc_pyomo.network.network import network_of
from scuc_pyomo.results.checker import Operation
from scuc_pyomo.results.duals import Duals
from scuc_pyomo.results.solution import Solution, checked
from scuc_pyomo.tolerances import CHECK, COEFFICIENT, FEASIBILITY, SOLVER

if TYPE_CHECKING:
    from scuc_pyomo.prefilter.costing import Evaluator

_Point = tuple[Formulation, Floats]

_MODES_GAP = 1e-6
"""Within which a choice of modes is called optimal."""
_SEARCH_GAP_SHARE = 0.1
"""Of a search's gap, for the dispatches on its way."""


class Dispatcher:
    """Owns one warm LP. Calls from several threads take turns.

    If `guided`, the kernel says where to draw the chords of quadratic costs. A search with a wide
    gap needs its modes chosen less finely.
    """

    def __init__(self, case: Case, guided: bool = False, search_gap: float = 0.0) -> None:
        self._case, self._guided = case, guided
        self._gap = max(_MODES_GAP, _SEARCH_GAP_SHARE * search_gap)
        self._program: WarmDispatch | None = None
        self._turn = threading.Lock()

    def solve(
        self,
        on: Bools,
        *,
        deadline: float = math.inf,
        explain: bool = True,
        known: _Point | None = None,
    ) -> Solution:
        """Dispatch a (unit, period) array. With `explain`, the pre-filter confirms a failure.

        The modes are chosen only within a gap, but no worse than in a `known` dispatch.
        """
        started = time.monotonic()
        on = on.astype(bool)
        solution = self._solve(on, deadline, SOLVER, known)
        if explain and solution.status == "infeasible":
            solution = self._explained(on, deadline)
        return replace(solution, seconds=time.monotonic() - started)

    def _solve(
        self, on: Bools, deadline: float, tolerance: float, known: _Point | None = None
    ) -> Solution:
        case = self._case
        if (bounds := derived(case, dispatch_model).at(on, max(tolerance, FEASIBILITY))) is None:
            return Solution(case, "infeasible")
        if not self._turn.acquire(timeout=min(seconds_until(deadline), threading.TIMEOUT_MAX)):
            return Solution(case, "unknown")
        try:
            # An interrupt can leave the LP half changed, so it is put back only after a full run.
            program = self._program or WarmDispatch(derived(case, dispatch_model), 2 * SOLVER)
            self._program, program.deadline = None, deadline
            highs.set_options(program.highs, primal_feasibility_tolerance=tolerance)
            solution = self._cheapest(program, on, bounds, known)
            self._program = program
        finally:
            self._turn.release()
        return solution

    def _cheapest(
        self, program: WarmDispatch, on: Bools, bounds: Bounds, known: _Point | None
    ) -> Solution:
        case, form, guess = self._case, program.model.form, None
        if self._guided and costs_of(case).quadratic.any():
            guess = evaluator_for(case).cheapest_outputs(on)
        if (found := program.cheapest(bounds, guess)) is None:
            return Solution(case, "infeasible" if program.outcome == "infeasible" else "unknown")
        operation = Operation.of(case, on, **form.outputs(found.point))
        bound, gap = operation.cost if found.is_exact else -math.inf, 0.0
        if program.model.modes.clashes(found.point, FEASIBILITY).any():
            branching = program.branching(bounds, program.cheapest, operation.cost, FEASIBILITY)
            if known is not None:
                branching.follow(_carried(*known, form))
            branching.run(bound, self._gap, self._gap, program.deadline)
            if (found := branching.best) is None:
                return Solution(case, "infeasible" if branching.bound == math.inf else "unknown")
            operation = Operation.of(case, on, **form.outputs(found.point))
            bound, gap = min(branching.bound, operation.cost), self._gap
        duals = duals_of(form, found.point, found.duals, found.lines, found.shadow_prices)
        return checked(operation, duals, bound=bound, gap=gap)

    def _explained(self, on: Bools, deadline: float) -> Solution:
        hard = hard_limits(self._case)
        verdict = derived(hard, prefilter.Prefilter).check(with_slack_units(hard, on))
        if verdict.rejected:
            return Solution(self._case, "infeasible", reasons=tuple(verdict.reasons))
        # The schedule misses by less than the pre-filter's tolerance, but more than the LP's.
        solution = self._solve(on, deadline, CHECK / 2)
        return solution if solution.feasible else replace(solution, status="unknown")


def _carried(source: Formulation, x: Floats, form: Formulation) -> Floats:
    """Move the columns that may have modes from one formulation of a case to another."""
    point, modes = np.zeros(form.width), Modes.of(form)
    for name, columns in form.columns.items():
        if (paired := np.isin(columns.index, np.r_[modes.first, modes.second])).any():
            point[columns.index[paired]] = values_at(x, source.columns[name].index)[paired]
    return point


def dispatch_model(case: Case) -> DispatchModel:
    """A schedule settles the logic and the cost of its starts; `Pieces` has the running cost."""
    settled = commitment.logic, costs.running_cost, costs.start_stop_cost
    families = [each for each in families_of(case) if each not in settled]
    return DispatchModel(formulate(case, families, modes="hull"))


def evaluator_for(case: Case) -> Evaluator:
    """Return the filter's compiled costing, which saves a search some linear programs."""
    return derived(case, prefilter.Prefilter)._evaluator(penalties=True)


def duals_of(
    form: Formulation, x: Floats, stated: Floats, keys: LineKeys, shadow: Floats, offset: Any = 0.0
) -> Duals:
    """Take the duals of the stated rows and the shadow prices of some line rows, all per hour.

    `offset` is what rows outside the formulation add to each (bus, period) price.
    """
    case = form.case
    keys, shadow = keys.select(shadow > COEFFICIENT), shadow[shadow > COEFFICIENT]
    factors, room = coefficients(case, keys)
    prices = (stated @ form.on_demand).reshape(case.demand.shape) + offset
    np.subtract.at(prices.T, keys.period, shadow[:, None] * factors)
    # More demand at a bus can always be shed there.
    prices = np.minimum(
        prices,
        np.where((case.demand >= 0) & sheds_its_demand(case), case.settings.unserved_price, np.inf),
    )

    net = form.net_injections(x)[:, keys.period]
    for number, changes in form.changes_after_loss(x).items():
        net += (keys.outage == number) * changes[:, keys.period]
    limit = network_of(case).row_limits(keys.line, keys.outage, keys.period)
    flow = keys.direction * (limit + np.einsum("rb,br->r", factors, net) - room)
    plain, *products = _product_prices(form, stated)
    return Duals(
        prices=prices + 0.0,
        reserve_prices=plain,
        line=keys.line,
        outage=keys.outage,
        period=keys.period,
        flow=flow,
        limit=limit,
        shadow_price=shadow,
        product_prices=np.reshape(products, (-1, case.periods)),
        constraint_prices=_constraint_prices(form, stated),
    )


def _product_prices(form: Formulation, stated: Floats) -> list[Floats]:
    """An award earns the duals of all the requirements that it meets. `reserve` comes first."""
    data = form.case.reserve_products
    rows = form.rows_of("product").index if data.names else ()
    rows_of = dict(zip(data.names, rows, strict=True)) | {PLAIN: form.rows_of("reserve").index}
    return [
        np.sum([values_at(stated, rows_of[met]).clip(0) for met in data._chain(name)], axis=0) + 0.0
        for name in (PLAIN, *data.names)
    ]


def _constraint_prices(form: Formulation, stated: Floats) -> Floats:
    case, data = form.case, form.case.constraints
    prices = np.zeros((len(data.names), case.periods))
    if not data.names:
        return prices
    for side in "min", "max":
        prices -= values_at(stated, form.rows[constraints.name, side].index)
    hours = np.where(data._lasts, case.settings.cost_hours, 1.0)[:, None]
    return hours * np.take_along_axis(prices, data._closing, axis=1) + 0.0
