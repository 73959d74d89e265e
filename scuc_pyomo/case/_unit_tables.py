"""The units, with their profiles and costs."""

from typing import Any

import numpy as np

from scuc_pyomo._arrays import Ints
from scuc_pyomo.case._columns import Rows
from scuc_pyomo.case._cost_tables import read_curves, read_tiers
from scuc_pyomo.case._data import FREE, LONG, SERIES, Units
from scuc_pyomo.case._periods import Horizon
from scuc_pyomo.case._profiles import NEGATIVE, apply_profiles, crossed, read_profiles
from scuc_pyomo.case._table import Table

LIMITS = ("reserve_max", "ramp_up", "ramp_down", "startup_limit", "shutdown_limit")

_MOST_HOURLY_COST = 1e18


def read_units(
    tables: dict[str, Rows], wide: dict[str, Table], bus: Ints, horizon: Horizon | None
) -> Units:
    rows = tables["units"]
    names = tuple(rows["unit"])
    committable, must_run = rows["committable"] != 0, rows["must_run"] == 1
    _check_units(rows, committable)

    constant = {name: rows[name] for name in SERIES if name != "status"}
    constant["status"] = np.where(must_run | ~committable, 1, FREE)
    periods = horizon.periods if horizon else 1
    series = {name: np.repeat(each[:, None], periods, axis=1) for name, each in constant.items()}
    profiles = list(read_profiles(tables["profiles"], wide, names, horizon))
    apply_profiles(profiles, series, rows, committable)

    curves = read_curves(tables["cost_curves"], names)
    costs = {name: rows[name].copy() for name in ("cost_no_load", "cost_quadratic")}
    _clear_polynomials(rows, curves, [*costs.values(), series["cost_linear"]])
    initial_status = np.where(committable, rows["initial_status"].clip(-LONG, LONG), LONG)
    return Units(
        names=names,
        bus=bus,
        committable=committable,
        must_run=must_run,
        min_up=_whole(rows["min_up"]).clip(1),
        min_down=_whole(rows["min_down"]).clip(1),
        initial_status=_whole(initial_status),
        initial_power=rows["initial_power"],
        shutdown_cost=rows["shutdown_cost"],
        cost_curves=curves,
        startup_costs=_with_single_tiers(rows, read_tiers(tables["startup_costs"], names)),
        fuel=tuple(rows["fuel"]),
        area=tuple(rows["area"]),
        initial_reserve=rows["initial_reserve"],
        **{name: rows[name] for name in LIMITS},
        **series,
        **costs,
    )


def _check_units(rows: Rows, committable: Any) -> None:
    p_min, p_max = rows["p_min"], rows["p_max"]
    rows.refuse_repeats("unit")
    rows.refuse((p_min > p_max) & (p_max != 0), "p_min", lambda k: crossed(p_min[k], p_max[k]))
    rows.refuse(committable & (p_min < 0), "p_min", lambda k: f"{p_min[k]:g} {NEGATIVE}")
    rows.refuse(
        committable & (rows["initial_status"] == 0),
        "initial_status",
        lambda _: "0 is neither on nor off; give the periods on (+) or off (-) before period 1",
    )
    rows.refuse(
        rows["cost_quadratic"] * p_max**2 > _MOST_HOURLY_COST,
        "cost_quadratic",
        lambda _: f"the cost at p_max is above {_MOST_HOURLY_COST:g}, too large to solve",
    )
    totals = np.array([name.casefold() in ("total", "sum") for name in rows["unit"]], dtype=bool)
    rows.refuse(
        totals & np.isclose(2 * p_max, p_max.sum()),
        "unit",
        lambda _: "this row adds up the others; remove it",
    )


def _with_single_tiers(rows: Rows, tiers: tuple[Any, ...]) -> tuple[Any, ...]:
    costs = np.nan_to_num(rows["startup_cost"])
    rows.refuse(
        (costs != 0) & np.array([len(own) > 0 for own in tiers], dtype=bool),
        "startup_cost",
        lambda k: f"{rows['unit'][k]} also has rows in startup_costs; keep one of the two",
    )
    pairs = zip(costs.tolist(), tiers, strict=True)
    return tuple(((1, cost),) if cost else own for cost, own in pairs)


def _clear_polynomials(rows: Rows, curves: tuple[Any, ...], terms: list[Any]) -> None:
    has_curve = np.array([len(curve) > 0 for curve in curves], dtype=bool)
    both = has_curve & np.column_stack(terms).any(axis=1)
    rows.problems.warn("a cost curve replaces the polynomial cost of", rows["unit"][both])
    for term in terms:
        term[has_curve] = 0.0


def _whole(values: Any) -> Ints:
    return np.nan_to_num(values, nan=1).astype(np.int64)
