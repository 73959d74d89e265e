"""The costs of a case's columns and units, as the restarting kernel reads them."""

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.model.costs import cost_segments, hourly_costs, startup_tiers
from scuc_pyomo.prefilter.dual import filter_model
from scuc_pyomo.prefilter.kernel.data import NONE
from scuc_pyomo.prefilter.kernel.restart.data import Costs
from scuc_pyomo.prefilter.layout import uneven_costs


def costs_of(case: Case) -> Costs:
    """Return them by the model's own columns. An output of 0 costs nothing but `no_load`."""
    model, units, pieces = filter_model(case), case.units, cost_segments(case)
    power, hours, counts = model.form.power, case.settings.cost_hours, np.bincount(pieces.unit)
    is_bent = (counts > 1) | (units.cost_quadratic > 0)
    linear, unit = model.form.cost(), np.full(model.form.width, NONE)
    linear[power] = hours * (units.cost_linear + (pieces.slope[pieces.first] * ~is_bent)[:, None])
    unit[power[is_bent]] = np.flatnonzero(is_bent)[:, None]
    at_zero = np.maximum.reduceat(pieces.intercept, pieces.first)

    size = np.maximum(np.maximum(np.abs(units.p_min), np.abs(units.p_max)), 1e-3)
    full_load = np.abs(hourly_costs(case, size))
    per_mw = (full_load / size)[full_load > 0]
    typical = hours * (float(np.median(per_mw)) if len(per_mw) else 1.0)
    # A chord of length h lies at most quadratic * h^2 / 4 above its parabola.
    quadratic = np.where(units.cost_quadratic > 0, units.cost_quadratic, 1.0)
    chord = np.sqrt(np.maximum(full_load / quadratic[:, None], size**2).mean(axis=1))
    tier_from, tier_cost = (np.array(each, float, order="C") for each in startup_tiers(case))
    return Costs(
        linear=linear,
        perturbation=_perturbation(linear, model.upper, typical),
        unit=unit,
        quadratic=hours * units.cost_quadratic,
        chord=chord,
        first_piece=np.r_[pieces.first, len(pieces.unit)],
        piece_end=pieces.end.copy(),
        piece_slope=hours * pieces.slope,
        piece_intercept=hours * (pieces.intercept - at_zero[pieces.unit]),
        no_load=hours * (units.cost_no_load + at_zero),
        tier_from=tier_from,
        tier_cost=tier_cost,
        shutdown=units.shutdown_cost.astype(float),
    )


def _perturbation(linear: Floats, upper: Floats, typical: float) -> Floats:
    """A column without a bound is made cheaper, so that no dual pays more than its true cost."""
    return uneven_costs(len(linear)) * np.where(
        np.isinf(upper), -np.minimum(linear, typical), typical
    )


def costs_in(costs: Costs, columns: Ints) -> Costs:
    by_column = ("linear", "perturbation", "unit")
    return costs._replace(**{name: getattr(costs, name)[columns] for name in by_column})


def violation_costs(costs: Costs, is_violation: Floats, upper: Floats) -> Costs:
    """Return costs under which only the violation counts."""
    return costs._replace(
        linear=1.0 * is_violation,
        perturbation=uneven_costs(len(upper)) * np.isfinite(upper),
        unit=np.full(len(upper), NONE),
        **{name: 0.0 * getattr(costs, name) for name in ("no_load", "tier_cost", "shutdown")},
    )
