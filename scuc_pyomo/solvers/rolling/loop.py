"""The rolling loop, round any method: solve a window, commit its first periods, and move on."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from scuc_pyomo.arrays import Bools
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import forget_derived
from scuc_pyomo.prefilter.proofs import Reason
from scuc_pyomo.results.progress import Progress
from scuc_pyomo.results.solution import Solution
from scuc_pyomo.solvers.options import SolveOptions
from scuc_pyomo.solvers.rolling.guide import guide_of, needs_guide
from scuc_pyomo.solvers.rolling.windows import Plan, Stand, Window, WindowCutter, without_memory
from scuc_pyomo.tolerances import CHECK

_GUIDE_TIME_SHARE = 0.3
_GUIDE_GAP = 1e-4
"""For the tangents to its quadratic costs."""
_SEARCH_SHARE = 0.98
"""Of the time left. The rest is kept for joining and checking the windows."""
_MOST_STATUSES = 60_000
"""Windows are solved together only while they stay within one of these two."""
_MOST_WINDOWS = 4
_MOST_WASTED = 3.0
"""Times the horizon: the periods solved again in vain, after which shedding stands."""
_ANY_GAP = 0.99
"""For a search that only asks whether there is a schedule."""

Method = Callable[[Case, Bools | None, SolveOptions], Solution]
"""Solves a window's case, from a guess at its schedule."""


class Store(Protocol):
    """Keeps the plans of windows. A label holds the numbers of the first and the last in a plan."""

    def load(self, label: tuple[int, int], window: Window) -> Plan | None: ...

    def save(self, label: tuple[int, int], window: Window, plan: Plan) -> None: ...


class Commit(NamedTuple):
    """The periods that one solve has settled, and where that leaves the simulation."""

    plan: Plan
    first: int
    stop: int
    """The period before which its look-ahead ended."""
    stand: Stand
    guess: Bools
    """The schedule that it planned, look-ahead included."""
    cost: float


class _Attempt(NamedTuple):
    """A window that follows the first `kept` commits, and would commit its periods up to `end`."""

    kept: int
    end: int
    window: Window
    found: Solution
    plan: Plan | None


class Stop(NamedTuple):
    """Why the loop stopped. The solution's periods count from `first`."""

    solution: Solution
    first: int
    cause: str


