"""The pre-filter's compiled costing, where it saves a solver some linear programs."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

from scuc_pyomo import prefilter
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_pyomo.model.families import hard_limits

if TYPE_CHECKING:
    from scuc_pyomo.prefilter.costing import Evaluator


def evaluator_for(case: Case) -> Evaluator | None:
    """Return the case's own, unless penalty prices or devices put its costs beyond the kernel."""
    if hard_limits(case) is not case or case._devices:
        return None
    return derived(case, prefilter.Prefilter)._evaluator


def is_loaded() -> bool:
    """Tell whether this process has the costing already. Loading it outlasts many dispatches."""
    kernel = sys.modules.get("scuc_pyomo.prefilter.kernel.costing")
    return bool(getattr(getattr(kernel, "cost_schedules", None), "signatures", None))
