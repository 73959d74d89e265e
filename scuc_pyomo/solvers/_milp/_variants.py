"""Cases with rules, units or lines taken out."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from scuc_pyomo.case import Case
from scuc_pyomo.case._data import FREE

UNIT_RULES = {
    "fixed_status": ("status",),
    "minimum_times": ("min_up", "min_down"),
    "start_stop_limits": ("startup_limit", "shutdown_limit"),
    "ramps": ("ramp_up", "ramp_down"),
}
"""The unit data behind each family that a case can do without."""


def without_rules(case: Case, rules: Iterable[str]) -> Case:
    """Give the named columns of `UNIT_RULES` the values with which they rule out nothing."""
    units = case.units
    free: dict[str, Any] = {"status": np.where(units.committable, FREE, 1)[:, None]}
    free.update(min_up=1, min_down=1)
    changes = {rule: np.full_like(getattr(units, rule), free.get(rule, np.inf)) for rule in rules}
    if "status" in changes:
        changes["must_run"] = np.zeros_like(units.must_run)
    return replace(case, units=replace(units, **changes)) if changes else case


def on_one_bus(case: Case, units: Iterable[int]) -> Case:
    """Keep some units, on one bus without demand or lines."""
    kept = case.units._rows(list(units))
    return replace(
        case,
        units=replace(kept, bus=np.zeros_like(kept.bus)),
        lines=case.lines._rows([]),
        bus_names=case.bus_names[:1],
        demand=np.zeros((1, case.periods)),
    )
