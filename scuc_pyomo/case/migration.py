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
_ONCE_STEADY = {
    "Units": [
        name for name in units.Units._series if name in _UNIT_FIELDS[7:] and name != "cost_linear"
    ],
    "Storage": ["charge_cost", "discharge_cost"],
    "Links": ["cost"],
    "ReserveOffers": ["limit", "price"],
}
"""The fields by period that had one value for each row."""
_ADDED_IN_VERSION_3 = {
    "Units": [name for name in units.Units.__annotations__ if name not in _UNIT_FIELDS],
    "Storage": ["simultaneous", "charge_min", "discharge_min", "final_value", "spill_cost"],
    "Contingencies": ["link"],
    "Constraints": ["_breaks"],
    "ConstraintTerms": ["product", "lag"],
    "Settings": ["cost_weight", "co2_price", "currency"],
    "Case": ["fuels", "bus_limits"],
}


def Units(*values: Any) -> units.Units:
    return units.Units(**dict(zip(_UNIT_FIELDS, values, strict=False)))


def stored_fields(record: Any) -> dict[str, Any]:
    """Return the fields of a case, or of a part of one, as version 2 would have had them.

    Saved simulations and campaigns know their case by a digest of these. What that version could
    not say is there only if the record uses it.
    """
    values = {each.name: getattr(record, each.name) for each in fields(record)}
    kind = type(record).__name__
    for name in _ONCE_STEADY.get(kind, ()):
        if (values[name] == values[name][:, :1]).all():
            values[name] = values[name][:, 0]
    if isinstance(record, units.Units):
        values = {name: values[name] for name in _UNIT_FIELDS} | values
    for name in _ADDED_IN_VERSION_3.get(kind, ()):
        if replace(record, **{name: _default(record, name)}) == record:
            del values[name]
    return values


def _default(record: Any, name: str) -> Any:
    declared = next(each for each in fields(record) if each.name == name)
    return declared.default_factory() if callable(declared.default_factory) else declared.default
