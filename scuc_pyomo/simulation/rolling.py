"""`simulate`: solve a window, commit its first periods, and move on."""

import gc
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any

from scuc_pyomo.arrays import Bools
from scuc_pyomo.case import Case
from scuc_pyomo.case.case import require_case
from scuc_pyomo.errors import InputError, InputWarning
from scuc_pyomo.formats.files import as_path
from scuc_pyomo.network.network import network_of
from scuc_pyomo.prefilter.proofs import Reason
from scuc_pyomo.results.progress import Progress
from scuc_pyomo.results.solution import Solution, concluded
from scuc_pyomo.simulation.checkpoints import Checkpoints
from scuc_pyomo.solvers.options import SolveOptions
from scuc_pyomo.solvers.repair.search import repair_schedule
from scuc_pyomo.solvers.rolling.plans import Plan, stitched
from scuc_pyomo.solvers.rolling.windows import Roll, without_memory
from scuc_pyomo.solving import find_schedule, require_method, starts_with_relaxation
from scuc_pyomo.text import counted, listing
from scuc_pyomo.tuning import SIMULATION


def simulate(
    case: Case,
    *,
    step: int = 24,
    look_ahead: int = 24,
    method: str = "milp",
    gap: float = 0.01,
    time_limit: float | None = None,
    threads: int = 1,
    out: Any = None,
    progress: Callable[[Progress], None] | None = None,
) -> Solution:
    """Solve a long case window by window, and return one checked solution for all of it.

    A window with no schedule, a time-out or Ctrl-C stops it. The result then has the reasons, and
    the periods that are done in `completed`.

    Args:
        step: The periods that each window commits.
        look_ahead: The further periods that it plans. Their costs do not count.
        method: As in `solve`, for each window. So are `gap` and `threads`.
        time_limit: Seconds for the whole call, which the windows share.
        out: A folder in which each window is saved. The same call goes on from those it finds.
        progress: Called with each window's `Progress`.
    """
    options = SolveOptions(gap=gap, time_limit=time_limit, threads=threads, progress=progress)
    require_case(case)
    require_method(method)
    for name, value, least in ("step", step, 1), ("look_ahead", look_ahead, 0):
        if not isinstance(value, Integral) or isinstance(value, bool) or value < least:
            raise InputError(f"{name} must be {least} or more whole periods, not {value!r}")
    roll = Roll(case, int(step), int(look_ahead))
    saved = Checkpoints(None if out is None else as_path(out), (method, float(gap)), time_limit)
    return _Simulation(roll, method, options, saved).run()


