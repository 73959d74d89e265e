"""Values by period as users pass them, such as demand or availability, as checked arrays."""

from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case.commitments import as_numbers, period_order, positions
from scuc_pyomo.case.data import FREE, CaseData, planned_out
from scuc_pyomo.case.records import MOST_COST, MOST_HOURLY_COST, MOST_POWER
from scuc_pyomo.errors import InputError
from scuc_pyomo.text import listing
from scuc_pyomo.tolerances import STATUS

_LEFT_OUT = {"fixed": np.nan, "weights": 1.0}


def checked_conditions(
    case: CaseData,
    *,
    demand: Any = None,
    reserve: Any = None,
    p_min: Any = None,
    p_max: Any = None,
    many: bool = False,
) -> dict[str, Floats]:
    """Return those given as C-ordered arrays shaped as in the case. They may be the caller's own.

    With `many`, each may have a leading axis of candidates, and is returned with one of 1 or N.
    """
    given = {"demand": demand, "reserve": reserve, "p_min": p_min, "p_max": p_max}
    found = {name: _shaped(case, name, v, many) for name, v in given.items() if v is not None}
    counts = {name: len(values) for name, values in found.items() if len(values) != 1}
    if len(set(counts.values())) > 1:
        sizes = listing(f"{name} has {count:,}" for name, count in counts.items())
        raise InputError(f"the numbers of candidates differ: {sizes}")
    for name, values in found.items():
        _check_range(case, name, values, 0 if name == "reserve" else -MOST_POWER, MOST_POWER)
    if "p_min" in found or "p_max" in found:
        if (idle := planned_out(case, "unit") & ~case.units.committable[:, None]).any():
            found |= {n: np.where(idle, 0.0, v) for n, v in found.items() if n.startswith("p_")}
        _check_output_limits(case, found)
    return found if many else {name: values[0] for name, values in found.items()}


def checked_linear_costs(case: CaseData, cost_linear: Any) -> Floats:
    """Return a (unit, period) array, which may be the caller's own."""
    costs = _shaped(case, "cost_linear", cost_linear, many=False)
    _check_range(case, "cost_linear", costs, -MOST_COST, MOST_COST)
    has_curve = np.array([len(curve) > 0 for curve in case.units.cost_curves])
    cause = "{0:g} would have no effect, as the unit has a cost curve; give it 0"
    _refuse(case, "cost_linear", has_curve[:, None] & (costs != 0), cause, costs)
    return costs[0]


def checked_weights(case: CaseData, weights: Any) -> Floats:
    """Return what changing each (unit, period) status costs. The array may be the caller's own."""
    values = _shaped(case, "weights", weights, many=False)
    _check_range(case, "weights", values, 0, MOST_COST)
    return values[0]


def checked_statuses(case: CaseData, fixed: Any) -> Ints:
    """Return a partial schedule as (unit, period) statuses, with `FREE` for NaN."""
    values = _shaped(case, "fixed", fixed, many=False)
    on, free = values > 0.5, np.isnan(values)
    cause = "{0:g} is not 0, 1, or NaN for free"
    _refuse(case, "fixed", ~free & (np.abs(values - on) > STATUS), cause, values)
    return np.where(free, FREE, on)[0]


def own_values(case: CaseData, name: str) -> Floats:
    """Return the values that stand where none is given."""
    if name in _LEFT_OUT:
        return np.broadcast_to(_LEFT_OUT[name], case.units.status.shape)
    return getattr(case if name in ("demand", "reserve") else case.units, name)


def _rows(case: CaseData, name: str) -> tuple[str, tuple[str, ...]]:
    return ("bus", case.bus_names) if name == "demand" else ("unit", case.unit_names)


def _shaped(case: CaseData, name: str, given: Any, many: bool) -> Floats:
    """Return the values with a leading axis of candidates."""
    shape, labelled = own_values(case, name).shape, pd.DataFrame | pd.Series | dict
    if isinstance(given, labelled):
        given = _aligned(case, name, given)
    elif many and isinstance(given, list | tuple) and any(isinstance(g, labelled) for g in given):
        return np.concatenate([_shaped(case, name, each, many=False) for each in given])
    values = as_numbers(given, name)
    if np.ma.is_masked(given):
        values = np.where(given.mask, np.nan, values)
    # One number for several buses could be each one's or their total.
    if values.ndim == 0 and (name != "demand" or shape[0] == 1):
        values = np.broadcast_to(values, shape)
    elif name == "demand" and shape[0] == 1 and values.shape[-1:] == shape[1:] and values.ndim < 3:
        values = values[..., None, :] if many or values.ndim == 1 else values
    elif name not in ("demand", "reserve") and values.shape == shape[:1]:
        if shape[0] == shape[1] > 1:
            raise InputError(
                f"{name}: {shape[0]} values could be by unit or by period; give an array of "
                f"shape {shape}, or a Series by unit name"
            )
        values = np.broadcast_to(values[:, None], shape)
    if values.shape == shape:
        values = values[None]
    elif not (many and values.shape[1:] == shape):
        axes = {"demand": "buses, periods", "reserve": "periods,"}.get(name, "units, periods")
        more = ", with an optional leading axis of candidates" if many else ""
        raise InputError(f"{name}: expected shape ({axes}) = {shape}{more}, got {values.shape}")
    return np.ascontiguousarray(values, dtype=np.float64)


