"""A case cut down to the limits that have no price, so that the pre-filter can judge it."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from scuc_pyomo._arrays import Bools
from scuc_pyomo.case import Case, Settings, Units
from scuc_pyomo.case._derived import derived
from scuc_pyomo.solvers._costs import has_penalty_prices

_UNLIMITED = ("ramp_up", "ramp_down", "startup_limit", "shutdown_limit")
_ONE = ("status", "min_up", "min_down", "initial_status")


def hard_limits(case: Case) -> Case:
    """Return a case without prices in which just the same schedules have a dispatch.

    Shedding and spilling become units that are always on, after the real ones.
    """
    return derived(case, _without_priced_limits) if has_penalty_prices(case) else case


def with_slack_units(hard: Case, on: Bools) -> Bools:
    """Extend a schedule to the units of `hard_limits`."""
    return np.pad(on, [(0, len(hard.unit_names) - len(on)), (0, 0)], constant_values=True)


def _without_priced_limits(case: Case) -> Case:
    old, soft = case.settings, np.isfinite(case.lines.overload_price)
    lines = replace(
        case.lines,
        limit=np.where(soft, np.inf, case.lines.limit),
        emergency_limit=np.where(soft, np.inf, case.lines.emergency_limit),
        overload_price=np.full(len(soft), np.inf),
    )
    return replace(
        case,
        units=_with_slacks(case),
        lines=lines,
        reserve=case.reserve * np.isinf(old.reserve_shortfall_price),
        settings=Settings(old.period_hours, old.base_mva, old.reserve_within_ramp),
    )


def _with_slacks(case: Case) -> Units:
    units, settings = case.units, case.settings
    shed = np.maximum(case.demand, 0.0) * np.isfinite(settings.unserved_price)
    all_supply = np.maximum(units.p_max, 0.0).sum(axis=0) + np.maximum(-case.demand, 0.0).sum(
        axis=0
    )
    spilt = all_supply * np.isfinite(settings.surplus_price)
    buses = np.flatnonzero((shed + spilt).any(axis=1))
    given: dict[str, Any] = {
        "names": tuple(f"(priced imbalance at bus {case.bus_names[bus]})" for bus in buses),
        "bus": buses,
        "p_min": -spilt,
        "p_max": shed[buses],
        "initial_power": np.nan,
        **dict.fromkeys(_UNLIMITED, np.inf),
        **dict.fromkeys(_ONE, 1),
    }
    extended: dict[str, Any] = {}
    for name in (field.name for field in fields(units)):
        own = getattr(units, name)
        if isinstance(own, tuple):
            extended[name] = own + given.get(name, ((),) * len(buses))
        else:
            added = np.broadcast_to(given.get(name, 0), (len(buses), *own.shape[1:]))
            extended[name] = np.concatenate([own, added.astype(own.dtype)])
    return Units(**extended)
