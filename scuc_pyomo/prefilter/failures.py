"""Find the most telling certificate of each failure: by the dense test, or stage by stage."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.deadlines import check_time
from scuc_pyomo.prefilter.dual import Prices, Ray, Row, filter_model, has_only_units, prices_of
from scuc_pyomo.prefilter.engine import Engine
from scuc_pyomo.prefilter.kernel import data
from scuc_pyomo.prefilter.kernel.explaining import explain_periods
from scuc_pyomo.prefilter.thermal import ThermalEngine
from scuc_pyomo.prefilter.windows import STAGES, Span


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
    engine: Engine, span: Span, skipped: set[int], rejection: Callable[[], Ray | None]
) -> list[Failure]:
    """Look at each period of the span but the `skipped`. If none fails, use the `rejection`."""
    check_time()
    wanted = np.zeros(engine.case.periods, dtype=bool)
    wanted[span.periods] = True
    wanted[list(skipped)] = False
    if isinstance(engine, ThermalEngine):
        failures = _by_dense_test(engine, span, wanted)
    else:
        periods = (span.part(t, t + 1) for t in np.flatnonzero(wanted).tolist())
        found = (_by_stages(engine, one) for one in periods if not engine.passes(one))
        failures = [failure for failure in found if failure is not None]
    if not failures and (ray := rejection()) is not None:
        return [_of_horizon(engine, span, ray)]
    return failures


def _by_dense_test(engine: ThermalEngine, span: Span, wanted: Bools) -> list[Failure]:
    outcomes, windows = np.empty(len(wanted), np.int64), span.windows
    with engine.buffers() as buffers:
        if len(span.on) < len(wanted):
            windows = buffers.windows
            for whole, part in zip(windows, span.windows, strict=True):
                whole[span.periods] = part
        notes, arguments = buffers.notes, (engine.grid, engine.fleet, windows, buffers.work, wanted)
        explain_periods(*arguments, engine.tolerance, notes, outcomes)
        by_period = _read_notes(engine, notes)
    for t in np.flatnonzero(outcomes == data.UNDECIDED).tolist():
        if (failure := _by_stages(engine, span.part(t, t + 1))) is not None:
            by_period[t] = [failure]
    return [failure for t in sorted(by_period) for failure in by_period[t]]


def _read_notes(engine: ThermalEngine, notes: data.Notes) -> dict[int, list[Failure]]:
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
    whole = None if has_only_units(engine.case) else prices
    return Failure(ray.rows(), shortfall, prices.periods.tolist(), prices.alpha, mu, whole)


def _least_miss(engine: Engine, span: Span, easing: str) -> Failure | None:
    violation, ray = engine.least_violation(span, easing)
    failure = _failure(engine, span, ray) if 0 < violation < np.inf and len(ray.kind) else None
    return failure if failure and failure.shortfall > engine.tolerance / 4 else None


def _by_stages(engine: Engine, span: Span) -> Failure | None:
    """Explain a period by the first kind of row that cannot be met once those before it are."""
    check_time()
    model = filter_model(engine.case)
    groups = np.unique(model.group[model.alone & (model.period == span.first)])
    rules = {model.groups[group].rule for group in groups}
    stages = (name for name, own in STAGES.items() if rules.intersection(own))
    for easing in (*stages, "lines"):
        if failure := _least_miss(engine, span, easing):
            return failure
    ray = engine.prove_window(span).ray
    return None if ray is None else _failure(engine, span, ray.scaled_by_system(engine.case))


def _of_horizon(engine: Engine, span: Span, found: Ray) -> Failure:
    """If only the constraints over several periods stand in the way, say by how much."""
    has_lasting = span.whole and filter_model(engine.case).lasting.any()
    failure = _least_miss(engine, span, "lasting") if has_lasting else None
    return failure or _failure(engine, span, found.scaled_by_system(engine.case))