class Rolling:
    """After `run`, `commits` cover the horizon, or else `failure` says why not.

    With `windows` of the caller's, it seeks no guide and never goes back, as those would see ahead.
    """

    name = "window"

    def __init__(
        self,
        case: Case,
        step: int,
        look_ahead: int,
        method: Method,
        options: SolveOptions,
        store: Store | None = None,
        windows: WindowCutter | None = None,
    ) -> None:
        self.case, self.step, self.look_ahead = case, step, look_ahead
        self._method, self._options, self._store = method, options, store
        self.windows, self._sees_ahead = windows or WindowCutter(case), windows is None
        self.commits: list[Commit] = []
        self.failure: Stop | None = None
        self.history: list[Progress] = []
        is_cut = step + look_ahead < case.periods
        self.wants_guide = self._sees_ahead and is_cut and needs_guide(case)
        self.revised: list[int] = []
        """The numbers of the windows that were solved again with those before them."""
        self._wasted = 0
        """The periods that were solved again to shed less, in vain."""

    @property
    def count(self) -> int:
        return math.ceil(self.case.periods / self.step)

    @property
    def done(self) -> int:
        return self.commits[-1].stand.done if self.commits else 0

    @property
    def stage(self) -> str:
        return f"{self.name} {self.done // self.step + 1} of {self.count}"

    def run(self) -> None:
        options = self._options
        with options.until_stopped():
            if self.wants_guide:
                self._find_guide()
            while self.failure is None and self.done < self.case.periods:
                stage, self.failure = self.stage, self._next_window()
                if self.failure is None:
                    cost = sum(commit.cost for commit in self.commits)
                    self.history.append(options.report(stage, cost))
        if self.done < self.case.periods and (self.failure is None or options.interruptions):
            cause = "it was interrupted" if options.interruptions else "the time ran out"
            self.failure = Stop(Solution(self.case, "unknown"), self.done, cause)

    def _find_guide(self) -> None:
        guide_options = self._share_of_time(_GUIDE_TIME_SHARE)
        with guide_options.until_overdue():
            self.windows = WindowCutter(
                self.case, guide_of(self.case, replace(guide_options, gap=_GUIDE_GAP))
            )
        self.history.append(self._options.report("guide"))

    def _next_window(self) -> Stop | None:
        """Commit one more window, with as many of those before it as that takes."""
        end = min(self.done + self.step, self.case.periods)
        stop = min(end + self.look_ahead, self.case.periods)
        attempt = self._attempt(len(self.commits), end, stop)
        if not self._sees_ahead:
            attempt = attempt._replace(found=replace(attempt.found, status="unknown"))
        elif attempt.plan is None:
            attempt = self._with_a_schedule(attempt)
        elif self.commits and attempt.plan.shed(self.commits[-1].stop - self.done) > CHECK:
            attempt = self._with_less_shedding(attempt)
        if attempt.plan is not None:
            self._commit(attempt)
            return None
        found, cause = attempt.found, "the case has no schedule"
        if found.status == "unknown":
            cause = "it has no schedule" if found.reasons else "the time ran out"
        return Stop(found, attempt.window.first, cause)

    def _with_a_schedule(self, failed: _Attempt) -> _Attempt:
        """Go back until there is a schedule, or a proof that the whole case has none."""
        if failed.found.status != "infeasible" or self.windows.is_relaxation(failed.window):
            return failed
        freed = self._without_memory(failed.window, _ANY_GAP)
        if freed.status == "infeasible":
            return failed._replace(found=freed)
        for attempt in self._going_back(failed):
            if attempt.found.status != "infeasible" or self.windows.is_relaxation(attempt.window):
                return attempt
            failed = attempt
        if failed.kept == 0 and not self._is_too_long(self.case.periods):
            # Only the whole horizon leaves a cyclic store's opening level free.
            return self._attempt(0, self.case.periods, self.case.periods)
        first, *others = failed.found.reasons or (Reason("no_schedule", 1, ""),)
        lead = "The earlier windows left this one no schedule; a longer look-ahead may help. "
        reasons = replace(first, message=(lead + first.message).strip()), *others
        return failed._replace(found=replace(failed.found, status="unknown", reasons=reasons))

    def _with_less_shedding(self, best: _Attempt) -> _Attempt:
        """Go back, for as long as the window sheds more than it would whatever came before it."""
        if self._wasted > _MOST_WASTED * self.case.periods:
            return best
        freed = self._without_memory(best.window, self._options.gap)
        if not freed.feasible:
            return best
        least = self._shed_before(best.kept) + Plan.of(freed).shed()
        attempts = self._going_back(best)
        while self._shed(best) > least + CHECK and (attempt := next(attempts, None)):
            if self._shed(attempt) < self._shed(best) - CHECK:
                best = attempt
            else:
                self._wasted += attempt.window.plain.periods
        return best

    def _shed(self, attempt: _Attempt) -> float:
        """Return what would be shed from the start of the horizon to the end of a look-ahead."""
        shed = math.inf if attempt.plan is None else attempt.plan.shed()
        return self._shed_before(attempt.kept) + shed

    def _shed_before(self, kept: int) -> float:
        return sum(commit.plan.shed() for commit in self.commits[:kept])

    def _going_back(self, last: _Attempt) -> Iterator[_Attempt]:
        """Solve a window again with the commit before it, then with two, four and so on."""
        kept = last.kept
        while kept > 0:
            kept = max(kept - max(len(self.commits) - kept, 1), 0)
            if self._is_too_long(last.window.stop - self._stand(kept).done):
                return
            yield self._attempt(kept, last.end, last.window.stop)

    def _without_memory(self, window: Window, gap: float) -> Solution:
        freed = replace(without_memory(window.plain), _clock=window.case._clock)
        found = self._method(freed, None, replace(self._share_of_time(1.0), gap=gap))
        self._heed_interruptions()
        return found

    def _heed_interruptions(self) -> None:
        """A method that was interrupted returns its best so far, which must not be committed."""
        if self._options.interruptions:
            raise KeyboardInterrupt

    def _is_too_long(self, periods: int) -> bool:
        is_large = periods * len(self.case.unit_names) > _MOST_STATUSES
        return is_large and periods > _MOST_WINDOWS * self.step + self.look_ahead

    def _stand(self, kept: int) -> Stand:
        return self.commits[kept - 1].stand if kept else self.windows.start()

    def _attempt(self, kept: int, end: int, stop: int) -> _Attempt:
        window = self.windows.cut(self._stand(kept), stop)
        label = window.first // self.step + 1, math.ceil(end / self.step)
        if self._store is not None and (plan := self._store.load(label, window)):
            return _Attempt(kept, end, window, Solution(window.case, "feasible"), plan)
        found = self._solve(window.case, self._guess(window) if kept == len(self.commits) else None)
        forget_derived(window.case)
        self._heed_interruptions()
        plan = Plan.of(found).with_prices_of(window.limits) if found.feasible else None
        if self._store is not None and plan is not None:
            self._store.save(label, window, plan)
        return _Attempt(kept, end, window, found, plan)

    def _guess(self, window: Window) -> Bools | None:
        """Carry on the last plan. Beyond its end, each period repeats the one a step before it."""
        if not self.commits:
            return None
        last = self.commits[-1]
        ahead = np.arange(window.plain.periods) - (last.stop - window.first)
        return last.guess[:, np.where(ahead < 0, ahead, ahead - self.step)]

    def _solve(self, case: Case, guess: Bools | None) -> Solution:
        """Give a window its share of the time, and more if it has no schedule by then."""
        whole, left = self._options, self.count - self.done // self.step
        found = Solution(case, "unknown")
        for share in dict.fromkeys([1 / left, 1.0] if math.isfinite(whole.deadline) else [1.0]):
            if found.status == "unknown" and not (whole.expired or whole.interruptions):
                found = self._method(case, guess, self._share_of_time(share))
        return found

    def _share_of_time(self, share: float) -> SolveOptions:
        whole, stage = self._options, self.stage

        def report(step: Progress) -> None:
            whole.report(f"{stage}: {step.stage}", step.cost, step.bound)

        seconds = share * _SEARCH_SHARE * whole.remaining
        limit = seconds if math.isfinite(seconds) else None
        return replace(
            whole, time_limit=limit, progress=report, started=whole.started + whole.seconds
        )

    def _commit(self, attempt: _Attempt) -> None:
        kept, end, window, _, plan = attempt
        assert plan is not None
        if kept < len(self.commits):
            self.revised.append(self.done // self.step + 1)
        operation, periods = plan.operation(window.plain), end - window.first
        commit = Commit(
            plan=plan.part(0, periods, window.first),
            first=window.first,
            stop=window.stop,
            stand=self.windows.after(self._stand(kept), operation, periods),
            guess=operation.on,
            cost=float(sum(costs[:periods].sum() for costs in operation.costs.values())),
        )
        self.commits[kept:] = [commit]
