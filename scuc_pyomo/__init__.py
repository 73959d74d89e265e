"""Security-constrained unit commitment in Pyomo, with a compiled feasibility pre-filter.

Importing it registers `scuc.prefilter` and the solver `scuc` with Pyomo. Each name loads on first
use, so that a program pays for Pyomo or numba only when it needs them. Periods count from 1.
"""

from importlib import import_module as _import_module

import lazy_loader as _lazy_loader
import wrapt as _wrapt

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

# Pyomo discovers no plugins by itself. The hook fires at once if Pyomo is already imported.
_wrapt.register_post_import_hook(
    lambda _: _import_module("scuc_pyomo.blocks.plugin"), "pyomo.environ"
)
