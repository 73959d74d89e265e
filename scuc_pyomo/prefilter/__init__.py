"""The dual feasibility test of Guo (2012), made exact and compiled. It imports no Pyomo."""

import lazy_loader as _lazy_loader

# Lazy, so that the proof types can be used without loading numba.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
