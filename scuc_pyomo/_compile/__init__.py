"""How functions are compiled with numba, and how the result is cached."""

from scuc_pyomo._compile._decorators import by_reference, compiled, entry_point

__all__ = ["by_reference", "compiled", "entry_point"]
