"""Rules of other tools' units, put in the terms of our model."""

from collections.abc import Sequence
from math import inf

import numpy as np

from scuc_pyomo._arrays import Floats

Points = list[tuple[float, float]]


def one_limit(caps: Floats, p_max: Floats) -> tuple[float, bool]:
    """Find the least start or stop limit that allows all `caps`; say if it allows no more."""
    binding = caps < p_max - 1e-9
    if not binding.any():
        return inf, True
    limit = float(np.minimum(caps, p_max).max())
    return limit, bool((np.minimum(limit, p_max) <= caps + 1e-9).all())


def within_reach(points: Points, least: float, most: float) -> Points:
    """Leave out the stretches of a cost curve on which the unit never runs."""
    if len(points) < 2:
        return points
    points = sorted(points)
    powers = [power for power, _ in points]
    first = max((p for p in powers if p <= least and p < powers[-1]), default=-inf)
    last = min((p for p in powers if p >= most and p > max(first, powers[0])), default=inf)
    return [point for point in points if first <= point[0] <= last]


def start_cost(tiers: Sequence[tuple[float, float]], off: float, early: int) -> float:
    """Price a start. One that comes before the first lag pays the tier at position `early`."""
    return next((cost for lag, cost in reversed(tiers) if lag <= off), tiers[early][1])
