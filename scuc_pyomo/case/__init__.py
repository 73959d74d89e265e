"""The immutable, validated data of a unit commitment problem."""

from scuc_pyomo.case.case import Case
from scuc_pyomo.case.data import Lines, Settings, Units

__all__ = ["Case", "Lines", "Settings", "Units"]

# Pickles then name this package, and outlive any move of a class within it.
for _stored in Case, Lines, Settings, Units:
    _stored.__module__ = __name__
