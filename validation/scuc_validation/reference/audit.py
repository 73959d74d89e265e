"""Check the pre-filter's proofs with the reference's own arithmetic."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_validation.reference.dispatch_audit import DispatchAudit, witness_of
from scuc_validation.reference.matrix import Matrix
from scuc_validation.reference.rules import Limits
from scuc_validation.reference.scope import Scope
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
        self._allowed = (
            tolerance + _ROUNDING * max(1.0, np.abs(case.demand).sum(axis=0).max()) / 100
        )
        self._sources: dict[tuple[int, bool], Sources] = {}
        tables = case.storage, case.links, case.reserve_offers, case.constraints, case.contingencies
        self._units_alone = not any(table.names for table in tables)

    def dispatch_fault(self, limits: Limits, scope: Scope, verdict: Any) -> str | None:
        """Check the tables of a feasible verdict against every row."""
        witness = witness_of(self.case, verdict, limits, scope)
        for what, miss in DispatchAudit(self.case, limits, scope, witness).misses():
            if not (worst := miss.max(initial=0.0)) <= self._allowed:
                return f"the dispatch misses {what} by {worst:.3g} MW"
        return None

    def certificate_fault(
        self, limits: Limits, scope: Scope, certificate: Certificate
    ) -> str | None:
        """Check that nothing within the devices' own rules lifts the weighted sum to 0."""
        try:
            weights = Weighing(self.case, scope, certificate.multipliers)
        except MalformedCertificate as fault:
            return str(fault)
        if self._units_alone and len(scope.periods) == 1:
            best = _best_outputs(limits, weights.price[self.case.units.bus], weights.product[0])
        else:
            best = self._best_operation(limits, scope, weights)
        value, size = best + sum(weights.constants), np.abs(weights.constants).sum()
        # The value claimed may be a bound on c from above.
        claimed = certificate.value + 100 * _ROUNDING * max(1.0, size)
        if not (value < 0 and certificate.value < 0 and value <= claimed):
            return f"the certificate claims c = {certificate.value:.6g}, but c = {value:.6g}"
        return None

    def _best_operation(self, limits: Limits, scope: Scope, weights: Weighing) -> float:
        if (key := (int(scope.periods[0]), scope.whole)) not in self._sources:
            self._sources[key] = Sources(self.case, scope, Matrix())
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
        values = matrix.solve()
        return -np.inf if values is None else float(worth @ values)


def _best_outputs(limits: Limits, alpha: Floats, mu: Floats) -> float:
    """Try the corners of each unit's region of output and reserve."""
    low, high, cap, reserve = limits[:4]
    power = np.array([low, high, np.minimum(np.maximum(cap - reserve, low), high)])
    return float((alpha * power + mu * np.minimum(reserve, cap - power)).max(axis=0).sum())
