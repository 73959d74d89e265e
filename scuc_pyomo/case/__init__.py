"""The immutable, validated data of a unit commitment problem."""

from scuc_pyomo.case._data import Case, Lines, Settings, Units

__all__ = ["Case", "Lines", "Settings", "Units"]
