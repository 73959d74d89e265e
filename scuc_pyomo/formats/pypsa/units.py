"""The generators of a PyPSA network. Its ramps and minimum times count in snapshots."""

from math import inf, isinf, isnan
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.column import LONG
from scuc_pyomo.formats.draft import Draft, Term, add_sum
from scuc_pyomo.formats.pypsa.elements import Element, Row, Weights

FIELDS = {
    "unit": "name",
    "p_min": "p_nom x p_min_pu",
    "p_max": "p_nom x p_max_pu",
    "ramp_up": "ramp_limit_up",
    "ramp_down": "ramp_limit_down",
    "startup_limit": "ramp_limit_start_up",
    "shutdown_limit": "ramp_limit_shut_down",
    "min_up": "min_up_time",
    "min_down": "min_down_time",
    "initial_status": "up_time_before or down_time_before",
    "initial_power": "p_init",
    "status": "p_set",
    "cost_no_load": "stand_by_cost",
    "cost_linear": "marginal_cost",
    "cost_quadratic": "marginal_cost_quadratic",
    "startup_cost": "start_up_cost",
    "shutdown_cost": "shut_down_cost",
    "cost_curves": "marginal_cost",
    "startup_costs": "start_up_cost",
}
_NOISE = 1e-9


class _Ramp(NamedTuple):
    """PyPSA's limits in one direction: between two on snapshots, and in a start or a stop."""

    running: Floats
    switching: Floats

    @property
    def floor(self) -> Floats:
        """The least output in the opposite switch, which follows from PyPSA's one row for both."""
        return np.nan_to_num(self.switching - self.running, nan=0.0)


def read_generator(draft: Draft, unit: Element, weights: Weights, **labels: Any) -> Row:
    """Return a unit whose output is PyPSA's `p` times `sign`, and add its constraints."""
    sign = _sign(unit)
    least, most = unit.bounds("p_nom", "p_min_pu", "p_max_pu")
    if (curve := _cost_curve(unit)) is not None:
        if unit.series("marginal_cost").any():
            why = "not read by PyPSA beside a piecewise marginal_cost; keep one of the two"
            unit.refuse("price_beside_curve", "marginal_cost", why)
        least, most = least.clip(curve[0, 0]), most.clip(max=curve[-1, 0])
    up, down = (_ramp(unit, *keys, sign) for keys in (("up", "start_up"), ("down", "shut_down")))
    row: Row = labels | {
        "cost_linear": unit.series("marginal_cost") / sign,
        "cost_quadratic": unit.series("marginal_cost_quadratic") / sign**2,
        "initial_power": unit.number("p_init", np.nan) * sign,
        "ramp_up": (up if sign > 0 else down).running,
        "ramp_down": (down if sign > 0 else up).running,
    }
    if _is_committable(unit, least, most, sign):
        row |= _history(unit) | _commitment_costs(unit)
        row |= _limits_while_on(unit, least, most, sign)
        # The row of the first snapshot off limits the last one on.
        stopping = np.r_[down.switching[1:], down.switching[-1]]
        row |= {"startup_limit": up.switching, "shutdown_limit": stopping}
        if down.switching[0] != stopping[0]:
            row["initial_shutdown_limit"] = down.switching[0]
        _floor_before_stops(draft, unit, row, up.floor)
        _floor_at_starts(draft, unit, row, down.floor)
    else:
        ends = [sign * each + 0.0 for each in unit.pinned("p_set", least, most)]
        row |= {"committable": 0, "p_min": ends[sign < 0], "p_max": ends[sign > 0]}
    if curve is not None:
        stand_by = np.ravel(row.pop("cost_no_load", 0.0))
        by_period = [(curve * (sign, 1.0) + (0.0, cost)).tolist() for cost in stand_by]
        draft.add_points("cost_curves", unit.place, unit.name, by_period)
        row["cost_linear"] = 0.0
    _add_energy_limits(draft, unit, weights.energy / sign)
    return row


def _sign(unit: Element) -> float:
    if not (sign := unit.number("sign")):
        unit.fail("sign", "it must not be 0")
    return sign or 1.0


