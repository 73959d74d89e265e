"""Check the pre-filter's proofs with the reference's own arithmetic."""

from __future__ import annotations

from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_validation.reference.dispatch_audit import DispatchAudit, witness_of
from scuc_validation.reference.extent import Extent
from scuc_validation.reference.matrix import Matrix
from scuc_validation.reference.rules import Limits
from scuc_validation.reference.sources import Sources
from scuc_validation.reference.weighing import MalformedCertificate, Weighing

if TYPE_CHECKING:
    from scuc_pyomo.prefilter import Certificate

_ROUNDING = 1e-9
"""The error allowed in a sum, relative to the size of its terms."""


class Auditor:
    """Each method returns what is wrong with a proof, or None."""

    def __init__(self, case: Case, tolerance: float) -> None:
        self.case = case
        self._allowed = allowed_miss(case, tolerance)
        self._sources: dict[tuple[int, bool], Sources] = {}
        tables = case.storage, case.links, case.reserve_offers, case.constraints, case.contingencies
        self._units_alone = not any(table.names for table in tables)

    def dispatch_fault(self, limits: Limits, extent: Extent, verdict: Any) -> str | None:
        """Check the tables of a feasible verdict against every row."""
        witness = witness_of(self.case, verdict, limits, extent)
        for what, miss in DispatchAudit(self.case, limits, extent, witness).misses():
            if not (worst := miss.max(initial=0.0)) <= self._allowed:
                return f"the dispatch misses {what} by {worst:.3g} MW"
        return None

    def certificate_fault(
        self, limits: Limits, extent: Extent, certificate: Certificate
    ) -> str | None:
        """Check that nothing within the devices' own rules lifts the weighted sum to 0."""
        try:
            weights = Weighing(self.case, extent, certificate.multipliers)
        except MalformedCertificate as fault:
            return str(fault)
        if self._units_alone and len(extent.periods) == 1:
            alpha = weights.price[self.case.units.bus]
            best = float(best_earnings(limits, alpha, weights.product[0]).sum())
        else:
            best = self._best_operation(limits, extent, weights)
        value, size = best + sum(weights.constants), np.abs(weights.constants).sum()
        # The value claimed may be a bound on c from above.
        claimed = certificate.value + 100 * _ROUNDING * max(1.0, size)
        if not (value < 0 and certificate.value < 0 and value <= claimed):
            return f"the certificate claims c = {certificate.value:.6g}, but c = {value:.6g}"
        return None

    def _best_operation(self, limits: Limits, extent: Extent, weights: Weighing) -> float:
        if (key := (int(extent.periods[0]), extent.whole)) not in self._sources:
            self._sources[key] = Sources(self.case, extent, Matrix())
        sources = self._sources[key]
        matrix, market = sources.matrix, sources.market
        worth = np.zeros(matrix.highs.getNumCol())
        worth[sources.reserve] = weights.product[0]
        worth[sources.awards] = weights.product[market.product]
        for buses, columns, share in sources.feeds:
            worth[columns] += share * weights.price[buses]
        for quantity, columns in sources.quantities.items():
            worth[columns] += weights.quantity[quantity]
        for contingency, price in weights.deployed.items():
            worth[sources.deployed[contingency]] = price[market.provider_bus]
        sources.set_limits(limits)
        matrix.set_costs(np.arange(len(worth)), -worth)
        best = sources.modes.solve(matrix.solve)
        return -np.inf if best is None else float(worth @ best.values)


def allowed_miss(case: Case, tolerance: float) -> float:
    return tolerance + _ROUNDING * max(1.0, np.abs(case.demand).sum(axis=0).max()) / 100


def best_earnings(limits: Limits, alpha: Floats, mu: Floats) -> Floats:
    """Try the corners of each unit's region of output and reserve. The result is by (unit, k)."""
    low, high, cap, reserve = limits[:4]
    corners = low, high, np.minimum(np.maximum(cap - reserve, low), high)
    return reduce(np.maximum, (alpha * p + mu * np.minimum(reserve, cap - p) for p in corners))
