"""How functions are compiled with numba, and how the result is cached."""

from scuc_pyomo.compiling.decorators import (
    by_reference,
    compiled,
    entry_point,
    lowest_bit,
    without_typing,
)

__all__ = ["by_reference", "compiled", "entry_point", "lowest_bit", "without_typing"]