def _cost_curve(unit: Element) -> Floats | None:
    """Return points of output and cost. In PyPSA each has the price of the stretch before it."""
    if (table := unit.breakpoints("marginal_cost")) is None:
        return None
    if isinf(unit.number("p_nom")):
        unit.fail("p_nom", "it must be finite, as the cost curve is in shares of it")
        return None
    power, price = table["p_pu"].to_numpy() * unit.number("p_nom"), table["marginal_cost"][1:]
    convex = len(price) and (np.diff(price) >= 0).all() and (np.diff(power) > 0).all()
    if not convex or unit.series("marginal_cost_quadratic").any():
        why = "modelled only if the prices do not fall, and without a quadratic cost"
        unit.refuse("piecewise", "marginal_cost", why)
        return None
    return np.c_[power, np.r_[0.0, np.cumsum(np.diff(power) * price)]]


def _ramp(unit: Element, running: str, switching: str, sign: float) -> _Ramp:
    shares = np.array(
        np.broadcast_arrays(
            unit.series(f"ramp_limit_{running}", np.nan),
            unit.number(f"ramp_limit_{switching}", np.nan),
        )
    )
    size, is_free = unit.number("p_nom") * abs(sign), np.isnan(shares).all(axis=0)
    limits = np.where(shares == 0, 0.0, size * np.nan_to_num(shares, nan=1.0, posinf=inf))
    return _Ramp(*np.where(is_free, inf, limits))


def _is_committable(unit: Element, least: Floats, most: Floats, sign: float) -> bool:
    if not unit.get("committable"):
        return False
    if np.isinf(most).any():
        unit.fail("p_nom", "the capacity of a committable generator must be finite")
    if unit.number("p_nom_mod") > 0:
        unit.refuse("modular_commitment", "p_nom_mod")
    if consumes := sign < 0 or least.min() < 0:
        unit.refuse("committable_consumers", "sign" if sign < 0 else "p_min_pu")
    return not consumes


def _history(unit: Element) -> Row:
    """A time down outranks a time up, whose default is 1. With neither, it has long been off."""
    up, down = unit.number("up_time_before"), unit.number("down_time_before")
    row = {column: unit.number(FIELDS[column]) for column in ("min_up", "min_down")}
    if up > 0 >= down:
        return row | {"initial_status": up}
    return row | {"initial_status": -down if down > 0 else -LONG, "initial_power": None}


def _commitment_costs(unit: Element) -> Row:
    row = {column: unit.series(FIELDS[column]) for column in ("startup_cost", "shutdown_cost")}
    for column, costs in row.items():
        if (cost := costs.min()) < 0:
            unit.fail(FIELDS[column], f"{cost:g} is negative; PyPSA earns that without a switch")
    return row | {"cost_no_load": unit.series("stand_by_cost")}


def _limits_while_on(unit: Element, least: Floats, most: Floats, sign: float) -> Row:
    point = unit.series("p_set", np.nan)
    off = (least > most) | ((point == 0) & (least > 0))
    # A unit that cannot run can still meet a set point of 0.
    low, high = unit.pinned("p_set", np.where(off, 0.0, least), np.where(off, 0.0, most))
    most = np.where(off, most.clip(0), high)
    least = np.where(off, np.minimum(least, most), low)
    status = np.select([off, point > 0], [0, 1], np.nan)
    return {"p_min": sign * least, "p_max": sign * most, "status": status}


def _floor_before_stops(draft: Draft, unit: Element, row: Row, floor: Floats) -> None:
    was_on = row["initial_status"] > 0 and not isnan(row["initial_power"])
    before = np.r_[row["initial_power"] if was_on else inf, row["p_min"][:-1]]
    if (before < floor - _NOISE).any():
        least = np.r_[-before[0], np.zeros(len(floor) - 1)]
        terms = [Term("power", unit.name, lag=1), Term("stop", unit.name, -floor)]
        add_sum(draft, unit.place, f"{unit.name} stop floor", terms, min=least)


def _floor_at_starts(draft: Draft, unit: Element, row: Row, floor: Floats) -> None:
    if (row["p_min"] < floor - _NOISE).any():
        terms = [("power", unit.name, 1.0), ("start", unit.name, -floor)]
        add_sum(draft, unit.place, f"{unit.name} start floor", terms, min=0.0)


def _add_energy_limits(draft: Draft, unit: Element, weight: float) -> None:
    least, most = unit.number("e_sum_min"), unit.number("e_sum_max")
    if least > -inf or most < inf:
        terms = [("power", unit.name, weight)]
        add_sum(draft, unit.place, f"{unit.name} e_sum", terms, min=least, max=most, span="horizon")
