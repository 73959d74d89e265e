"""How functions are compiled with numba, and how the result is cached."""

from scuc_pyomo._compile._decorators import compiled, entry_point
from scuc_pyomo._compile._references import by_reference

__all__ = ["by_reference", "compiled", "entry_point"]
