"""The immutable, validated data of a unit commitment problem."""

import sys as _sys

from scuc_pyomo.case import migration as _migration
from scuc_pyomo.case.case import Case
from scuc_pyomo.case.data import Settings
from scuc_pyomo.case.devices import DEVICE_TABLES as _DEVICE_TABLES
from scuc_pyomo.case.devices import Lines
from scuc_pyomo.case.units import Units

__all__ = ["Case", "Lines", "Settings", "Units"]

# Pickles then name this package, and outlive any move of a class within it.
for _stored in Case, Lines, Settings, Units, *_DEVICE_TABLES.values():
    _stored.__module__, globals()[_stored.__name__] = __name__, _stored
_sys.modules[f"{__name__}._data"] = _migration
