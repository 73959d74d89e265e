"""Find the most telling certificate of each failure: in the kernel, or else one by one."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.prefilter.dual import STATED, Ray, Row, prices_of, windows_in
from scuc_pyomo.prefilter.engine import Engine
from scuc_pyomo.prefilter.kernel import data
from scuc_pyomo.prefilter.kernel.explaining import MOST_SHARPENINGS, explain_periods
from scuc_pyomo.prefilter.windows import Span


class Failure(NamedTuple):
    """A certificate, scaled so that -c(lambda) is the shortfall in MW."""

    rows: list[Row]
    shortfall: float
    periods: list[int]
    alpha: Floats
    """(period touched, unit), like `mu`."""
    mu: Floats


def failures_in(
    engine: Engine, span: Span, skipped: set[int], found: Ray | None, coupled: bool = False
) -> list[Failure]:
    """Look at each period of the span but the `skipped`. `found` has rejected the candidate."""
    wanted = np.zeros(engine.case.periods, dtype=bool)
    wanted[span.periods] = True
    for t in skipped:
        wanted[t] = False
    by_period, open_ = _from_kernel(engine, span, wanted)
    known = int(found.period[0]) if found is not None and not coupled else None
    if known is not None and wanted[known] and known not in by_period:
        open_.add(known)
    for t in open_:
        one = span.part(t, t + 1)
        if (ray := found if t == known else engine.prove_window(one).ray) is not None:
            by_period[t] = [_of_period(engine, one, ray)]
    if found is not None and not by_period:
        system = found.kind != STATED
        return [_failure(engine, span, found.scaled_by(system | ~system.any()))]
    return [failure for t in sorted(by_period) for failure in by_period[t]]


def _from_kernel(
    engine: Engine, span: Span, wanted: Bools
) -> tuple[dict[int, list[Failure]], set[int]]:
    """Return the failures by period, and the periods that are left open."""
    if engine.has_devices:
        return {}, set(np.flatnonzero(wanted).tolist())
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
    shortfall = -prices.dual_value(windows_in(span.windows, prices.periods - span.first))
    mu = np.broadcast_to(prices.mu, prices.alpha.shape)
    return Failure(ray.rows(), shortfall, prices.periods.tolist(), prices.alpha, mu)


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
