"""The last resort: where no kernel can decide, HiGHS looks for the proof, which is checked here.

Its LP is the model's own dispatch, with one more column that eases the rows. It also finds costs
and violations, and takes over a search among the modes that has grown too large.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from scuc_pyomo import highs
from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.deadlines import TimeUp
from scuc_pyomo.model.branching import Branching, LinearProgram
from scuc_pyomo.model.costs import hourly_costs, switching_cost
from scuc_pyomo.model.dispatch import NEW_LINE_ROWS
from scuc_pyomo.model.formulation import RowSet, values_at
from scuc_pyomo.model.line_rows import LineKeys, LineRows, violated_by
from scuc_pyomo.model.pieces import MOST_REFINEMENTS, Pieces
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
from scuc_pyomo.prefilter.kernel.data import LINE
from scuc_pyomo.prefilter.windows import Easing, Span, easings_of
from scuc_pyomo.tolerances import SMALLEST_COEFFICIENT, SOLVER, SUM_ROUNDING

_OPTIONS: dict[str, Any] = {
    "small_matrix_value": SMALLEST_COEFFICIENT,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-10,
}
_NO_COLUMNS = np.empty(0, dtype=np.int64)


def find_proof(case: Case, span: Span, tolerance: float) -> Floats | Ray | Clash | None:
    """Minimise the largest violation.

    Return the point of a dispatch, a certificate, what branching proved, or None.
    """
    program = _EasedProgram(case, span)
    if span.whole:
        program.try_cheapest(_full_load_costs(case), tolerance)
    while not program.holds(tolerance):
        if _proves(case, span, ray := program.ray(), tolerance):
            return ray
        if not (program.add_violated(tolerance / 4) and program.solve()):
            return None
    if not program.clashes(tolerance):
        return program.point
    return _proof_with_modes(program, tolerance)


def _proof_with_modes(program: "_EasedProgram", tolerance: float) -> Floats | Clash | None:
    def closing(columns: Ints) -> Floats | None:
        """A dispatch that misses by more than the tolerance counts, but has an empty point."""
        program.close(columns)
        if not program.minimise_violation(tolerance):
            return None
        return program.point if program.holds(tolerance) else np.empty(0)

    if (point := closing(_NO_COLUMNS)) is None or not program.clashes(tolerance):
        return point if point is not None and len(point) else None
    modes, linear = program.model.modes, program.linear()
    branching = Branching(linear, modes, closing, program.violation, tolerance)
    # Half of the least violation found is enough of a bound to reject by.
    branching.run(bound=0.0, gap=0.5, least_gap=tolerance / 4)
    if branching.best is not None and len(branching.best):
        return branching.best
    is_proved = max(tolerance / 4, SOLVER) < branching.bound < np.inf
    return Clash(branching.bound, modes.select(branching.clashed)) if is_proved else None


def least_violation(case: Case, span: Span, tolerance: float, easing: str) -> tuple[float, Ray]:
    """Return the least MW by which some rows are missed, and the proof.

    It is `inf` if the rows that stay hard cannot be met.
    """
    program = _EasedProgram(case, span, easing=easings_of(case)[easing])
    while program.add_violated(tolerance / 4, program.violation):
        if not program.solve():
            return np.inf, Ray.of([])
    return program.violation if program.violation > tolerance else 0.0, program.ray()


def dual_value(case: Case, span: Span, ray: Ray, tolerance: float) -> float:
    """Return c(lambda) of one period where it takes an LP: each device's own rows hold exactly."""
    model, (gains, constants) = filter_model(case), gains_of(case, ray)
    statuses = commitment_terms(case, ray)[0, :, span.first] @ span.on[0]
    program = _EasedProgram(case, span, easing=Easing(np.where(model.coupling, np.inf, 0), np.inf))
    if not program.maximise(gains, tolerance):
        return -np.inf
    return float(gains @ program.point + constants.sum() + statuses)


def least_cost(case: Case, span: Span, tolerance: float, gap: float) -> Costed | None:
    """Dispatch a span to within the gap, or as near as the chords can come."""
    pieces = Pieces(filter_model(case))
    program = _EasedProgram(case, span, to_point=pieces.to_point)
    closing = partial(_cheapest, program, pieces, tolerance)
    if (relaxed := closing(gap, _NO_COLUMNS)) is None or not program.clashes(tolerance):
        return relaxed
    linear, modes = program.linear(*pieces.true_costs()), program.model.modes
    branching = Branching(linear, modes, partial(closing, gap / 4), relaxed.cost, tolerance)
    branching.run(relaxed.bound, gap, least_gap=gap)
    if (best := branching.best) is None:
        return None
    bound = min(branching.bound, best.cost)
    return Costed(best.cost, bound, best.point, relaxed.ray, max(bound - relaxed.bound, 0.0))


