"""All that is known of earlier versions of the stored data.

Their tables and pickles lack only fields whose defaults keep the meaning, and give one value for
some that are now by period. `ElementTable` fills both in. What remains is the order of the fields.
"""

from dataclasses import fields, replace
from typing import Any

from scuc_pyomo.case import units
from scuc_pyomo.case.case import Case
from scuc_pyomo.case.data import Settings
from scuc_pyomo.case.devices import Lines

# The pickles of version 1 look for these four names in this module.
__all__ = ["Case", "Lines", "Settings", "Units", "stored_fields"]

_UNIT_FIELDS = [
    "names",
    "bus",
    "committable",
    "must_run",
    "status",
    "p_min",
    "p_max",
    "reserve_max",
    "ramp_up",
    "ramp_down",
    "startup_limit",
    "shutdown_limit",
    "min_up",
    "min_down",
    "initial_status",
    "initial_power",
    "cost_no_load",
    "cost_linear",
    "cost_quadratic",
    "shutdown_cost",
    "cost_curves",
    "startup_costs",
    "fuel",
    "area",
    "initial_reserve",
]
"""In version 2. Version 1 ends before `fuel`."""
_UNIT_SERIES = "status", "p_min", "p_max", "cost_linear"
_ADDED_IN_VERSION_3 = {
    "Units": ["initial_shutdown_limit"],
    "Storage": ["simultaneous"],
    "Contingencies": ["link"],
    "Settings": ["cost_weight"],
}


def Units(*values: Any) -> units.Units:
    return units.Units(**dict(zip(_UNIT_FIELDS, values, strict=False)))


def stored_fields(record: Any) -> dict[str, Any]:
    """Return the fields of a case, or of a part of one, as version 2 would have had them.

    Saved simulations and campaigns know their case by a digest of these. What that version could
    not say is there only if the record uses it.
    """
    values = {each.name: getattr(record, each.name) for each in fields(record)}
    if isinstance(record, units.Units):
        for name in set(record._series).difference(_UNIT_SERIES):
            if (values[name] == values[name][:, :1]).all():
                values[name] = values[name][:, 0]
        values = {name: values[name] for name in _UNIT_FIELDS} | values
    for name in _ADDED_IN_VERSION_3.get(type(record).__name__, ()):
        if replace(record, **{name: _default(record, name)}) == record:
            del values[name]
    return values


def _default(record: Any, name: str) -> Any:
    declared = next(each for each in fields(record) if each.name == name)
    return declared.default_factory() if callable(declared.default_factory) else declared.default
