"""`simulate`: roll through a long case, and make one solution of the windows."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools
from scuc_pyomo.case import Case
from scuc_pyomo.case.case import require_case
from scuc_pyomo.errors import InputError, InputWarning
from scuc_pyomo.files import as_path
from scuc_pyomo.network.network import network_of
from scuc_pyomo.prefilter.proofs import Reason
from scuc_pyomo.results.progress import Progress
from scuc_pyomo.results.solution import Solution, concluded
from scuc_pyomo.simulation.checkpoints import Checkpoints
from scuc_pyomo.simulation.real_time import periods_in_each, real_time, real_time_notes
from scuc_pyomo.solvers import head_start
from scuc_pyomo.solvers.options import SolveOptions
from scuc_pyomo.solvers.repair.search import repair_schedule
from scuc_pyomo.solvers.rolling.loop import Rolling, Stop
from scuc_pyomo.solvers.rolling.windows import Plan, WindowCutter, stitched
from scuc_pyomo.solving import find_schedule, require_method
from scuc_pyomo.text import counted, listing

_REPAIR_SHARE = 0.2
"""Of a window's time, for making its warm start feasible."""
_PLAN_SHARE = 0.5
"""Of the time limit, if real time is to follow."""


def simulate(
    case: Case,
    *,
    step: int = 24,
    look_ahead: int = 24,
    warm_up: int = 0,
    actual: Case | None = None,
    real_time_step: int | None = None,
    real_time_look_ahead: int | None = None,
    method: str = "milp",
    gap: float = 0.01,
    time_limit: float | None = None,
    threads: int = 1,
    out: Any = None,
    progress: Callable[[Progress], None] | None = None,
) -> Solution:
    """Solve a long case window by window, and return one checked solution for all of it.

    A guide from the whole horizon steers the stores and the limits over it. A window without a
    schedule is solved again with those before it. If that fails too, or on a time-out or Ctrl-C,
    the result has the reasons, and the periods that are done in `completed`.

    Args:
        step: The periods that each window commits.
        look_ahead: The further periods that it plans. Their costs do not count.
        warm_up: The first periods, which are simulated and then left out of the result.
        actual: What came instead of `case`, in the same periods or in parts of them. The plan is
            then operated on that, and is the result's `day_ahead`.
        real_time_step: The periods of `actual` that each of its windows commits; by default, those
            of one period of the plan.
        real_time_look_ahead: The further periods that it sees; by default as many again, unless
            `look_ahead` is 0.
        method: As in `solve`, for each window. So are `gap` and `threads`.
        time_limit: Seconds for the whole call, which the windows share.
        out: A folder in which each window is saved. The same call goes on from those it finds.
        progress: Called with each window's `Progress`.
    """
    options = SolveOptions(gap=gap, time_limit=time_limit, threads=threads, progress=progress)
    require_case(case)
    require_method(method)
    lengths = [("step", step, 1), ("look_ahead", look_ahead, 0), ("warm_up", warm_up, 0)]
    if actual is not None:
        each = periods_in_each(case, actual)
        ahead = each * bool(look_ahead) if real_time_look_ahead is None else real_time_look_ahead
        short = each if real_time_step is None else real_time_step, ahead
        lengths += [("real_time_step", short[0], 1), ("real_time_look_ahead", short[1], 0)]
    elif (real_time_step, real_time_look_ahead) != (None, None):
        raise InputError("real_time_step and real_time_look_ahead need an actual case")
    for name, value, least in lengths:
        if not isinstance(value, Integral) or isinstance(value, bool) or value < least:
            raise InputError(f"{name} must be {least} or more whole periods, not {value!r}")
    if warm_up >= case.periods:
        raise InputError(f"warm_up must be less than the case's {case.periods:,} periods")

    def checkpoints(below: str = "") -> Checkpoints | None:
        return None if out is None else Checkpoints(as_path(out), method, gap, time_limit, below)

    saved, share = checkpoints(), 1.0 if actual is None else _PLAN_SHARE
    for_plan = replace(options, time_limit=time_limit and share * time_limit)
    rolling = Rolling(case, int(step), int(look_ahead), partial(_solve, method), for_plan, saved)
    with options.until_stopped():
        network_of(case)  # It warns of skipped outages, once.
    rolling.run()
    notes = tuple(_notes(rolling, gap, saved))
    solution = plan = replace(
        _concluded(rolling, gap, notes, int(warm_up)), seconds=options.seconds
    )
    if actual is not None and plan.feasible:
        whole = _joined(rolling, gap, notes) if warm_up else plan
        operating = real_time(whole, actual, short, options, saved := checkpoints("real_time"))
        operating.run()
        notes = (*real_time_notes(operating, plan), *_of_saved_windows(saved))
        solution = _concluded(operating, None, notes, each * int(warm_up))
        history = (*plan._history, *solution._history)
        solution = replace(solution, _day_ahead=plan, _history=history)
    return replace(solution, seconds=options.seconds)


