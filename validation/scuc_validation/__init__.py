"""Checks of the pre-filter and the solvers against an independent LP in HiGHS.

The public names are listed in `__init__.pyi`. Each loads on first use.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
