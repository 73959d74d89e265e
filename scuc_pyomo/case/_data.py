"""Where pickles of the first release look for these classes."""

from scuc_pyomo.case import Case, Lines, Settings, Units

__all__ = ["Case", "Lines", "Settings", "Units"]
