"""The changes of status that would raise c(lambda) most, and so ease a failure."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case.units import FREE
from scuc_pyomo.prefilter.cuts import Candidate, widest_windows
from scuc_pyomo.prefilter.dual import Ray, commitment_terms
from scuc_pyomo.prefilter.engine import Engine
from scuc_pyomo.prefilter.failures import Failure
from scuc_pyomo.prefilter.kernel.data import Windows
from scuc_pyomo.prefilter.proofs import Switch
from scuc_pyomo.prefilter.unit_terms import most_earned
from scuc_pyomo.prefilter.windows import Span

_MOST_SWITCHES = 5
# A unit switches in the failing period. Or its start or stop holds it back, and a longer run helps.
_HERE, _START_EARLIER, _STOP_LATER = range(3)


def switches_for(
    engine: Engine, failures: list[Failure], span: Span, candidate: Candidate | None
) -> list[tuple[Switch, ...]]:
    """Return the best few for each failure. All of these must touch equally many periods."""
    periods = np.array([t for each in failures for t in each.periods])
    alpha = np.concatenate([each.alpha for each in failures])
    mu = np.concatenate([each.mu for each in failures])
    stacked, rows = np.empty((4, 2 if candidate is None else 4, *alpha.shape)), periods - span.first
    for k, widest in enumerate(widest_windows(engine, periods)):
        stacked[k, 0], stacked[k, 1] = span.windows[k].take(rows, 0), widest
        if candidate is not None:
            stacked[k, 2] = candidate.windows_by_future[k].take(rows, 0)
            stacked[k, 3] = candidate.windows_by_past[k].take(rows, 0)
    on = span.on[rows]
    if failures[0].prices is None:
        values, if_off = most_earned(Windows(*stacked), alpha, mu), 0.0 * alpha
    else:
        values, if_off = _with_devices(engine, failures, stacked, on)
    relief = values[1:]
    relief[_HERE] = np.where(on, if_off, relief[_HERE])
    relief -= values[0]
    relief[_HERE] *= engine.fleet.status[periods] == FREE
    relief = relief.swapaxes(0, 1).reshape(len(failures), -1, *relief.shape[::2])
    order = np.argsort(-relief.reshape(len(failures), -1), kind="stable")
    on = on.reshape(len(failures), -1, on.shape[1])
    return [
        tuple(islice(_possible(engine, candidate, *own), _MOST_SWITCHES))
        for own in zip(failures, relief, order.tolist(), on, strict=True)
    ]


def _with_devices(
    engine: Engine, failures: list[Failure], stacked: Floats, on: Bools
) -> tuple[Floats, Floats]:
    """Return the units' terms in each kind of window, and while off, with all that they enter."""
    values, if_off = [], []
    for failure, windows in zip(failures, np.split(stacked, len(failures), axis=2), strict=True):
        prices, ray = failure.prices, Ray.of(failure.rows)
        assert prices is not None
        for_status = commitment_terms(engine.case, ray)[0][:, prices.periods].T
        values.append(
            [prices.unit_values(Windows(*w)) + for_status for w in windows.swapaxes(0, 1)]
        )
        if_off.append(prices.idle_values)
    terms, idle = np.concatenate(values, axis=1), np.concatenate(if_off)
    others = np.arange(len(terms)) != 1 + _HERE
    terms[others] = np.where(on, terms[others], idle)
    return terms, idle


def _possible(
    engine: Engine,
    candidate: Candidate | None,
    failure: Failure,
    relief: Floats,
    order: list[int],
    on: Bools,
) -> Iterator[Switch]:
    """Go through (period touched, kind, unit) reliefs in order, while they are any help."""
    case, (_, kinds, units) = engine.case, relief.shape
    for at in order:
        if not (gain := relief.item(at)) > engine.tolerance:
            return
        k, kind, unit = at // units // kinds, at // units % kinds, at % units
        t = failure.periods[k]
        if candidate is None or kind == _HERE:
            yield Switch(case.unit_names[unit], t + 1, not on.item(k, unit), gain)
            continue
        first, last = candidate.run_around(unit, t)
        t = first - 1 if kind == _START_EARLIER else last + 1
        if 0 <= t < case.periods and case.units.status[unit, t] == FREE:
            yield Switch(case.unit_names[unit], t + 1, True, gain)
