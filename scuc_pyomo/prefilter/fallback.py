"""Where the kernel cannot decide, HiGHS looks for the proof, which is then checked here.

Its LP is the model's own dispatch, with one more column that eases every row. So it is exact for
any linear family, whether the kernel knows that family or not.
"""

from typing import Any

import numpy as np
from scipy import sparse

from scuc_pyomo import highs
from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.model import thermal
from scuc_pyomo.model.dispatch import Bounds, DispatchModel
from scuc_pyomo.model.formulation import RowSet
from scuc_pyomo.model.transmission import LineKeys, LineRows, violated
from scuc_pyomo.network.flows import INTACT
from scuc_pyomo.prefilter.dual import STATED, Ray, filter_model, prices_of, windows_in
from scuc_pyomo.prefilter.kernel.data import BALANCE, LINE, RESERVE
from scuc_pyomo.prefilter.windows import Span
from scuc_pyomo.tolerances import SMALLEST_COEFFICIENT, SUM_ROUNDING
from scuc_pyomo.tuning import DISPATCH

_KINDS = {"demand": BALANCE, "reserve": RESERVE}
_OPTIONS: dict[str, Any] = {
    "small_matrix_value": SMALLEST_COEFFICIENT,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-10,
}


def find_proof(
    case: Case, span: Span, tolerance: float, overload: float = 0.0
) -> dict[str, Floats] | Ray | None:
    """Minimise the largest violation, with lines allowed some overload.

    Return the outputs of a dispatch, a certificate, or None for neither.
    """
    model = filter_model(case)
    form, bounds = model.form, span.bounds(model)
    program, lines = _EasedProgram(model, span, bounds), LineRows(form, DISPATCH.line_rows, 0.0)
    x, waiting = np.zeros(form.width), bounds.live.copy()
    while True:
        x = model.with_most_reserve(x, bounds)
        net = form.net_injections(x)[:, span.periods]
        keys, excess = violated(case, net, overload + tolerance / 4)
        lines_hold = (excess <= overload + tolerance).all()
        if lines_hold and not model.violated(x, bounds, tolerance).any():
            return {name: values[:, span.periods] for name, values in form.outputs(x).items()}
        if _proves(case, span, ray := program.ray(), tolerance, overload):
            return ray
        wanted = waiting & model.wanted(model.violated(x, bounds, tolerance / 4), bounds)
        waiting &= ~wanted
        keys = keys._replace(period=keys.period + span.first)
        if wanted.any():
            program.add_stated(np.flatnonzero(wanted))
        elif not program.add_lines(*lines.take(keys), overload):
            return None
        if (solved := program.solve()) is None:
            return None
        x = solved


class _EasedProgram:
    """An LP in the span's columns and the violation `v`. Each row is one side: `g + v >= 0`."""

    def __init__(self, model: DispatchModel, span: Span, bounds: Bounds) -> None:
        self._model, self._bounds, self._rows = model, bounds, [Ray.of([])]
        self._columns = np.flatnonzero(~model.is_commitment & span.holds(model.column_period))
        lower = np.r_[bounds.lower[self._columns], 0]
        upper = np.r_[bounds.upper[self._columns], np.inf]
        self._highs = highs.make_model(np.r_[0 * self._columns, 1], lower, upper, **_OPTIONS)
        self._duals = np.empty(0)

    def add_stated(self, rows: Ints) -> None:
        model = self._model
        kinds = np.array([_KINDS.get(g.rule if g.coupling else "", STATED) for g in model.groups])
        # The windows stand for the capacity rows in a certificate, so those get no weight.
        counts = np.array([g.family is not thermal.generation_limits for g in model.groups])
        for sign, sides in (1.0, self._bounds.row_lower), (-1.0, self._bounds.row_upper):
            own = rows[np.isfinite(sides[rows])]
            kind = kinds[model.group[own]]
            subject = np.where(kind == STATED, own, model.subject[own])
            direction = np.where(kind == STATED, sign, 1.0)
            weight, outage = counts[model.group[own]] * sign * direction, np.full(len(own), INTACT)
            side = sign * sides[own]
            ray = Ray(kind, model.period[own], subject, outage, direction, weight, -side)
            self._add(ray, sign * model.matrix[own], side)

    def add_lines(self, keys: LineKeys, rows: RowSet, overload: float) -> bool:
        kind, ones = np.full(len(keys.line), LINE), np.ones(len(keys.line))
        ray = Ray(kind, keys.period, keys.line, keys.outage, ones * keys.direction, ones, 0 * ones)
        self._add(ray, -rows.matrix, -rows.upper - overload)
        return len(kind) > 0

    def solve(self) -> Floats | None:
        highs.run(self._highs)
        if not (solution := self._highs.getSolution()).value_valid:
            return None
        x, self._duals = np.zeros(self._model.form.width), np.maximum(solution.row_dual, 0.0)
        x[self._columns] = solution.col_value[:-1]
        return x

    def ray(self) -> Ray:
        ray = Ray._make(map(np.concatenate, zip(*self._rows, strict=True)))
        ray = ray._replace(weight=ray.weight * self._duals)
        return ray.select(ray.weight != 0)

    def _add(self, ray: Ray, matrix: Any, lower: Floats) -> None:
        self._rows.append(ray)
        eased = sparse.hstack([matrix[:, self._columns], np.ones((len(lower), 1))])
        highs.add_rows(self._highs, eased, lower, np.inf)


def _proves(case: Case, span: Span, ray: Ray, tolerance: float, overload: float) -> bool:
    if not len(ray.kind):
        return False
    prices = prices_of(case, ray)
    values = prices.unit_values(windows_in(span.windows, prices.periods - span.first))
    terms = np.r_[values.ravel(), prices.constants, overload * ray.weight[ray.kind == LINE]]
    rounding = SUM_ROUNDING * np.abs(terms).sum()
    return bool(terms.sum() < -(0.25 * tolerance * np.abs(ray.weight).sum() + rounding))