def _concluded(
    rolling: Rolling, gap: float | None, notes: tuple[str, ...], warm_up: int
) -> Solution:
    """Without a `gap`, not even a single window has a bound."""
    if rolling.failure is None:
        return _without_warm_up(_joined(rolling, gap, notes), warm_up)
    return _stopped(rolling, rolling.failure, gap, notes, warm_up)


def _solve(method: str, window: Case, guess: Bools | None, options: SolveOptions) -> Solution:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "warm_start", InputWarning)
        if guess is not None and method == "milp" and not head_start.pays(window):
            # A MILP cannot start from a schedule that is infeasible.
            deadline = options.started + _REPAIR_SHARE * options.remaining
            guess = repair_schedule(window, guess, deadline=deadline).on
        return find_schedule(window, method, options, guess)


def _notes(rolling: Rolling, gap: float, saved: Checkpoints | None) -> Iterator[str]:
    if rolling.count > 1:
        yield (
            f"Simulated in {rolling.count:,} windows, each planning "
            f"{counted(rolling.look_ahead, 'period')} beyond its own. No bound holds for the whole "
            "horizon."
        )
    if (guide := rolling.windows.guide) is not None:
        sums = rolling.case.constraints
        limits = zip(sums.names, guide.prices[:, -1] * sums._over_horizon, strict=True)
        priced = [f"{name} at {price:,.6g}" for name, price in limits if price]
        yield (
            f"A guide from the whole horizon, in periods of {guide.period_hours:.3g} h, steered "
            "the stores and the limits over it. Its prices are in no cost."
            + (f" It priced {listing(priced)}." if priced else "")
        )
    elif rolling.wants_guide:
        yield "No guide was found, so the windows saw no value in what they left to later ones."
    if rolling.revised:
        yield f"Window {listing(rolling.revised)} was solved again, together with those before it."
    late = [c.first // rolling.step + 1 for c in rolling.commits if not c.plan.within_gap]
    if late:
        yield f"The gap of {gap:.3%} is not proved in window {listing(late)}."
    yield from _of_saved_windows(saved)


def _of_saved_windows(saved: Checkpoints | None) -> Iterator[str]:
    if saved is not None and saved.loaded:
        yield f"{counted(len(saved.loaded), 'window')} came from an earlier run."
    if saved is not None and saved.outdated:
        yield (
            f"The saved window {listing(saved.outdated)} missed the guide's levels or a limit, "
            "and was solved anew."
        )


def _joined(rolling: Rolling, gap: float | None, notes: tuple[str, ...]) -> Solution:
    case, windows, commits = rolling.case, rolling.windows, rolling.commits
    plans, guide = [commit.plan for commit in commits], None
    if (found := windows.guide) is not None:
        guide = np.array([found.levels, found.water_values / case.settings.cost_weight])
    return stitched(
        windows.so_far(commits[-1].stand),
        plans,
        bound=plans[0].bound if rolling.count == 1 and gap is not None else None,
        gap=gap or 0.0,
        history=rolling.history,
        _notes=notes,
        _guide=None if guide is None else guide[..., : rolling.done],
    )


def _without_warm_up(whole: Solution, periods: int) -> Solution:
    """Make the rest a solution of its own case, which starts as the warm-up ends."""
    if not periods or whole._operation is None:
        return whole
    windows, end = WindowCutter(whole.case), whole.case.periods
    rest = windows.part(windows.after(windows.start(), whole._operation, periods), end)
    note = f"The first {counted(periods, 'period')} served as a warm-up, and are left out."
    return stitched(
        rest,
        [Plan.of(whole).part(periods, end, -periods)],
        history=whole._history,
        _notes=(*whole._notes, note),
        _guide=None if whole._guide is None else whole._guide[..., periods:],
    )


def _stopped(
    rolling: Rolling, failure: Stop, gap: float | None, notes: tuple[str, ...], warm_up: int
) -> Solution:
    case, done = rolling.case, rolling.done
    note = (
        f"The simulation stopped in {rolling.stage}, at period {case._clock.label(done + 1)}, as "
        f"{failure.cause}. It completed {counted(done, 'period')}."
    )
    completed = None
    if done > warm_up:
        completed = _without_warm_up(_joined(rolling, gap, (note, *notes)), warm_up)
    reasons = tuple(_later(reason, failure.first) for reason in failure.solution.reasons)
    status = failure.solution.status
    stopped = Solution(case, status, reasons=reasons, _notes=(note,), _completed=completed)
    return concluded(stopped, history=rolling.history)


def _later(reason: Reason, periods: int) -> Reason:
    """Number a window's reason as the whole case does. Its certificate holds only in the window."""
    switches = tuple(replace(each, period=each.period + periods) for each in reason.switches)
    return replace(reason, period=reason.period + periods, switches=switches, certificate=None)
