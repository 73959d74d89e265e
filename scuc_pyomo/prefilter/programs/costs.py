"""The costs of a case's columns and units, as the restarting kernel reads them."""

from typing import Any

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.model.costs import costs_of
from scuc_pyomo.prefilter.dual import filter_model
from scuc_pyomo.prefilter.kernel.data import NONE
from scuc_pyomo.prefilter.kernel.restart.data import Costs
from scuc_pyomo.prefilter.layout import uneven_costs, writable

_BY_PERIOD = "no_load", "tier_cost", "shutdown"


def kernel_costs(case: Case) -> Costs:
    """Return them by the model's own columns. An output of 0 costs nothing but `no_load`."""
    model, units, costs = filter_model(case), case.units, costs_of(case)
    power, hours = model.form.power, case.settings.cost_hours
    linear = model.form.cost()
    linear[power] = hours * costs.linear
    size = np.maximum(np.maximum(np.abs(units.p_min), np.abs(units.p_max)), 1e-3)
    full_load = np.abs(costs.hourly(size))
    per_mw = (full_load / size)[full_load > 0]
    typical = hours * (float(np.median(per_mw)) if len(per_mw) else 1.0)

    # There is a curve for each unit or, if some change, for each (unit, period).
    quadratic, kinks, rises = costs.bends()
    is_bent = (quadratic > 0) | (rises > 0).any(axis=0)
    curve = np.full(model.form.width, NONE)
    curve[power] = np.where(is_bent, np.arange(is_bent.size).reshape(is_bent.shape), NONE)
    # A chord of length h lies at most quadratic * h^2 / 4 above its parabola.
    squared = np.maximum(full_load / np.where(quadratic > 0, quadratic, 1.0), size**2)
    chord = np.sqrt(squared.mean(axis=1, keepdims=True) if is_bent.shape[1] == 1 else squared)
    at_zero = (rises * np.maximum(-kinks, 0.0)).sum(axis=0)

    def by_curve(of_first: float, of_others: Any) -> Any:
        return np.moveaxis(np.insert(of_others, 0, of_first, axis=0), 0, 2)

    is_piece = by_curve(True, rises > 0)
    starts = by_curve(-np.inf, kinks)[is_piece]
    intercepts = by_curve(0.0, -(rises * kinks).cumsum(axis=0)) - at_zero[..., None]
    return Costs(
        linear=linear,
        perturbation=_perturbation(linear, model.upper, typical),
        curve=curve,
        quadratic=hours * quadratic.ravel(),
        chord=chord.ravel(),
        first_piece=np.r_[np.flatnonzero(starts == -np.inf), len(starts)],
        piece_end=np.r_[np.where(starts[1:] == -np.inf, np.inf, starts[1:]), np.inf],
        piece_slope=hours * by_curve(0.0, rises.cumsum(axis=0))[is_piece],
        piece_intercept=hours * intercepts[is_piece],
        no_load=writable(hours * (costs.no_load + at_zero), float),
        tier_from=costs.tier_from.copy(),
        tier_cost=costs.tier_costs.copy(),
        shutdown=costs.shutdown.copy(),
    )


def _perturbation(linear: Floats, upper: Floats, typical: float) -> Floats:
    """A column without a bound is made cheaper, so that no dual pays more than its true cost."""
    return uneven_costs(len(linear)) * np.where(
        np.isinf(upper), -np.minimum(linear, typical), typical
    )


def costs_in(costs: Costs, columns: Ints, periods: range) -> Costs:
    own = {name: getattr(costs, name)[columns] for name in ("linear", "perturbation", "curve")}
    for name in _BY_PERIOD:
        own[name] = writable(getattr(costs, name)[..., periods.start : periods.stop], float)
    return costs._replace(**own)


def violation_costs(costs: Costs, is_violation: Floats, upper: Floats) -> Costs:
    """Return costs under which only the violation counts."""
    return costs._replace(
        linear=1.0 * is_violation,
        perturbation=uneven_costs(len(upper)) * np.isfinite(upper),
        curve=np.full(len(upper), NONE),
        **{name: 0.0 * getattr(costs, name) for name in _BY_PERIOD},
    )
