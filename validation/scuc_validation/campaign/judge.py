"""What the comparisons of states and of schedules share."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import numpy as np

import scuc_pyomo as scuc
from scuc_pyomo.case import Case
from scuc_validation.campaign.distinct import digest, fingerprint
from scuc_validation.campaign.tally import FAULTS, Tally, outcome
from scuc_validation.reference import Reference
from scuc_validation.reference.audit import Auditor
from scuc_validation.reference.extent import Extent
from scuc_validation.reference.modes import has_modes
from scuc_validation.reference.reference import WithoutModes
from scuc_validation.reference.rules import Limits


class Judge:
    """Holds the filter and the reference for one case, and writes down how they compare."""

    def __init__(self, case: Case, tolerance: float) -> None:
        self.case, self.tolerance, self.tally = case, tolerance, Tally()
        self.filter = scuc.Prefilter(case, tolerance=tolerance)
        self.reference, self.auditor = Reference(case), Auditor(case, tolerance)
        self.without_modes = WithoutModes(case) if has_modes(case) else None
        self._case_digest = fingerprint(case).encode()

    def note(self, kind: str, *arrays: Any) -> None:
        """Count a candidate as distinct, unless the same arrays have come up for this case."""
        parts = (np.asarray(values).tobytes() for values in arrays)
        self.tally.distinct[kind].update([digest(self._case_digest, *parts)])

    @contextmanager
    def timed(self, clock: str) -> Iterator[None]:
        start = perf_counter()
        yield
        self.tally.spend(clock, perf_counter() - start)

    def proof_fault(
        self, verdict: Any, certificates: Any, limits: Limits, extent: Extent, unit_excess: float
    ) -> str | None:
        """Check the dispatch, the certificates or the broken unit rule behind a verdict."""
        if not verdict.feasible and verdict.decided_by == "branching":
            # It has no proof, so only the reference's own verdict confirms it.
            named = [reason.rule for reason in verdict.reasons] == ["mode"]
            return None if named else "a rejection by branching does not name the modes"
        self.tally.counts["proofs_checked"] += 1
        if verdict.feasible:
            return self.auditor.dispatch_fault(limits, extent, verdict)
        if not certificates and not unit_excess > 0:
            return "a rejection has no certificate, and no unit rule is broken"
        faults = (self.auditor.certificate_fault(limits, extent, c) for c in certificates)
        return next(filter(None, faults), None)

    def conclude(
        self,
        row: tuple[str, str, str],
        accepted: bool,
        violation: float,
        fault: str | None,
        candidate: dict[str, Any],
    ) -> str:
        """Count one verdict under its (test, sampler, cause), and keep it if it is wrong."""
        result = outcome(accepted, violation, self.tolerance)
        if result in FAULTS:
            said = "accepted" if accepted else "rejected"
            fault = f"{said}, while the reference's least violation is {violation:.6g} MW"
        elif fault is not None:
            result = "bad_proof"
        self.tally.record(*row, result)
        if result in FAULTS:
            self.keep(row, result, fault, candidate)
        return result

    def keep(
        self, row: tuple[str, str, str], result: str, fault: str | None, candidate: dict[str, Any]
    ) -> None:
        plain = {name: np.asarray(values).tolist() for name, values in candidate.items()}
        about = {"test": row[0], "sampler": row[1], "outcome": result, "message": fault}
        self.tally.keep(about | {"tolerance": self.tolerance, "candidate": plain})


def cause_of(case: Case, accepted: bool, verdict: Any, certificates: Any) -> str:
    """Name a rejection after the most particular constraint that its first proof weighs."""
    if accepted:
        return "none"
    if verdict.decided_by == "branching":
        return "branching"
    if not certificates:
        return "unit_rule"
    periods = list(certificates[0].multipliers.values())
    if any(weights.constraints for weights in periods):
        return "constraint"
    if len(periods) != 1:
        # Multipliers do not show whether ramps or stores tie the periods together.
        rules = {reason.rule for reason in verdict.reasons} if case.storage.names else ()
        return "storage" if "storage" in rules or not periods else "ramp_coupling"
    (weights,) = periods
    outages = {outage for _, outage in weights.lines} - {None}
    if weights.contingencies or outages.intersection(case.contingencies.names):
        return "contingency"
    if weights.lines:
        return "outage" if outages else "line"
    if weights.products:
        return "product"
    if weights.reserve > 0:
        return "reserve"
    return "demand" if max(weights.balance, default=0) > 0 else "minimum_output"
