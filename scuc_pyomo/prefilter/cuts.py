"""Turn a certificate into a cut that is linear in on, start and stop.

Every feasible schedule has c(lambda) >= 0. The cut bounds each unit's term of c from above, for
all schedules, and meets it at the candidate, which it therefore cuts off by just -c(lambda).
"""

from collections import defaultdict
from functools import cached_property

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.units import FREE
from scuc_pyomo.deadlines import check_time
from scuc_pyomo.prefilter.dual import (
    STATED,
    Prices,
    Ray,
    commitment_terms,
    filter_model,
    windows_in,
)
from scuc_pyomo.prefilter.engine import Engine
from scuc_pyomo.prefilter.kernel.data import Windows
from scuc_pyomo.prefilter.proofs import Cut
from scuc_pyomo.prefilter.windows import Span
from scuc_pyomo.tolerances import COEFFICIENT


class Candidate:
    """One (unit, period) schedule, with its windows as each kind of knowledge narrows them."""

    def __init__(self, engine: Engine, on: Bools) -> None:
        self.engine, self.on = engine, on

    @cached_property
    def windows(self) -> Windows:
        return self.engine.windows(self.on)

    @property
    def span(self) -> Span:
        return self.engine.span(self.on, self.windows)

    @cached_property
    def windows_by_past(self) -> Windows:
        return self.engine.windows(self.on, future=False)

    @cached_property
    def windows_by_future(self) -> Windows:
        return self.engine.windows(self.on, past=False)

    @cached_property
    def impossible_runs(self) -> list[tuple[int, int, int]]:
        """The (unit, first period, last period) of each run that no outputs can follow."""
        empty = np.argwhere(self.windows.lo > self.windows.hi + self.engine.tolerance).tolist()
        return sorted({(unit, *self.run_around(unit, t)) for t, unit in empty})

    def least_run(self, unit: int) -> int:
        """Return how long each run lasts at least. A gap in availability may end one at once."""
        available = self.engine.available
        is_held = available is None or available[unit].all()
        return self.engine.fleet.min_up[unit] if is_held else 1

    def run_around(self, unit: int, t: int) -> tuple[int, int]:
        """Return the first and last period of the unit's unbroken status around `t`."""
        statuses, other = self.on[unit].tobytes(), bytes([not self.on[unit, t]])
        return statuses.rfind(other, 0, t) + 1, (statuses + other).find(other, t) - 1


def widest_windows(engine: Engine, periods: Ints, starting: bool = False) -> Windows:
    """Return windows that hold those of any unit that is on, or that starts, in some periods."""
    fleet = engine.fleet
    lo, cap = fleet.p_min[periods], fleet.p_max[periods]
    if starting:
        cap = np.clip(fleet.startup_limit[periods], lo, cap)
    return Windows(lo, cap, cap, fleet.reserve_max[periods])


class CutBuilder:
    """Collects terms by array position."""

    def __init__(self, case: Case, constant: float = 0.0) -> None:
        self.case, self.constant = case, constant
        self.on: dict[tuple[int, int], float] = defaultdict(float)
        self.start: dict[tuple[int, int], float] = defaultdict(float)
        self.stop: dict[tuple[int, int], float] = defaultdict(float)

    def add_same_past(self, candidate: Candidate, unit: int, t: int, factor: float) -> None:
        """Add a term that is 1 if the unit's run is the candidate's up to `t`, else at most 0."""
        first = candidate.run_around(unit, t)[0]
        if first == 0:
            self.on[unit, 0] += factor
        else:
            self.start[unit, first] += factor
        for stop in range(first + candidate.least_run(unit) if first else 1, t + 1):
            self.stop[unit, stop] -= factor

    def add_same_future(self, candidate: Candidate, unit: int, t: int, factor: float) -> None:
        """Add a term that is 1 if the unit's run is the candidate's from `t` on, else at most 0."""
        last = latest_start = candidate.run_around(unit, t)[1]
        if last + 1 == self.case.periods:
            self.on[unit, last] += factor
        else:
            self.stop[unit, last + 1] += factor
            latest_start -= candidate.least_run(unit) - 1
        for start in range(t + 1, latest_start + 1):
            self.start[unit, start] -= factor

    def add_any_change(self, candidate: Candidate, factor: float) -> None:
        """Add a term that is -1 at the candidate, and at least 0 at any other schedule."""
        free = (self.case.units.status == FREE) | (candidate.engine.fleet.available.T == 0)
        self.constant += factor * (np.count_nonzero(candidate.on & free) - 1)
        for unit, t in np.argwhere(free).tolist():
            self.on[unit, t] += -factor if candidate.on[unit, t] else factor

    def build(self) -> Cut:
        """Name the terms. One too small for a solver is dropped in the way that loosens the cut."""
        names, constant, named = self.case.unit_names, self.constant, []
        for terms in self.on, self.start, self.stop:
            constant += sum(value for value in terms.values() if 0.0 < value <= COEFFICIENT)
            kept = ((key, value) for key, value in terms.items() if abs(value) > COEFFICIENT)
            named.append({(names[unit], int(t) + 1): float(value) for (unit, t), value in kept})
        return Cut(float(constant), *named)