class _Simulation:
    def __init__(self, roll: Roll, method: str, options: SolveOptions, saved: Checkpoints) -> None:
        self._roll, self._method, self._options, self._saved = roll, method, options, saved
        self._plans: list[Plan] = []
        self._history: list[Progress] = []
        self._cost, self._resumed = 0.0, 0

    @property
    def _stage(self) -> str:
        return f"window {len(self._plans) + 1} of {self._roll.windows}"

    def run(self) -> Solution:
        case, failure, collected = self._roll.case, None, 0.0
        with self._options.until_stopped():
            network_of(case)  # It warns of skipped outages, once.
            while failure is None and self._roll.done < case.periods:
                failure = self._next_window()
                # A window's case and the solvers that it keeps refer to each other.
                if self._options.seconds >= collected + SIMULATION.seconds_per_collection:
                    gc.collect()
                    collected = self._options.seconds
        if sum(plan.outputs["on"].shape[1] for plan in self._plans) == case.periods:
            return self._joined(case)
        return self._stopped(failure or Solution(case, "unknown"))

    def _next_window(self) -> Solution | None:
        """Commit one more window, or return why there is none."""
        roll, number, window = self._roll, len(self._plans) + 1, self._roll.window()
        if plan := self._saved.load(number, window):
            self._resumed += 1
        else:
            found = self._solve(window, roll.guess)
            if found.status == "infeasible" and roll.rations:
                found = self._solve(roll.window(rationed=False), roll.guess)
            if self._options.interruptions:
                raise KeyboardInterrupt
            if not found.feasible:
                return self._judged(found)
            self._saved.save(number, window, plan := Plan.of(found))
        operation, stage = plan.operation(window), self._stage
        self._cost += sum(costs[: roll.kept].sum() for costs in operation.costs.values())
        committed = plan.committed(roll.kept, roll.done)
        roll.advance(operation)
        self._plans.append(committed)
        self._history.append(self._options.report(stage, self._cost))
        return None

    def _solve(self, window: Case, guess: Bools | None) -> Solution:
        """Give a window its share of the time, and more if it has no schedule by then."""
        whole, left = self._options, self._roll.windows - len(self._plans)
        found = Solution(window, "unknown")
        for share in dict.fromkeys([1 / left, 1.0] if math.isfinite(whole.deadline) else [1.0]):
            if found.status == "unknown" and not (whole.expired or whole.interruptions):
                options = self._for_window(share * SIMULATION.search_share * whole.remaining)
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "warm_start", InputWarning)
                    start = _start(window, guess, self._method, options)
                    found = find_schedule(window, self._method, options, start)
        return found

    def _for_window(self, seconds: float) -> SolveOptions:
        whole, stage = self._options, self._stage

        def report(step: Progress) -> None:
            whole.report(f"{stage}: {step.stage}", step.cost, step.bound)

        limit = seconds if math.isfinite(seconds) else None
        return replace(
            whole, time_limit=limit, progress=report, started=whole.started + whole.seconds
        )

    def _judged(self, found: Solution) -> Solution:
        """Call the case infeasible only if no other choice in earlier windows could have helped."""
        if found.status != "infeasible" or self._roll.is_relaxation:
            return found
        if freed := without_memory(found.case):
            options = replace(self._for_window(self._options.remaining), gap=SIMULATION.any_gap)
            if (proof := find_schedule(freed, "milp", options, None)).status == "infeasible":
                return proof
        lead = "The earlier windows left this one no schedule; a longer look-ahead may help. "
        lead = lead if self._roll.done else "The first window has no schedule; a longer one may. "
        reasons = (
            replace(r, message=lead * (k == 0) + r.message) for k, r in enumerate(found.reasons)
        )
        return replace(found, status="unknown", reasons=tuple(reasons))

    def _stopped(self, failure: Solution) -> Solution:
        case, done = self._roll.case, sum(plan.outputs["on"].shape[1] for plan in self._plans)
        cause = "it has no schedule" if failure.reasons else "the time ran out"
        cause = "it was interrupted" if self._options.interruptions else cause
        note = (
            f"The simulation stopped in {self._stage}, at period {case._clock.label(done + 1)}, as "
            f"{cause}. It completed {counted(done, 'period')}."
        )
        reasons = tuple(_later(reason, done) for reason in failure.reasons)
        completed = self._joined(self._roll.so_far(done), note) if done else None
        stopped = Solution(
            case, failure.status, reasons=reasons, _notes=(note,), _completed=completed
        )
        return concluded(stopped, history=self._history, seconds=self._options.seconds)

    def _joined(self, case: Case, *notes: str) -> Solution:
        plans, windows = self._plans, self._roll.windows
        if windows > 1:
            notes += (
                f"Simulated in {windows:,} windows, each planning {self._roll.look_ahead} periods "
                "beyond its own. No bound holds for the whole horizon.",
            )
        if late := [k for k, plan in enumerate(plans, 1) if not plan.within_gap]:
            notes += (
                f"The gap of {self._options.gap:.3%} is not proved in window {listing(late)}.",
            )
        if self._resumed:
            notes += (f"{counted(self._resumed, 'window')} came from an earlier run.",)
        solution = stitched(
            case,
            plans,
            bound=plans[0].bound if windows == 1 else None,
            gap=self._options.gap,
            history=self._history,
            _notes=notes,
        )
        return replace(solution, seconds=self._options.seconds)


def _start(window: Case, guess: Bools | None, method: str, options: SolveOptions) -> Bools | None:
    """Repair the guess for a MILP, which cannot start from one that is infeasible."""
    if guess is None or starts_with_relaxation(window, method):
        return guess
    deadline = options.started + SIMULATION.repair_share * options.remaining
    return repair_schedule(window, guess, deadline=deadline).on


def _later(reason: Reason, periods: int) -> Reason:
    """Number a window's reason as the whole case does. Its certificate holds only in the window."""
    switches = tuple(replace(each, period=each.period + periods) for each in reason.switches)
    return replace(reason, period=reason.period + periods, switches=switches, certificate=None)