def _aligned(case: CaseData, name: str, given: Any) -> Floats:
    """Sort by name and period. Units that are left out keep their values."""
    if isinstance(given, dict):
        given = pd.Series(given)
    noun, names = _rows(case, name)
    if isinstance(given, pd.DataFrame):
        if labels := [label for label in ("period", noun) if label in given.columns]:
            given = given.set_index(labels[0])
        if name == "reserve" and 1 in given.shape:
            given = given.squeeze(axis=int(given.shape[1] == 1))
        elif given.index.name == "period" or isinstance(given.index, pd.DatetimeIndex):
            given = given.T
        if name == "fixed":
            given = _with_all_periods(case, given)
    cells = given.to_numpy()
    values = as_numbers(
        np.where(pd.isna(cells), None, cells) if cells.dtype == object else cells, name
    )
    if name == "reserve" and given.ndim > 1:
        raise InputError(f"reserve: expected one value for each period, got shape {given.shape}")
    if given.ndim == 1 and (name == "reserve" or (name == "demand" and len(names) == 1)):
        return values[period_order(case, given.index, name, "index")]
    values = (
        values[:, None] if given.ndim == 1 else values[:, period_order(case, given.columns, name)]
    )
    rows = positions(given.index, names, name, "buses" if name == "demand" else "units")
    own = own_values(case, name).copy()
    # A bus that is left out could mean "as it is" or "none", so it must have none already.
    if name == "demand" and (absent := (rows < 0) & own.any(axis=1)).any():
        raise InputError(f"demand: buses missing: {listing(np.array(names)[absent])}")
    own[rows >= 0] = values[rows[rows >= 0]]
    return own


def _with_all_periods(case: CaseData, frame: pd.DataFrame) -> pd.DataFrame:
    """Fill in NaN for the periods that numbered columns leave out."""
    labels, periods = frame.columns.astype(str), pd.RangeIndex(1, case.periods + 1).astype(str)
    if labels.is_unique and labels.isin(periods).all():
        return frame.set_axis(labels, axis=1).reindex(columns=periods)
    return frame


def _check_range(case: CaseData, name: str, values: Floats, least: float, most: float) -> None:
    if not (values.min(initial=0) >= least and values.max(initial=0) <= most):
        cause = f"{{0:g}} is not a number from {least:g} to {most:g}"
        _refuse(case, name, ~((values >= least) & (values <= most)), cause, values)


def _check_output_limits(case: CaseData, found: dict[str, Floats]) -> None:
    units = case.units
    low, high = (found.get(name, own_values(case, name)[None]) for name in ("p_min", "p_max"))
    if "p_min" in found and low.min(initial=0) < 0:
        cause = "{0:g} is negative, which needs a unit that is not committable"
        _refuse(case, "p_min", units.committable[:, None] & (low < 0), cause, low)
    name, cause = "p_min" if "p_min" in found else "p_max", "p_min {0:.15g} is above p_max {1:.15g}"
    _refuse(case, name, low > high, cause, low, high)
    if "p_max" in found and units.cost_quadratic.any():
        with np.errstate(divide="ignore"):
            most = np.sqrt(MOST_HOURLY_COST / np.abs(units.cost_quadratic))[:, None]
        cause = f"the cost at {{0:g}} MW is above {MOST_HOURLY_COST:g}, too large to solve"
        _refuse(case, "p_max", high > most, cause, high)


def _refuse(case: CaseData, name: str, wrong: Any, cause: str, *shown: Floats) -> None:
    """Name the first wrong (candidate, ..., period), and put its `shown` values into `cause`."""
    if not wrong.any():
        return
    at = np.unravel_index(wrong.argmax(), wrong.shape)
    place = [f"candidate at index {at[0]}"] if len(wrong) > 1 else []
    if name != "reserve":
        noun, names = _rows(case, name)
        place.append(f"{noun} {names[at[1]]}")
    cause = cause.format(*(np.broadcast_to(values, wrong.shape)[at] for values in shown))
    others = f" (and {count - 1:,} more)" if (count := np.count_nonzero(wrong)) > 1 else ""
    raise InputError(f"{name}: {', '.join([*place, f'period {at[-1] + 1}'])}: {cause}{others}")
