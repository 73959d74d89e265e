"""Values by period as users pass them, such as demand or availability, as checked arrays."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case.column import MOST_COST, MOST_FUEL_PRICE, MOST_HOURLY_COST, MOST_POWER
from scuc_pyomo.case.commitments import as_numbers, period_order, positions
from scuc_pyomo.case.data import CaseData, fuel_terms, paid_to_burn, planned_out
from scuc_pyomo.case.devices import PLAIN
from scuc_pyomo.case.records import among
from scuc_pyomo.case.units import FREE
from scuc_pyomo.errors import InputError
from scuc_pyomo.text import listing
from scuc_pyomo.tolerances import STATUS

_LEFT_OUT = {"fixed": np.nan, "weights": 1.0, "available": 1.0}
_HOMES = {
    "inflow": ("storage", "inflow"),
    "fuel_prices": ("fuels", "price"),
    "requirements": ("reserve_products", "requirement"),
    **{name: ("units", name) for name in ("p_min", "p_max", "cost_linear")},
}
"""The table and the field of each value that is not the case's own attribute."""
_NOUNS = {"demand": "bus", "inflow": "store", "requirements": "product", "fuel_prices": "fuel"}
_Case = TypeVar("_Case", bound=CaseData)


def checked_conditions(case: CaseData, *, many: bool = False, **given: Any) -> dict[str, Floats]:
    """Return those given as C-ordered arrays shaped as in the case. They may be the caller's own.

    With `many`, each may have a leading axis of candidates, and is returned with one of 1 or N.
    """
    found = {name: _shaped(case, name, v, many) for name, v in given.items() if v is not None}
    counts = {name: len(values) for name, values in found.items() if len(values) != 1}
    if len(set(counts.values())) > 1:
        sizes = listing(f"{name} has {count:,}" for name, count in counts.items())
        raise InputError(f"the numbers of candidates differ: {sizes}")
    for name, values in found.items():
        least = -MOST_POWER if name in ("demand", "p_min", "p_max") else 0
        _check_range(case, name, values, least, MOST_POWER)
        if name == "available":
            _refuse(case, name, (values != 0) & (values != 1), "{0:g} is not 0 or 1", values)
        elif name == "requirements":
            is_plain = among(case.reserve_products.names, PLAIN)[:, None]
            _refuse(case, name, is_plain & (values > 0), "give that product's as reserve=")
    if "p_min" in found or "p_max" in found:
        if (idle := planned_out(case, "unit") & ~case.units.committable[:, None]).any():
            found |= {n: np.where(idle, 0.0, v) for n, v in found.items() if n.startswith("p_")}
        _check_output_limits(case, found)
    return found if many else {name: values[0] for name, values in found.items()}


def checked_linear_costs(case: CaseData, cost_linear: Any) -> Floats:
    """Return a (unit, period) array, which may be the caller's own."""
    costs = _shaped(case, "cost_linear", cost_linear, many=False)
    _check_range(case, "cost_linear", costs, -MOST_COST, MOST_COST)
    cause = "{0:g} would have no effect, as the unit has a cost curve; give it 0"
    _refuse(case, "cost_linear", case.units._has_curve & (costs != 0), cause, costs)
    return costs[0]


def scaled_demand(case: CaseData, demand: Any, scale: Any) -> Floats:
    """Multiply some demand, or the case's own, by a number or by one for each period."""
    factors = as_numbers(scale, "demand_scale")
    if (
        factors.shape not in ((), (case.periods,))
        or not (np.isfinite(factors) & (factors >= 0)).all()
    ):
        expected = f"a number from 0 up, or one for each of the {case.periods} periods"
        raise InputError(f"demand_scale: expected {expected}")
    return checked_conditions(case, demand=demand).get("demand", case.demand) * factors