def _cheapest(
    program: "_EasedProgram", pieces: Pieces, tolerance: float, gap: float, closed: Ints
) -> Costed | None:
    """Solve the linear program with some columns closed. The bound holds only while they are."""
    model, span = program.model, program.span
    case, periods = model.form.case, np.arange(span.first, span.periods.stop)
    hours, switching = case.settings.cost_hours, 0.0
    if span.schedule is not None:
        switching = switching_cost(case, span.schedule, span.available)
    program.close(closed)
    pieces.spread(program.bounds)
    for _ in range(MOST_REFINEMENTS):
        costs, lower, upper = pieces.costs_and_bounds()
        # The schedule may be feasible only within the tolerance.
        tries = (program.minimise(hours * costs, lower, upper, v, tolerance) for v in (0, 0.5))
        if not (any(tries) and program.holds(tolerance)):
            return None
        power, ray = program.point[model.form.power], program.ray()
        prices = prices_of(case, ray, costed=periods)
        running = hours * hourly_costs(case, power)[:, periods][span.on.T].sum()
        cost = switching + running + model.form.cost() @ program.point
        forgone = (gains_of(case, ray)[0] - model.form.cost()).clip(0)[closed] @ model.upper[closed]
        bound = switching - span.terms(prices).sum() + forgone
        if cost - bound <= gap * max(abs(cost), 1.0) or not pieces.has_chords:
            break
        pieces.focus(power, _price_step(case, cost - bound))
    return Costed(float(cost), float(min(bound, cost)), program.point, ray)


def _full_load_costs(case: Case) -> Floats:
    """Return costs for the model's columns that put the outputs in a rough merit order."""
    form, size = filter_model(case).form, case.units.p_max
    costs = np.zeros(form.width)
    costs[form.power] = hourly_costs(case, size) / np.maximum(np.abs(size), 1.0)
    return costs / max(np.abs(costs).max(), 1.0)


def _price_step(case: Case, excess: float) -> float:
    """Return a third of the price error with which the steepest unit would explain an excess."""
    curvature = case.units.cost_quadratic[case.units.cost_quadratic > 0].min()
    return float(np.sqrt(4 * curvature * excess / case.settings.cost_hours / case.periods) / 3)


