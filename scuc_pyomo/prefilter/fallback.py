"""The last resort: where no kernel can decide, HiGHS looks for the proof, which is checked here.

It also finds costs and violations, and takes over a search among the modes that grows too large.
"""

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_pyomo.model.costs import costs_of, switching_costs
from scuc_pyomo.model.dispatch import Bounds, Easing
from scuc_pyomo.model.dispatch_lp import Optimum, WarmDispatch
from scuc_pyomo.prefilter.dual import (
    Clash,
    Costed,
    Ray,
    commitment_terms,
    filter_model,
    gains_of,
    prices_of,
    ray_of_rows,
)
from scuc_pyomo.prefilter.windows import Span, easings_of
from scuc_pyomo.tolerances import SOLVER, SUM_ROUNDING

_OPTIONS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-10}


def find_proof(case: Case, span: Span, tolerance: float) -> Floats | Ray | Clash | None:
    """Minimise the largest violation.

    Return the point of a dispatch, a certificate, what branching proved, or None.
    """
    program, bounds = _eased(case, span, tolerance)
    # Rows are gathered at least cost. Without costs, each point breaks other rows than the last.
    found = program.minimise(bounds, _full_load_costs(case)) if span.whole else None
    if not (found and _is_dispatch(program, found.point, bounds, tolerance)):
        found = program.minimise(bounds)
    if found is None:
        return None
    if not program.holds(found.point, bounds, tolerance):
        ray = _ray(program, bounds, found)
        return ray if _proves(case, span, ray, tolerance) else None
    if _is_dispatch(program, found.point, bounds, tolerance):
        return found.point

    branching = program.branching(bounds, program.minimise, program.violation, tolerance)
    # Half of the least violation found is enough of a bound to reject by.
    branching.run(bound=0.0, gap=0.5, least_gap=tolerance / 4)
    if branching.best and program.holds(branching.best.point, bounds, tolerance):
        return branching.best.point
    if max(tolerance / 4, SOLVER) < branching.bound < np.inf:
        return Clash(branching.bound, program.model.modes.select(branching.clashed))
    return None


def least_violation(case: Case, span: Span, tolerance: float, easing: str) -> tuple[float, Ray]:
    """Return the least MW by which some rows are missed, and the proof.

    It is `inf` if the rows that stay hard cannot be met.
    """
    program, bounds = _eased(case, span, tolerance, easings_of(case)[easing])
    if (found := program.minimise(bounds)) is None:
        return np.inf, Ray.of([])
    return program.violation if program.violation > tolerance else 0.0, _ray(program, bounds, found)


def dual_value(case: Case, span: Span, ray: Ray, tolerance: float) -> float:
    """Return c(lambda) of one period where it takes an LP: each device's own rows hold exactly."""
    own_rows = Easing(np.where(filter_model(case).coupling, np.inf, 0), np.inf)
    (program, bounds), (gains, constants) = (
        _eased(case, span, tolerance, own_rows),
        gains_of(case, ray),
    )
    if (found := program.minimise(bounds, -gains)) is None:
        return -np.inf
    statuses = commitment_terms(case, ray)[0, :, span.first] @ span.on[0]
    return float(gains @ found.point + constants.sum() + statuses)


def least_cost(case: Case, span: Span, tolerance: float, gap: float) -> Costed | None:
    """Dispatch a span as `dispatch` does, and prove a bound from its duals."""
    program, bounds = _eased(case, span, tolerance)
    form, hours = program.model.form, case.settings.cost_hours
    periods, switching = np.arange(span.first, span.periods.stop), 0.0
    if span.schedule is not None:
        is_paid = 1.0 if span.available is None else span.available
        switching = float((is_paid * switching_costs(case, span.schedule)).sum())

    def cheapest(within: Bounds) -> Optimum | None:
        # The schedule may be feasible only within the tolerance.
        found = program.cheapest(within) or program.cheapest(within, violation=tolerance / 2)
        return found if found and program.holds(found.point, within, tolerance) else None

    def cost_of(point: Floats) -> float:
        running = costs_of(case).hourly(point[form.power])[:, periods][span.on.T].sum()
        return float(switching + hours * running + form.cost() @ point)

    if (found := cheapest(bounds)) is None:
        return None
    ray = _ray(program, bounds, found)
    ray, cost = ray._replace(weight=hours * ray.weight), cost_of(found.point)
    bound = min(switching - float(span.terms(prices_of(case, ray, costed=periods)).sum()), cost)
    if not program.model.modes.clashes(found.point, tolerance).any():
        return Costed(cost, bound, found.point, ray)
    branching = program.branching(bounds, cheapest, cost, tolerance)
    branching.run(bound, gap, least_gap=gap)
    if (best := branching.best) is None:
        return None
    cost = cost_of(best.point)
    branched = min(branching.bound, cost)
    return Costed(cost, branched, best.point, ray, max(branched - bound, 0.0))


def _eased(
    case: Case, span: Span, tolerance: float, easing: Easing | None = None
) -> tuple[WarmDispatch, Bounds]:
    model = filter_model(case)
    bounds, easing = span.bounds(model), easing or Easing(np.ones(model.form.height), 1.0)
    bounds.live[np.isinf(easing.rows)] = False
    # The rows of a period may reach into the state that it takes over.
    used = span.holds(model.column_period) | (bounds.live @ abs(model.matrix) > 0)
    bounds.lower[~used] = bounds.upper[~used] = 0.0
    return WarmDispatch(model, tolerance / 4, easing, span.periods, **_OPTIONS), bounds


def _is_dispatch(program: WarmDispatch, x: Floats, bounds: Bounds, tolerance: float) -> bool:
    return (
        program.holds(x, bounds, tolerance) and not program.model.modes.clashes(x, tolerance).any()
    )


def _ray(program: WarmDispatch, bounds: Bounds, found: Optimum) -> Ray:
    sides = np.where(found.duals > 0, bounds.row_lower, bounds.row_upper)
    rows = np.flatnonzero((found.duals != 0) & np.isfinite(sides))
    stated = ray_of_rows(program.model, rows, found.duals[rows], sides[rows])
    return stated.joined(Ray.of_lines(found.lines, found.shadow_prices.clip(0)))


def _full_load_costs(case: Case) -> Floats:
    """Return costs for the model's columns that put the outputs in a rough merit order."""
    form, size = filter_model(case).form, case.units.p_max
    costs = np.zeros(form.width)
    costs[form.power] = costs_of(case).hourly(size) / np.maximum(np.abs(size), 1.0)
    return costs / max(np.abs(costs).max(), 1.0)


def _proves(case: Case, span: Span, ray: Ray, tolerance: float) -> bool:
    if not len(ray.kind):
        return False
    terms = span.terms(prices_of(case, ray))
    rounding = SUM_ROUNDING * np.abs(terms).sum()
    return bool(terms.sum() < -(0.25 * tolerance * np.abs(ray.weight).sum() + rounding))
