"""Search a master, cost its schedules in every future, and split its groups until the gap holds."""

from dataclasses import replace

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.prefilter.proofs import Reason
from scuc_pyomo.results.progress import Progress, relative_gap
from scuc_pyomo.results.solution import Solution, concluded
from scuc_pyomo.solvers.diagnosis import diagnose
from scuc_pyomo.solvers.dispatch import Dispatcher
from scuc_pyomo.solvers.local_search import local_search_for
from scuc_pyomo.solvers.local_search.search import LocalSearch
from scuc_pyomo.solvers.milp.search import Search
from scuc_pyomo.solvers.options import SolveOptions
from scuc_pyomo.solvers.stochastic.futures import Futures, Outcomes
from scuc_pyomo.solvers.stochastic.master import FutureCuts, MeanProgram
from scuc_pyomo.text import counted, listing
from scuc_pyomo.uncertainty.scenarios import Scenarios

_COST_GAP = 1e-6
_MASTER_SHARE = 0.5
"""Of the gap. The rest is for what the means understate."""


def solve_futures(
    case: Case,
    scenarios: Scenarios,
    options: SolveOptions,
    start: Bools | None,
    to_the_end: bool = True,
) -> Solution:
    search = Decomposition(Futures(case, scenarios), options.with_time_to_finish())
    solution = Solution(case, "unknown")
    with options.until_stopped():
        search.run(start, len(scenarios) - (not to_the_end))
    with options.until_stopped():
        solution = search.solution(options.deadline)
    details = {"history": search.history, "seconds": options.seconds}
    return concluded(solution, bound=search.bound, gap=options.gap, **details)


class Decomposition:
    """Keeps the best schedule, at its expected cost, and the best bound."""

    def __init__(self, futures: Futures, options: SolveOptions) -> None:
        self.futures, self.options = futures, options
        self.local: LocalSearch | None = None
        self.best: Bools | None = None
        self.cost, self.bound, self.history = np.inf, -np.inf, list[Progress]()
        self._cuts, self._costs = FutureCuts(futures), dict[bytes, float]()

    @property
    def is_closed(self) -> bool:
        return (
            self.best is not None and (relative_gap(self.cost, self.bound) or 0) <= self.options.gap
        )

    def run(self, start: Bools | None, most_groups: int) -> None:
        options, group = self.options, np.zeros(len(self.futures), dtype=np.int64)
        if start is not None:
            self.offer(start, "warm start")
        while group.max() < most_groups and not (options.expired or options.interruptions):
            master = MeanProgram(means := self.futures.means(group), self._cuts, options.gap)
            if len(means) == 1:
                self.local = local_search_for(means[0].case, self._cuts.expected_penalties)
            search = _MasterSearch(master, self)
            search.run(None if self.best is None else (master.on, self.best))
            if search.outcome == "infeasible" and self.best is None:
                self.bound = np.inf
            if master.is_exact or search.best is None or self.is_closed or options.expired:
                return
            group = _split(group, self._outcomes(search.best[master.on] > 0.5))

    def offer(self, on: Bools, stage: str) -> float:
        """Return a schedule's expected cost, and keep it if it is the best."""
        if (key := np.packbits(on).tobytes()) not in self._costs:
            self._costs[key] = self.futures.expected(self._outcomes(on).cost)
            if self._costs[key] < self.cost:
                self.best, self.cost = on, self._costs[key]
                self.report(stage)
        return self._costs[key]

    def report(self, stage: str) -> None:
        self.history.append(self.options.report(stage, self.cost, min(self.bound, self.cost)))

    def solution(self, deadline: float) -> Solution:
        futures = self.futures
        if self.best is None and self.bound < np.inf:
            return Solution(futures.case, "unknown")
        (mean,) = futures.means(np.zeros(len(futures), dtype=np.int64))
        if self.best is None:
            return Solution(futures.case, "infeasible", reasons=self._reasons(mean.case, deadline))
        found, shown = Dispatcher(mean.case).solve(self.best, deadline=deadline), "their mean"
        if found.status == "infeasible":  # Only the modes can stand in its way.
            first = int(futures.probabilities.argmax())
            likeliest = futures.means(1 * (np.arange(len(futures)) != first))[0]
            found = Dispatcher(likeliest.case).solve(self.best, deadline=deadline)
            shown = f"the one at index {first}, as their mean has no dispatch"
        if found.cost is None:
            return replace(found, status="unknown")
        note = (
            f"The cost and the bound are expected values over {counted(len(futures), 'future')}. "
            f"The tables are those of {shown}, which costs {found.cost:,.2f}."
        )
        return replace(found, _expected_cost=self.cost, _notes=(note, *futures.notes))

    def _outcomes(self, on: Bools) -> Outcomes:
        return self.futures.outcomes(on, min(_COST_GAP, max(self.options.gap / 10, 1e-9)))

    def _reasons(self, mean: Case, deadline: float) -> tuple[Reason, ...]:
        message = "No one schedule has a dispatch in every future."
        if blamed := sorted(self._cuts.blamed):
            message += f" It fails on those at index {listing(blamed)}."
            return (Reason("no_schedule", 1, message),)
        reasons = diagnose(mean, deadline) if len(self._costs) == 0 else ()
        message += " Even their mean has none." if reasons else ""
        return (Reason("no_schedule", reasons[0].period if reasons else 1, message), *reasons)


class _MasterSearch(Search):
    """Ends once the true gap holds, or once a finer master would gain more than a better search."""

    def __init__(self, master: MeanProgram, whole: Decomposition) -> None:
        share = 1.0 if master.is_exact else _MASTER_SHARE
        quiet = replace(whole.options, gap=share * whole.options.gap, progress=None)
        super().__init__(master.program, master.lazy, quiet, local=whole.local)
        self._master, self._whole, self._understated = master, whole, 0.0
        self.bound = whole.bound

    def _offer(self, x: Floats, stage: str = "milp") -> None:
        before = self.cost
        super()._offer(x, stage)
        true_cost = self._whole.offer(x[self._master.on] > 0.5, stage)
        if self.cost < before and not self._master.is_exact:
            self._understated = true_cost - self.cost

    def _improve(self, x: Floats, kicks: float = 0.0) -> None:
        # Each trial pays for every future's cuts, so kicks would cost more than they gain.
        super()._improve(x)

    def _on_bound(self, bound: float, stage: str = "milp") -> None:
        super()._on_bound(bound, stage)
        if self.bound > self._whole.bound:
            self._whole.bound = self.bound
            self._whole.report(stage)

    def _closed(self) -> bool:
        is_coarse = self._understated > max(
            self.cost - self.bound, self.options.gap * abs(self.cost)
        )
        return self._whole.is_closed or super()._closed() or is_coarse


def _split(group: Ints, outcomes: Outcomes) -> Ints:
    """Halve each group along the axis on which its members differ most.

    One of those without a dispatch gets a group of its own instead, as no cut has caught it.
    """
    group, failed = 2 * group, np.isinf(outcomes.cost)
    for members in (np.flatnonzero(group == number) for number in np.unique(group)):
        if failed[members].any() and len(members) > 1:
            group[members[failed[members].argmax()]] += 1
        elif len(members) > 1:
            centred = outcomes.by_period[members] - outcomes.by_period[members].mean(axis=0)
            along = centred @ np.linalg.svd(centred, full_matrices=False)[2][0]
            count = np.clip(np.count_nonzero(along > 0), 1, len(members) - 1)
            group[members[np.argsort(-along)[:count]]] += 1
    return np.unique(group, return_inverse=True)[1]
