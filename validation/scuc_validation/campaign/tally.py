"""What a chunk, or a whole campaign, has found."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any, Self

from scuc_validation.campaign.distinct import AllDigests, Distinct
from scuc_validation.reference.reference import ZERO

AGREEMENTS = ("feasible", "infeasible", "borderline")
FAULTS = ("false_accept", "false_reject", "bad_proof")

MOST_KEPT = 20
"""How many disagreements are kept for replay. All are counted."""

_BORDER = 10
"""Tolerances within which either verdict is right: a dispatch may use one on every constraint."""


def outcome(accepted: bool, violation: float, tolerance: float) -> str:
    """Class a verdict by the reference's least violation."""
    if violation <= min(ZERO, tolerance / 10):
        return "feasible" if accepted else "false_reject"
    if violation <= max(_BORDER * tolerance, ZERO):
        return "borderline"
    return "false_accept" if accepted else "infeasible"


@dataclass
class Tally:
    outcomes: Counter[tuple[str, str, str, str]] = field(default_factory=Counter)
    """By (test, sampler, cause, outcome)."""
    counts: Counter[str] = field(default_factory=Counter)
    seconds: dict[str, float] = field(default_factory=dict)
    disagreements: list[dict[str, Any]] = field(default_factory=list)
    distinct: dict[str, Distinct] = field(default_factory=lambda: defaultdict(Distinct))
    periods: Counter[int] = field(default_factory=Counter)
    """The states in each period of the case, from 1, with a 0 for those that had none."""
    audited: AllDigests = field(default_factory=AllDigests)
    """The distinct states of an audit, which are too many for `distinct` to count exactly."""

    def record(self, test: str, sampler: str, cause: str, result: str) -> None:
        self.outcomes[test, sampler, cause, result] += 1

    def keep(self, disagreement: dict[str, Any]) -> None:
        if len(self.disagreements) < MOST_KEPT:
            self.disagreements.append(disagreement)

    def spend(self, clock: str, seconds: float) -> None:
        self.seconds[clock] = self.seconds.get(clock, 0.0) + seconds

    def add(self, other: Self) -> None:
        """Merge, with a result that does not depend on the order of the chunks."""
        self.outcomes.update(other.outcomes)
        self.counts.update(other.counts)
        self.periods.update(other.periods)
        for kind, digests in other.distinct.items():
            self.distinct[kind].update(digests)
        self.audited.update(other.audited.merged())
        for clock, seconds in other.seconds.items():
            self.spend(clock, seconds)
        found = self.disagreements + other.disagreements
        self.disagreements = sorted(found, key=lambda item: item["chunk"])[:MOST_KEPT]

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {
            "outcomes": [[*key, count] for key, count in self.outcomes.items()],
            "distinct": {kind: sorted(digests) for kind, digests in self.distinct.items()},
            "audited": self.audited.to_text(),
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        outcomes = Counter({(a, b, c, d): int(count) for a, b, c, d, count in data["outcomes"]})
        tally = cls(outcomes, Counter(data["counts"]), data["seconds"], data["disagreements"])
        # The first release stored none of these.
        tally.periods.update({int(t): int(count) for t, count in data.get("periods", {}).items()})
        for kind, digests in data.get("distinct", {}).items():
            tally.distinct[kind].update(digests)
        tally.audited = AllDigests.from_text(data.get("audited", ""))
        return tally
