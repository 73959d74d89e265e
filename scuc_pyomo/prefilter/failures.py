"""Find the most telling certificate of each failure: in the kernel, or else one by one."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.deadlines import check_time
from scuc_pyomo.prefilter.dual import Prices, Ray, Row, filter_model, prices_of
from scuc_pyomo.prefilter.engine import Engine
from scuc_pyomo.prefilter.kernel import data
from scuc_pyomo.prefilter.kernel.explaining import MOST_SHARPENINGS, explain_periods
from scuc_pyomo.prefilter.windows import Easing, Span

_STAGES = ("storage",), ("demand",), ("reserve", "product"), ("constraint",), ("contingency",)


class Failure(NamedTuple):
    """A certificate, scaled so that -c(lambda) is the shortfall in MW."""

    rows: list[Row]
    shortfall: float
    periods: list[int]
    alpha: Floats
    """(period touched, unit), like `mu`."""
    mu: Floats
    prices: Prices | None = None
    """All that a unit earns, in a case with devices."""


def failures_in(
    engine: Engine, span: Span, skipped: set[int], found: Ray | None, coupled: bool = False
) -> list[Failure]:
    """Look at each period of the span but the `skipped`. `found` has rejected the candidate."""
    check_time()
    wanted = np.zeros(engine.case.periods, dtype=bool)
    wanted[span.periods] = True
    for t in skipped:
        wanted[t] = False
    by_period, open_ = _from_kernel(engine, span, wanted)
    known = int(found.period[0]) if found is not None and not coupled else None
    if known is not None and wanted[known] and known not in by_period:
        open_.add(known)
    for t in open_:
        check_time()
        one = span.part(t, t + 1)
        if (ray := found if t == known else engine.prove_window(one).ray) is not None:
            explain = _by_stages if engine.case._devices else _of_period
            by_period[t] = [explain(engine, one, ray)]
    if found is not None and not by_period:
        return [_of_horizon(engine, span, found)]
    return [failure for t in sorted(by_period) for failure in by_period[t]]


def _from_kernel(
    engine: Engine, span: Span, wanted: Bools
) -> tuple[dict[int, list[Failure]], set[int]]:
    """Return the failures by period, and the periods that are left open."""
    if engine.case._devices:
        periods = np.flatnonzero(wanted).tolist()
        return {}, {t for t in periods if not engine.passes(span.part(t, t + 1))}
    outcomes, windows = np.empty(len(wanted), np.int64), span.windows
    with engine.buffers() as buffers:
        if len(span.on) < len(wanted):
            windows = buffers.windows
            for whole, part in zip(windows, span.windows, strict=True):
                whole[span.periods] = part
        notes, arguments = buffers.notes, (engine.grid, engine.fleet, windows, buffers.work, wanted)
        explain_periods(*arguments, engine.tolerance, notes, outcomes)
        failures = _read_notes(engine, notes)
    return failures, {t for t, outcome in enumerate(outcomes.tolist()) if outcome == data.UNDECIDED}


def _read_notes(engine: Engine, notes: data.Notes) -> dict[int, list[Failure]]:
    count, watched = notes.rows[0], engine.watched
    noted = zip(notes.keys[:count].tolist(), notes.figures[:count].tolist(), strict=True)
    by_period: dict[int, list[Failure]] = defaultdict(list)
    for at, ((first, kind, t, subject, outage), (direction, weight, shortfall)) in enumerate(noted):
        if at == first:
            prices = notes.alpha[at : at + 1].copy(), notes.mu[at : at + 1].copy()
            by_period[t].append(Failure([], shortfall, [t], *prices))
        if kind == data.LINE:
            subject = watched.item(subject)
            outage = outage if outage == data.NONE else watched.item(outage)
        by_period[t][-1].rows.append(Row(kind, t, subject, outage, direction, weight))
    return dict(by_period)


def _failure(engine: Engine, span: Span, ray: Ray) -> Failure:
    prices = prices_of(engine.case, ray)
    shortfall, mu = -float(span.terms(prices).sum()), np.broadcast_to(prices.mu, prices.alpha.shape)
    whole = prices if engine.case._devices else None
    return Failure(ray.rows(), shortfall, prices.periods.tolist(), prices.alpha, mu, whole)


def _least_miss(engine: Engine, span: Span, easing: Easing) -> Failure | None:
    violation, ray = engine.least_violation(span, easing)
    failure = _failure(engine, span, ray) if 0 < violation < np.inf and len(ray.kind) else None
    return failure if failure and failure.shortfall > engine.tolerance / 4 else None


def _by_stages(engine: Engine, span: Span, found: Ray) -> Failure:
    """Explain a period by the first kind of row that cannot be met once those before it are."""
    model = filter_model(engine.case)
    hard = ~model.coupling & ~model.having("storage")
    for eased in (model.having(*rules) for rules in _STAGES):
        easing = Easing(np.where(eased, 1.0, np.where(hard, 0.0, np.inf)), np.inf)
        present = (eased & model.alone & (model.period == span.first)).any()
        if present and (failure := _least_miss(engine, span, easing)):
            return failure
        hard = hard | eased
    failure = _least_miss(engine, span, Easing(np.zeros(len(hard)), 1.0))
    return failure or _failure(engine, span, found.scaled_by_system(engine.case))


def _of_horizon(engine: Engine, span: Span, found: Ray) -> Failure:
    """If only the constraints over several periods stand in the way, say by how much."""
    lasting = filter_model(engine.case).lasting
    failure = _least_miss(engine, span, Easing(1.0 * lasting, 0.0)) if lasting.any() else None
    return failure or _failure(engine, span, found.scaled_by_system(engine.case))


def _of_period(engine: Engine, span: Span, found: Ray) -> Failure:
    """Explain a period that `found` rejects: without its lines if it can be, else by them."""
    found = engine.prove_window(span, overload=np.inf).ray or found
    if not (found.kind == data.LINE).any():
        if not (reserve := found.kind == data.RESERVE).all():
            balance = found.select(~reserve)
            alone = _failure(engine, span, balance.scaled_by(np.abs(balance.weight).argmax()))
            if alone.shortfall > engine.tolerance / 4:
                return alone
        return _failure(engine, span, found.scaled_by(reserve if reserve.any() else slice(None)))
    best = _failure(engine, span, found.scaled_by(found.kind == data.LINE))
    for _ in range(MOST_SHARPENINGS):
        ray = engine.prove_window(span, overload=best.shortfall).ray
        if ray is None or not (ray.kind == data.LINE).any():
            break
        best = _failure(engine, span, ray.scaled_by(ray.kind == data.LINE))
    return best
