"""The best schedule and the best bound so far, and the decision to stop."""

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.results.checker import Operation
from scuc_pyomo.results.progress import Progress, cost_within, relative_gap
from scuc_pyomo.results.solution import Solution, concluded
from scuc_pyomo.solvers.diagnosis import diagnose
from scuc_pyomo.solvers.dispatch import Dispatcher
from scuc_pyomo.solvers.lagrangian.prices import named
from scuc_pyomo.solvers.lagrangian.relaxation import Relaxation
from scuc_pyomo.solvers.local_search import kicks_before_milp
from scuc_pyomo.solvers.local_search.search import LocalSearch
from scuc_pyomo.solvers.options import SolveOptions
from scuc_pyomo.solvers.repair.search import repair_schedule


class Finished(Exception):
    """The gap is proved or the time is up, so the search ends wherever it is."""


class Incumbent:
    """Every schedule passes through here, so only a checked one is ever returned."""

    def __init__(
        self,
        case: Case,
        options: SolveOptions,
        explains: bool = True,
        local: LocalSearch | None = None,
        before_milp: bool = False,
    ) -> None:
        self._local, self._before_milp = local or LocalSearch(case), before_milp
        self.case, self.options, self._explains = case, options, explains
        self.best, self.bound = Solution(case, "unknown"), -np.inf
        self.relaxed: tuple[Relaxation, Floats] | None = None
        """The rows and the multipliers that gave the bound."""
        self._dispatcher = Dispatcher(case, guided=True, search_gap=options.gap)
        self._history: list[Progress] = []
        self._has_dispatch: dict[bytes, bool] = {}

    @property
    def cost(self) -> float:
        return np.inf if self.best.cost is None else self.best.cost

    @property
    def operation(self) -> Operation:
        assert self.best._operation is not None
        return self.best._operation

    def offer(self, on: Bools) -> bool:
        """Dispatch a schedule and keep it if it is the best. Tell whether it has a dispatch."""
        key = np.packbits(on).tobytes()
        if key not in self._has_dispatch:
            self._has_dispatch[key] = self._dispatch(on, explain=False) < np.inf
        return self._has_dispatch[key]

    def take(self, solution: Solution) -> None:
        if solution.cost is not None and solution.cost < self.cost:
            self.best = solution

    def improve(self, on: Bools | None = None, relaxed: Floats | None = None) -> None:
        """Descend from a schedule, or the best. With the `relaxed` statuses, search on by kicks."""
        if on is None and not self.best.feasible:
            return
        self.check_time()
        self._local.relaxed, options = relaxed, self.options
        start = self.operation.on if on is None else on
        enough = cost_within(self.bound, options.gap)
        share = kicks_before_milp(self.cost, self.bound, options.gap) if self._before_milp else 1.0
        kicks = 0.0 if relaxed is None else share
        self._local.improve(start, self._offer_found, options.remaining, enough, kicks)

    def _offer_found(self, on: Bools) -> float:
        # With `explain`, a schedule that only the tolerance admits gets a dispatch too.
        cost = self._dispatch(on, explain=True)
        self.report("local search")
        return cost

    def offer_repaired(self, on: Bools, stage: str) -> None:
        """Offer a schedule, or if it has no dispatch a feasible one near it, and report."""
        if not self.offer(on):
            repaired = repair_schedule(self.case, on, deadline=self.options.deadline)
            if repaired.on is not None:
                self._dispatch(repaired.on, explain=True)
            elif repaired.proved and not self.best.feasible:
                self.give_up()
        self.report(stage)

    def report(self, stage: str) -> None:
        self._history.append(self.options.report(stage, self.cost, self.bound))
        gap = relative_gap(self.best.cost, self.bound)
        if gap is not None and gap <= self.options.gap:
            raise Finished
        self.check_time()

    def check_time(self) -> None:
        if self.options.expired:
            raise Finished

    def give_up(self) -> None:
        """End the search, once it is proved that the case has no schedule."""
        reasons = diagnose(self.case, self.options.deadline) if self._explains else ()
        self.best = Solution(self.case, "infeasible", reasons=reasons)
        raise Finished

    def solution(self) -> Solution:
        return concluded(
            self.best,
            bound=self.bound,
            gap=self.options.gap,
            history=self._history,
            seconds=self.options.seconds,
            multipliers=self.relaxed and named(*self.relaxed),
        )

    def _dispatch(self, on: Bools, *, explain: bool) -> float:
        self.check_time()
        solution = self._dispatcher.solve(on, deadline=self.options.deadline, explain=explain)
        self.take(solution)
        return np.inf if solution.cost is None else solution.cost
