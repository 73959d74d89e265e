"""Everything Pyomo: a block for each family, `SCUCBlock`, which composes them, and the plugins."""

import lazy_loader as _lazy_loader

# Lazy, so that registering the plugins costs every user of Pyomo almost nothing.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
