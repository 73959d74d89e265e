"""The pre-filter's compiled costing, where it saves a solver some linear programs."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

from scuc_pyomo import prefilter
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived

if TYPE_CHECKING:
    from scuc_pyomo.prefilter.costing import Evaluator


def evaluator_for(case: Case) -> Evaluator:
    return derived(case, prefilter.Prefilter)._evaluator(penalties=True)


def is_loaded() -> bool:
    """Tell whether this process has the costing already. Loading it outlasts many dispatches."""
    kernel = sys.modules.get("scuc_pyomo.prefilter.kernel.restart.candidates")
    return bool(getattr(getattr(kernel, "solve_batch", None), "signatures", None))