def with_prices(case: _Case, fuel_prices: Any, co2_price: Any) -> _Case:
    """Return the case with other prices of its fuels and of CO2, where they are not None."""
    if fuel_prices is None and co2_price is None:
        return case
    if fuel_prices is not None:
        prices = _shaped(case, "fuel_prices", fuel_prices, many=False)
        _check_range(case, "fuel_prices", prices, -MOST_FUEL_PRICE, MOST_FUEL_PRICE)
        case = with_values(case, {"fuel_prices": prices[0]})
    if co2_price is not None:
        price = as_numbers(co2_price, "co2_price")
        if price.ndim or not 0 <= price <= MOST_FUEL_PRICE:
            raise InputError(f"co2_price: expected one number from 0 to {MOST_FUEL_PRICE:g}")
        if price and not fuel_terms(case)[1].any():
            raise InputError("co2_price would have no effect, as no fuel of the case has a co2")
        case = replace(case, settings=replace(case.settings, co2_price=float(price)))
    _refuse(case, "prices", *paid_to_burn(case))
    return case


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
    table, field = _HOMES.get(name, ("", name))
    return getattr(getattr(case, table, case), field)


def with_values(case: _Case, values: dict[str, Floats]) -> _Case:
    """Return the case with checked values in place of its own."""
    changes: dict[str, Any] = {name: array for name, array in values.items() if name not in _HOMES}
    for name in values.keys() & _HOMES.keys():
        table, field = _HOMES[name]
        changes[table] = replace(changes.get(table, getattr(case, table)), **{field: values[name]})
    return replace(case, **changes)


def _rows(case: CaseData, name: str) -> tuple[str, tuple[str, ...]]:
    table = getattr(case, _HOMES.get(name, ("units",))[0])
    return _NOUNS.get(name, "unit"), case.bus_names if name == "demand" else table.names


def _plural(noun: str) -> str:
    return "buses" if noun == "bus" else f"{noun}s"


def _shaped(case: CaseData, name: str, given: Any, many: bool) -> Floats:
    """Return the values with a leading axis of candidates."""
    shape, labelled = own_values(case, name).shape, pd.DataFrame | pd.Series | dict
    if not shape[0]:
        raise InputError(f"{name}: the case has no {_plural(_NOUNS[name])}")
    if (
        isinstance(given, dict)
        and name != "reserve"
        and any(np.ndim(each) for each in given.values())
    ):
        given = _by_name(case, name, given)
    elif isinstance(given, labelled):
        given = _aligned(case, name, given)
    elif many and isinstance(given, list | tuple) and any(isinstance(g, labelled) for g in given):
        return np.concatenate([_shaped(case, name, each, many=False) for each in given])
    values, noun = as_numbers(given, name), _rows(case, name)[0]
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
                f"{name}: {shape[0]} values could be by {noun} or by period; give an array of "
                f"shape {shape}, or a Series by {noun} name"
            )
        values = np.broadcast_to(values[:, None], shape)
    if values.shape == shape:
        values = values[None]
    elif not (many and values.shape[1:] == shape):
        axes = "periods," if name == "reserve" else f"{_plural(noun)}, periods"
        more = ", with an optional leading axis of candidates" if many else ""
        raise InputError(f"{name}: expected shape ({axes}) = {shape}{more}, got {values.shape}")
    return np.ascontiguousarray(values, dtype=np.float64)


def _by_name(case: CaseData, name: str, given: dict[Any, Any]) -> Floats:
    """Stack a mapping from names to values by period, or by (candidate, period)."""
    by_key = {key: as_numbers(values, f"{name}: {key}") for key, values in given.items()}
    values = np.broadcast_to(
        _aligned(case, name, dict.fromkeys(by_key, 0.0)), own_values(case, name).shape
    )
    days = next((each.shape[:1] for each in by_key.values() if each.ndim > 1), ())
    values, names = np.tile(values, (*days, 1, 1)), _rows(case, name)[1]
    for key, each in by_key.items():
        if each.shape not in ((), (case.periods,), (*days, case.periods)):
            expected = f"{case.periods} periods, with an optional leading axis of candidates"
            raise InputError(f"{name}: {key}: expected {expected}, got shape {each.shape}")
        values[..., names.index(str(key)), :] = each
    return values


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
    rows = positions(given.index, names, name, _plural(noun))
    aligned = own_values(case, name).copy()
    # A bus that is left out could mean "as it is" or "none", so it must have none already.
    if name == "demand" and (absent := (rows < 0) & aligned.any(axis=1)).any():
        raise InputError(f"demand: buses missing: {listing(np.array(names)[absent])}")
    aligned[rows >= 0] = values[rows[rows >= 0]]
    return aligned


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
            most = np.sqrt(MOST_HOURLY_COST / np.abs(units.cost_quadratic))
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