class _EasedProgram:
    """An LP in the span's columns and the violation `v`. Each row is one side: `g + v >= 0`.

    It minimises `v`, unless it is given costs.
    """

    def __init__(
        self,
        case: Case,
        span: Span,
        easing: Easing | None = None,
        to_point: Any = None,
    ) -> None:
        self.model = model = filter_model(case)
        self.bounds = self._open_bounds = bounds = span.bounds(model)
        rows, lines = easing or Easing(np.ones(model.form.height), 1.0)
        bounds.live[np.isinf(rows)] = False
        self._shares, self._line_share = np.where(np.isinf(rows), 0.0, rows), min(lines, 1.0)
        self.span, self._drops_lines = span, np.isinf(lines)
        # The rows of a period may reach into the state that it takes over.
        used = span.holds(model.column_period) | (bounds.live @ abs(model.matrix) > 0)
        bounds.lower[~used] = bounds.upper[~used] = 0.0
        if to_point is None:
            columns = np.flatnonzero(~model.is_commitment & used)
            to_point = sparse.eye_array(model.form.width, format="csc")[:, columns].tocsr()
        self._to_point, self._rows, self._duals = to_point, [Ray.of([])], np.empty(0)
        lower, upper = (to_point.T @ end for end in (bounds.lower, bounds.upper))
        cost = np.r_[np.zeros(len(lower)), 1]
        self._highs = highs.make_model(cost, np.r_[lower, 0], np.r_[upper, np.inf], **_OPTIONS)
        self._lines, self._waiting = LineRows(model.form, NEW_LINE_ROWS, 0), bounds.live.copy()
        self.point = model.with_most_reserve(np.zeros(model.form.width), bounds)
        self.violation = 0.0

    def holds(self, tolerance: float) -> bool:
        broken = self.model.violated(self.point, self.bounds, tolerance)
        return not (broken.any() or len(self._overloaded(tolerance).line))

    def clashes(self, tolerance: float) -> bool:
        return bool(self.model.modes.clashes(self.point, tolerance).any())

    def close(self, columns: Ints) -> None:
        """Hold just these columns to 0, from the next change of the objective on."""
        self.bounds = self._open_bounds.closing(columns)

    def linear(self, costs: Floats | None = None, squares: Floats | None = None) -> LinearProgram:
        """Describe the LP as it stands, with its true costs unless it minimises `v`."""
        width, count = self._to_point.shape
        return LinearProgram(
            self._highs,
            to_point=self._to_point @ sparse.eye_array(count, count + 1, format="csr"),
            costs=np.r_[np.zeros(count), 1.0] if costs is None else np.r_[costs, 0.0],
            squares=np.zeros(width) if squares is None else squares,
        )

    def add_violated(self, allowed: float, eased: float = 0.0) -> bool:
        """Add rows that the point breaks, the system's by more than `eased`. Tell if any is new."""
        model, bounds = self.model, self.bounds
        broken = model.violated(self.point, bounds, allowed + eased * self._shares)
        if (wanted := self._waiting & model.wanted(broken, bounds)).any():
            self._waiting &= ~wanted
            self._add_stated(np.flatnonzero(wanted))
            return True
        return self._add_lines(
            *self._lines.take(self._overloaded(allowed + eased * self._line_share))
        )

    def minimise(
        self, costs: Floats, lower: Floats, upper: Floats, share: float, tolerance: float
    ) -> bool:
        """Minimise these costs instead, with `v` at a share of the tolerance."""
        v = share * tolerance
        self._set_columns(np.r_[costs, 0], np.r_[lower, v], np.r_[upper, v])
        return self._solve_with_all_rows(tolerance)

    def minimise_violation(self, tolerance: float) -> bool:
        self._aim_at_violation()
        return self._solve_with_all_rows(tolerance)

    def _solve_with_all_rows(self, tolerance: float) -> bool:
        while solved := self.solve():
            if not self.add_violated(self.violation + tolerance / 4):
                break
        return solved

    def _aim_at_violation(self) -> None:
        none, lower, upper = self._by_column(np.zeros(self.model.form.width))
        self._set_columns(np.r_[none, 1], np.r_[lower, 0], np.r_[upper, np.inf])

    def _set_columns(self, costs: Floats, lower: Floats, upper: Floats) -> None:
        at = np.arange(len(costs), dtype=np.int32)
        self._highs.changeColsCost(len(at), at, costs)
        self._highs.changeColsBounds(len(at), at, lower, upper)

    def try_cheapest(self, costs: Floats, tolerance: float) -> None:
        """Gather rows at least cost. Without costs, each point breaks other rows than the last."""
        if not (self.minimise(*self._by_column(costs), 0.0, tolerance) and self.holds(tolerance)):
            self._aim_at_violation()
            self.solve()

    def maximise(self, gains: Floats, tolerance: float) -> bool:
        return self.minimise(*self._by_column(-gains), 0.0, tolerance)

    def _by_column(self, costs: Floats) -> tuple[Floats, Floats, Floats]:
        transposed = self._to_point.T
        return transposed @ costs, transposed @ self.bounds.lower, transposed @ self.bounds.upper

    def _overloaded(self, allowed: float) -> LineKeys:
        form, allowed = self.model.form, np.inf if self._drops_lines else allowed
        keys, excess = violated_by(form, self.point, allowed, periods=self.span.periods)
        paid = values_at(self.point, form.overload[keys.line, keys.period])
        return keys.select(excess > allowed + paid)

    def _add_stated(self, rows: Ints) -> None:
        for sign, sides in (1.0, self.bounds.row_lower), (-1.0, self.bounds.row_upper):
            own = rows[np.isfinite(sides[rows])]
            ray = ray_of_rows(self.model, own, np.full(len(own), sign), sides[own])
            self._add(ray, sign * self.model.matrix[own], sign * sides[own], self._shares[own])

    def _add_lines(self, keys: LineKeys, rows: RowSet) -> bool:
        kind, ones = np.full(len(keys.line), LINE), np.ones(len(keys.line))
        ray = Ray(kind, keys.period, keys.line, keys.outage, ones * keys.direction, ones, 0 * ones)
        self._add(ray, -rows.matrix, -rows.upper, self._line_share * ones)
        return len(kind) > 0

    def solve(self) -> bool:
        outcome, solution = highs.run(self._highs), self._highs.getSolution()
        if outcome == "stopped":  # Only a caller's time limit stops it.
            raise TimeUp
        if outcome == "infeasible" or not solution.value_valid:
            return False
        *values, self.violation = solution.col_value
        self.point = self.model.with_most_reserve(self._to_point @ np.array(values), self.bounds)
        self._duals = np.maximum(solution.row_dual, 0.0)
        return True

    def ray(self) -> Ray:
        ray = Ray._make(map(np.concatenate, zip(*self._rows, strict=True)))
        ray = ray._replace(weight=ray.weight * self._duals)
        return ray.select(ray.weight != 0)

    def _add(self, ray: Ray, matrix: Any, lower: Floats, eased: Any) -> None:
        self._rows.append(ray)
        rows = sparse.hstack([matrix @ self._to_point, 1.0 * eased[:, None]])
        highs.add_rows(self._highs, rows, lower, np.inf)


def _proves(case: Case, span: Span, ray: Ray, tolerance: float) -> bool:
    if not len(ray.kind):
        return False
    terms = span.terms(prices_of(case, ray))
    rounding = SUM_ROUNDING * np.abs(terms).sum()
    return bool(terms.sum() < -(0.25 * tolerance * np.abs(ray.weight).sum() + rounding))
