"""Say why a case has no feasible schedule, from the failures of the last one tried."""

import numpy as np

from scuc_pyomo._arrays import Bools
from scuc_pyomo._text import listing
from scuc_pyomo.prefilter import Reason
from scuc_pyomo.solvers._repair._cut_pool import CutPool
from scuc_pyomo.solvers._repair._patterns import nearest_patterns

_OUTWEIGHS_CHANGES = 1e12
_ENOUGH_REASONS = 4


def unit_reasons(pool: CutPool, impossible: Bools) -> tuple[Reason, ...]:
    names = np.array(pool.case.unit_names)[impossible].tolist()
    own = [reason for reason in pool.last_reasons if set(reason.units).issubset(names)]
    finding = f"No schedule meets the rules of unit {listing(names)}."
    return _headed(finding, own or list(pool.last_reasons))


def system_reasons(pool: CutPool) -> tuple[Reason, ...]:
    """Prefer the first few failures that no switching mends; else only their sum is hopeless."""
    reasons = pool.last_reasons
    hopeless: list[Reason] = []
    for cut, reason in enumerate(reasons, start=len(pool.constants) - len(reasons)):
        if len(hopeless) < _ENOUGH_REASONS and _cannot_be_met(pool, cut):
            hopeless.append(reason)
    if hopeless:
        finding = "No schedule is feasible. No switching can fully mend these failures."
        return _headed(finding, hopeless)
    finding = "No schedule meets all limits at once. The last one tried fails as follows."
    return _headed(finding, list(reasons))


def _cannot_be_met(pool: CutPool, cut: int) -> bool:
    status = pool.case.units.status
    terms = pool.matrix[[cut]].toarray().reshape(len(status), 3, -1)
    rewards = terms * (_OUTWEIGHS_CHANGES / (np.abs(terms).max() or 1.0))
    most_helpful = nearest_patterns(pool.case, np.arange(len(status)), status == 1, rewards).on
    return bool(pool.margins(most_helpful)[cut] < -1e-6)


def _headed(finding: str, reasons: list[Reason]) -> tuple[Reason, ...]:
    return Reason("no_schedule", reasons[0].period if reasons else 1, finding), *reasons
