"""`evaluate` on candidates near a good schedule, beside one warm HiGHS model."""

from collections.abc import Callable
from dataclasses import replace
from statistics import median
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

import scuc_pyomo as scuc
from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_validation.bench.job import Job, Row
from scuc_validation.bench.process import completed, timed
from scuc_validation.bench.warm_lp import WarmLP

_SAMPLES, _DEMANDS, _MOVES = 250, 500, 20
_SECONDS = 4.0
_ROUNDS = 5
_WARM_UP = 40
_GAP = 1e-4
_UNSERVED_PRICE = 10_000.0


class _Work(NamedTuple):
    """Schedules, or one schedule under some demands. The first few only warm both sides up."""

    case: Case
    schedules: Bools
    demands: Floats | None = None
    cutoff: float = np.inf
    singly: bool = False

    def part(self, which: slice) -> "_Work":
        demands = None if self.demands is None else self.demands[which]
        return self._replace(schedules=self.schedules[which], demands=demands)


def run(job: Job) -> Row:
    return completed(measure, job, job.best_schedule())


def measure(job: Job, best: Bools) -> Row:
    case, count, rng = job.case, job.samples or _SAMPLES, np.random.default_rng(job.seed)
    if not np.isfinite(cost := scuc.Prefilter(case).evaluate(best).cost[0]):
        raise scuc.InputError(f"{job.source}: the schedule has no dispatch")
    if len(every := scuc.neighbours(case, best)) < 2:
        raise scuc.InputError(f"{job.source}: the schedule has too few neighbours")
    # As many moves that add periods as moves that drop some, which are the harder ones.
    adds = every.sum(axis=(1, 2)) > best.sum()
    chance = 1 / np.bincount(adds, minlength=2)[adds.astype(int)]
    near = rng.choice(every, min(count + _WARM_UP, len(every)), False, chance / chance.sum())
    price = min(case.settings.unserved_price, _UNSERVED_PRICE)
    priced = replace(case, settings=replace(case.settings, unserved_price=price))
    days = _WARM_UP + (job.samples or _DEMANDS)
    demands = case.demand * rng.normal(1, 0.01, (days, *case.demand.shape))
    works = {
        "neighbours": _Work(case, near),
        "cutoff": _Work(case, near, cutoff=cost),
        "single_call": _Work(case, near, singly=True),
        "twenty_moves": _Work(
            case, _far_schedules(scuc.Prefilter(case), best, every, rng, len(near))
        ),
        "demands": _Work(priced, np.broadcast_to(best, (days, *best.shape)), demands),
    }
    row: Row = {"candidates": len(near) - min(_WARM_UP, len(near) // 2), **_cold(job, best)}
    checks = []
    for name, work in works.items():
        figures, agrees = _compare(work, best, job.time_limit or _SECONDS)
        row |= {f"{name}_{key}": value for key, value in figures.items()}
        checks.append(agrees)
    return row | {"agrees": all(checks)}


def _far_schedules(
    prefilter: Any, best: Bools, every: Bools, rng: np.random.Generator, count: int
) -> Bools:
    """Combine moves of different units, each of which has a dispatch alone. So most of these do."""
    moves = every[prefilter.evaluate(every).feasible]
    units = (moves != best).any(axis=2).argmax(axis=1)
    schedules = np.repeat(best[None], count, axis=0)
    for schedule in schedules:
        for unit in rng.permutation(np.unique(units))[:_MOVES]:
            schedule[unit] = moves[rng.choice(np.flatnonzero(units == unit)), unit]
    return schedules


def _cold(job: Job, best: Bools) -> Row:
    """Time the first answer for a case, from its tables on."""
    calls: dict[str, Callable[[Case], Any]] = {
        "dispatch": lambda case: scuc.dispatch(case, best),
        "evaluate": lambda case: scuc.Prefilter(case).evaluate(best),
    }
    rounds = [[timed(call, job.fresh_case())[0] for call in calls.values()] for _ in range(_ROUNDS)]
    theirs, ours = np.median(rounds, axis=0).tolist()
    return {"cold_ms": 1e3 * ours, "cold_dispatch_ms": 1e3 * theirs, "cold_ratio": theirs / ours}


def _compare(work: _Work, best: Bools, budget: float) -> tuple[Row, bool]:
    """Time the baseline both ways, and the filter on the candidates that the faster one reached."""
    first = min(_WARM_UP, len(work.schedules) // 2)
    warm_up, work = work.part(slice(first)), work.part(slice(first, None))
    ways = (_by_highs(warm_up, work, best, holds_basis, budget) for holds_basis in (False, True))
    highs_each, in_highs, theirs = min(ways, key=lambda way: way[0])
    work, rounds = work.part(slice(len(theirs))), []
    for _ in range(_ROUNDS):
        prefilter = scuc.Prefilter(work.case)
        _by_filter(prefilter, warm_up)
        seconds, results = timed(_by_filter, prefilter, work)
        rounds.append(seconds / len(theirs))
    cost, bound, pivots = (
        np.concatenate([getattr(result, name) for result in results])
        for name in ("cost", "bound", "pivots")
    )
    figures = {
        "us": 1e6 * median(rounds),
        "highs_us": 1e6 * highs_each,
        "ratio": highs_each / median(rounds),
        "share_in_highs": in_highs,
        "costed_share": float(np.isfinite(cost).mean()),
        "pivots": float(pivots.mean()),
        "fallbacks": sum(result.fallbacks for result in results),
    }
    # Either side may stop a candidate that costs about as much as the cutoff, or more.
    with np.errstate(invalid="ignore"):
        allowed = 2 * _GAP * np.maximum(np.abs(np.minimum(cost, theirs)), 1.0)
        both_stop = np.minimum(cost, theirs) + allowed >= work.cutoff
        is_same = (bound - allowed <= theirs) & (theirs <= cost + allowed) & np.isfinite(cost)
    return figures, bool((is_same | both_stop).all())


def _by_filter(prefilter: Any, work: _Work) -> list[Any]:
    cutoff = work.cutoff if work.cutoff < np.inf else None
    if work.singly:
        return [prefilter.evaluate(on) for on in work.schedules]
    return [prefilter.evaluate(work.schedules, demand=work.demands, cutoff=cutoff)]


def _by_highs(
    warm_up: _Work, work: _Work, best: Bools, holds_basis: bool, budget: float
) -> tuple[float, float, Floats]:
    """Return the seconds for a candidate, the share of them inside HiGHS, and the costs."""
    model = WarmLP(work.case)

    def costs_of(own: _Work) -> Floats:
        costs, start = [], perf_counter()
        for k, on in enumerate(own.schedules):
            costs.append(
                model.cost(on, None if own.demands is None else own.demands[k], own.cutoff)
            )
            if perf_counter() - start > budget:
                break
        return np.array(costs)

    model.cost(best)
    costs_of(warm_up._replace(cutoff=np.inf))
    model.cost(best)
    model.hold_basis(holds_basis)
    model.seconds_in_highs = 0.0
    seconds, costs = timed(costs_of, work)
    return seconds / len(costs), model.seconds_in_highs / seconds, costs