def exclusion_of(candidate: Candidate) -> Cut:
    """Return the cut that removes just this schedule."""
    cut = CutBuilder(candidate.engine.case)
    cut.add_any_change(candidate, 1.0)
    return cut.build()


def cut_from(candidate: Candidate, ray: Ray, prices: Prices, branched: float = 0.0) -> Cut:
    """`branched` is how much lower than c the cut may lie at the candidate alone."""
    check_time()
    case, stated = candidate.engine.case, np.flatnonzero(ray.kind == STATED)
    cut = CutBuilder(case, np.delete(prices.constants, stated).sum())
    _add_unit_terms(cut, candidate, prices)
    if branched:
        cut.add_any_change(candidate, branched)
    if len(stated):
        # A stated row keeps its terms in the commitment, in place of their value at the candidate.
        model, rows = filter_model(case), ray.subject[stated]
        weights = (ray.weight * ray.direction)[stated]
        sides = np.where(weights > 0, model.row_lower[rows], model.row_upper[rows])
        cut.constant -= float(weights @ sides)
        terms = commitment_terms(case, ray) * candidate.engine.fleet.available.T
        for kind, unit, t in np.argwhere(terms).tolist():
            (cut.on, cut.start, cut.stop)[kind][unit, t] += terms[kind, unit, t]
    return cut.build()


def _add_unit_terms(cut: CutBuilder, candidate: Candidate, prices: Prices) -> None:
    """Bound each unit's term of c, for every schedule. With W the value of its widest window:

        term <= W * on + idle * (1 - on) - past * same_past - future * same_future
                - both * (same_past + same_future - on) - starting * start

    `past` and `future` are what the candidate's run before and after the period take off W, and
    `both` is what only the two together do. At the candidate, the two sides are equal.
    """
    periods, engine = prices.periods, candidate.engine
    available = engine.fleet.available
    on = candidate.on[:, periods].T & (available[periods] > 0)
    widest = prices.unit_values(widest_windows(engine, periods)) * available[periods]

    def loss(windows: Windows) -> Floats:
        return np.maximum(widest - prices.unit_values(windows_in(windows, periods)), 0.0) * on

    total, past = loss(candidate.windows), loss(candidate.windows_by_past)
    future = np.minimum(loss(candidate.windows_by_future), total - past)
    both = total - past - future
    cut.constant += float(prices.idle_values.sum())
    on_terms, past_terms, future_terms = (
        widest - prices.idle_values + both,
        past + both,
        future + both,
    )
    # A start in this very period excludes the candidate's past, so its loss can be charged too.
    starting = widest - prices.unit_values(widest_windows(engine, periods, starting=True))
    starts_here = on & (~candidate.on[:, periods - 1].T | (periods == 0)[:, None])
    is_untied = available[periods] * available[(periods - 1).clip(0)] == 0
    starting[starts_here | (total > past) | is_untied] = 0.0
    for k, t in enumerate(periods.tolist()):
        for terms, values in (cut.on, on_terms[k]), (cut.start, -starting[k]):
            for unit in np.flatnonzero(values).tolist():
                terms[unit, t] += values[unit]
        for unit in np.flatnonzero(past_terms[k] > 0.0).tolist():
            cut.add_same_past(candidate, unit, t, -past_terms[k, unit])
        for unit in np.flatnonzero(future_terms[k] > 0.0).tolist():
            cut.add_same_future(candidate, unit, t, -future_terms[k, unit])
