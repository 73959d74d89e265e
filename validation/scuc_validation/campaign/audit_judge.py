"""Confirm the verdicts of `check_states` by their proofs alone, a batch at a time."""

from itertools import chain
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.prefilter.bulk_proofs import BulkProofs, prove_states
from scuc_validation import state_samplers
from scuc_validation.campaign.distinct import column_digests, digest
from scuc_validation.campaign.judge import Judge, cause_of
from scuc_validation.reference.batch_audit import BatchAudit, Weights
from scuc_validation.reference.extent import Extent
from scuc_validation.reference.reference import ZERO
from scuc_validation.reference.rules import Limits, keeps_status, state_limits
from scuc_validation.state_samplers import States

_CAUSES: tuple[str, ...] = (
    "none",
    "unit_rule",
    "outage",
    "line",
    "reserve",
    "demand",
    "minimum_output",
)
_CAUSES += ("constraint", "storage", "contingency", "product", "branching")

_Audit = tuple[Bools, Ints, dict[int, str]]
"""Which states have a dispatch, each one's cause, and what is wrong with each faulty proof."""


class AuditJudge(Judge):
    """Judges states, one period at a time, without an LP."""

    def __init__(self, case: Case, tolerance: float) -> None:
        super().__init__(case, tolerance)
        self.tally.periods.update(dict.fromkeys(range(1, case.periods + 1), 0))

    def turn_to(self, t: int) -> None:
        self.t = t

    def sample(self, rng: np.random.Generator, count: int) -> None:
        """Judge `count` states. Most get a history, as few units have few states without one."""
        case, t = self.case, self.t
        drawn = state_samplers.mixed_states(case, t, self._accepts, rng, count - 2 * count // 3)
        near = np.concatenate([drawn["capacity"].on, drawn["boundary"].on])
        near = near if len(near) else drawn["uniform"].on
        if len(easy := near[self._accepts(near)]) and count >= 8:
            drawn["ramp_boundary"] = self._ramp_boundary(rng.choice(easy, count // 8), rng)
        rest = count - sum(len(states.on) for states in drawn.values())
        running = rng.choice(np.concatenate([near, easy]), rest)
        for sampler, states in drawn.items():
            self.judge(sampler, states)
        self.judge("ramp", state_samplers.with_history(case, t, rng, running))

    def judge(self, sampler: str, states: States) -> None:
        if not len(states.on):
            return
        on, context = states.on, states.context()
        batch = self.filter.check_states(on, self.t + 1, **context)
        limits = state_limits(self.case, on, self.t, **context)
        proved, causes, faults = self._audit(states, batch, limits)
        wrong = {state: ("bad_proof", fault) for state, fault in faults.items()}
        wrong = _wrong_verdicts(batch.feasible, batch.rejected, proved) | wrong
        self._record(sampler, states, causes, wrong)
        self.tally.counts.update(state_fallbacks=batch.fallbacks)
        self.tally.periods[self.t + 1] += len(on)
        # Histories that leave the units the same ranges make the same state.
        seed = digest(self._case_digest, str(self.t).encode())
        self.tally.audited.update(column_digests(seed, limits.on.astype(float), *limits[:3]))

    def _audit(self, states: States, batch: Any, limits: Limits) -> _Audit:
        proofs = prove_states(self.filter, states.on, self.t, **states.context())
        self.tally.counts["proofs_checked"] += len(states.on)
        return proofs.feasible, _causes(proofs), self._proof_faults(limits, proofs)

    def _outputs(self, on: Bools) -> Floats:
        return prove_states(self.filter, on, self.t).power

    def _accepts(self, on: Bools, **context: Any) -> Bools:
        if not len(on):
            return np.zeros(0, dtype=bool)
        return self.filter.check_states(on, self.t + 1, **context).feasible

    def _ramp_boundary(self, on: Bools, rng: np.random.Generator) -> States:
        """A state's own dispatch is the history that its ramps hinder least."""
        easy = States(on, np.nan_to_num(self._outputs(on)))
        return state_samplers.ramp_boundary_states(self.case, self.t, easy, self._accepts, rng)

    def _proof_faults(self, limits: Limits, proofs: BulkProofs) -> dict[int, str]:
        """Return the first thing that is wrong with each faulty proof."""
        audit = BatchAudit(self.case, self.t, limits, self.tolerance)
        weights = Weights(proofs.balance, proofs.reserve, proofs.line_keys, proofs.line_weights)
        proved = proofs.feasible | proofs.by_certificate | proofs.by_unit_rule
        faults = chain(
            ((state, "there is no proof") for state in np.flatnonzero(~proved).tolist()),
            audit.dispatch_faults(proofs.feasible, proofs.power),
            audit.certificate_faults(proofs.by_certificate, weights),
            audit.unit_rule_faults(proofs.by_unit_rule),
        )
        return dict(reversed(list(faults)))

    def _record(
        self, sampler: str, states: States, causes: Ints, wrong: dict[int, tuple[str, str]]
    ) -> None:
        for state, (result, fault) in sorted(wrong.items()):
            row = "audit", sampler, _CAUSES[causes[state]]
            candidate = {"period": self.t + 1, "on": states.on[state], **states.context(state)}
            self.tally.record(*row, result)
            self.keep(row, result, fault, candidate)
        right = np.bincount(np.delete(causes, list(wrong)), minlength=len(_CAUSES))
        for cause, count in zip(_CAUSES, right.tolist(), strict=True):
            if count:
                result = "feasible" if cause == "none" else "infeasible"
                self.tally.outcomes["audit", sampler, cause, result] += count


class DeviceAuditJudge(AuditJudge):
    """Checks one verdict's proof at a time. Only where there is none does the reference judge."""

    def _audit(self, states: States, batch: Any, limits: Limits) -> _Audit:
        proved, causes, faults = [], [], {}
        for k, (on, verdict) in enumerate(zip(states.on, batch, strict=True)):
            certificates = [] if verdict.certificate is None else [verdict.certificate]
            is_kept = keeps_status(self.case, on[:, None], slice(self.t, self.t + 1))
            own, extent = limits.column(k), Extent.period(self.t)
            excess = own.overlap() if is_kept else np.inf
            if fault := self.proof_fault(verdict, certificates, own, extent, excess):
                faults[k] = fault
            cause = cause_of(self.case, verdict.feasible, verdict, certificates)
            is_unproved = cause == "branching"
            if is_unproved and self.reference._period_violation(own, self.t) <= ZERO:
                faults[k] = "branching rejects a state that has a dispatch"
            proved.append(verdict.feasible)
            causes.append(_CAUSES.index(cause))
        return np.array(proved), np.array(causes), faults

    def _outputs(self, on: Bools) -> Any:
        return self.filter.evaluate_states(on, self.t + 1, penalties=False, dispatch=True).dispatch


def audit_judge_for(case: Case, tolerance: float) -> AuditJudge:
    return (DeviceAuditJudge if case._devices else AuditJudge)(case, tolerance)


def _wrong_verdicts(
    accepted: Bools, rejected: Bools, feasible: Bools
) -> dict[int, tuple[str, str]]:
    """Return the outcome and a message wherever the batch differs from the proofs."""
    ways = {
        ("false_accept", "the batch accepts a state that is proved infeasible"): accepted
        & ~feasible,
        ("false_reject", "the batch rejects a state that has a dispatch"): rejected & feasible,
        ("bad_proof", "the batch leaves the state undecided"): ~accepted & ~rejected,
    }
    return {state: way for way, found in ways.items() for state in np.flatnonzero(found).tolist()}


def _causes(proofs: BulkProofs) -> Ints:
    """Return positions in `_CAUSES`, chosen as `cause_of` does for one verdict."""
    state, _, lost = proofs.line_keys.T
    line, outage = np.zeros((2, len(proofs.feasible)), dtype=bool)
    line[state], outage[state[lost != -1]] = True, True
    tests = [proofs.feasible, ~proofs.by_certificate, outage, line, proofs.reserve > 0]
    tests.append(proofs.balance.max(axis=1) > 0)
    return np.select(tests, range(len(tests)), len(tests))
