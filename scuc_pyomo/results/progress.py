"""How far a search has come."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """Where a solver stands. `cost` and `bound` are None until there is one."""

    stage: str
    seconds: float
    cost: float | None
    bound: float | None

    @property
    def gap(self) -> float | None:
        return relative_gap(self.cost, self.bound)


def finite_or_none(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def relative_gap(cost: float | None, bound: float | None) -> float | None:
    """Return (cost - bound) / |cost|. A cost nearer to 0 than 1 counts as 1."""
    if cost is None or bound is None:
        return None
    return max(cost - bound, 0.0) / max(abs(cost), 1.0)


def cost_within(bound: float, gap: float) -> float:
    """Return a cost that is safely within the gap of a bound."""
    return bound + 0.99 * gap * abs(bound) if math.isfinite(bound) else bound
