"""Find the most telling certificate of a failure, and put it in an engineer's words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scuc_pyomo._arrays import Bools
from scuc_pyomo._text import listing, megawatts
from scuc_pyomo.case._data import FREE
from scuc_pyomo.network._flows import INTACT
from scuc_pyomo.prefilter._cuts import Candidate, widest_windows
from scuc_pyomo.prefilter._dual import Prices, Ray, prices_of, system_row, windows_in
from scuc_pyomo.prefilter._engine import Engine
from scuc_pyomo.prefilter._kernel.data import BALANCE, LINE, RESERVE, Windows
from scuc_pyomo.prefilter._multipliers import certificate_of, row_name
from scuc_pyomo.prefilter._proofs import Reason, Switch

_MOST_SHARPENINGS = 30
_MOST_SWITCHES = 5


class Failure(NamedTuple):
    """A certificate, scaled so that -c(lambda) is the shortfall in MW."""

    ray: Ray
    prices: Prices
    windows: Windows
    """Those of the periods that the ray touches."""

    @property
    def shortfall(self) -> float:
        return -self.prices.dual_value(self.windows)


def period_failures(engine: Engine, window: Windows, t: int, found: Ray) -> list[Failure]:
    """Explain a period that `found` rejects: by a plain sum if one fails, else by lines."""

    def failure(ray: Ray) -> Failure:
        return Failure(ray, prices_of(engine.network, ray), window)

    if sums := [failure(ray) for ray in _failing_sums(engine, window, t)]:
        return sums
    if not (found.kind == LINE).any():
        return [failure(found.scaled_by(np.abs(found.weight).argmax()))]
    # Allow every line the overload proved so far. A new certificate then proves a larger one.
    best = failure(found.scaled_by(found.kind == LINE))
    for _ in range(_MOST_SHARPENINGS):
        ray = engine.prove_window(window, t, overload=best.shortfall).ray
        if ray is None or not (ray.kind == LINE).any():
            break
        best = failure(ray.scaled_by(ray.kind == LINE))
    return [best]


def _failing_sums(engine: Engine, window: Windows, t: int) -> list[Ray]:
    network, (lo, hi, cap, reserve_max) = engine.network, (array[0] for array in window)
    knee, demand = np.clip(cap - reserve_max, lo, hi), network.island_demand[:, t]
    least, free, most = (
        np.bincount(network.island_of_unit, output, network.islands) for output in (lo, knee, hi)
    )
    rays = [
        Ray.of([system_row(BALANCE, t, sign, island)])
        for sign, missing in ((1.0, demand - most), (-1.0, least - demand))
        for island in np.flatnonzero(missing > engine.tolerance)
    ]
    reserve = np.minimum(reserve_max, cap - knee).sum() - np.maximum(demand - free, 0.0).sum()
    if engine.case.reserve[t] - reserve > engine.tolerance and engine.case.reserve[t] > 0:
        squeezed = [system_row(BALANCE, t, 1.0, island) for island in np.flatnonzero(demand > free)]
        rays.append(Ray.of([system_row(RESERVE, t, 1.0), *squeezed]))
    return rays


def reason_for(
    engine: Engine, failure: Failure, on: Bools, candidate: Candidate | None = None
) -> Reason:
    """Describe a failure; `on` is (period touched, unit)."""
    ray, shortfall = failure.ray, failure.shortfall
    lines = ray.select(ray.kind == LINE)
    lines = lines.select(np.argsort(-lines.weight, kind="stable"))
    rows = (row_name(engine.network, *row) for row in zip(lines.subject, lines.outage, strict=True))
    names = tuple(dict.fromkeys(rows))
    ramped = tuple(engine.case.unit_names[unit] for unit in np.unique(ray.subject[ray.kind > LINE]))
    periods = (failure.prices.periods + 1).tolist()
    if len(periods) > 1:
        rule, text = "ramp_coupling", _coupling_text(ray, names, ramped, shortfall)
    elif names:
        rule = "line" if (lines.outage == INTACT).all() else "outage"
        text = _overload_text(engine, lines, names, shortfall)
    else:
        rule, text = _sum_text(engine, ray, shortfall)
    switches = sorted(_switches(engine, failure, on, candidate), key=lambda each: -each.relief)
    advice = _advice(switches[:3], periods)
    when = f"Period {periods[0]}" if len(periods) == 1 else f"Periods {listing(periods, most=12)}"
    return Reason(
        rule,
        periods[-1],
        f"{when}: {text}.{advice}",
        shortfall,
        units=ramped,
        lines=names,
        switches=tuple(switches[:_MOST_SWITCHES]),
        certificate=certificate_of(engine.network, ray, -shortfall),
    )


def _sum_text(engine: Engine, ray: Ray, shortfall: float) -> tuple[str, str]:
    case, network, t, missing = engine.case, engine.network, ray.period[0], megawatts(shortfall)
    if (ray.kind == RESERVE).any():
        return (
            "reserve",
            f"reserve falls {missing} short of the {megawatts(case.reserve[t])} required",
        )
    island = ray.subject[0]
    demand = f"the demand of {megawatts(network.island_demand[island, t])}"
    if network.islands > 1:
        demand += f" in the island of bus {case.bus_names[network.references[island]]}"
    if ray.weight[0] > 0:
        return "demand", f"the units that are on fall {missing} short of {demand}"
    return (
        "minimum_output",
        f"the least output of the units that are on is {missing} above {demand}",
    )


def _row_text(line: str, outage: str | None) -> str:
    return line if outage is None else f"{line} after the loss of {outage}"


def _overload_text(
    engine: Engine, lines: Ray, names: tuple[tuple[str, str | None], ...], shortfall: float
) -> str:
    if len(names) > 1:
        rows = listing((_row_text(*name) for name in names), most=4)
        return f"in every dispatch, one of {rows} is overloaded by at least {megawatts(shortfall)}"
    limit = megawatts(engine.network.row_limits(lines.subject, lines.outage)[0])
    kind = "limit" if names[0][1] is None else "emergency limit"
    return (
        f"line {_row_text(*names[0])} is at least {megawatts(shortfall)} over its {kind} of {limit}"
    )


def _coupling_text(
    ray: Ray, names: tuple[tuple[str, str | None], ...], ramped: tuple[str, ...], shortfall: float
) -> str:
    needs = [word for kind, word in ((BALANCE, "demand"), (RESERVE, "reserve")) if kind in ray.kind]
    needs += [f"the limit on {_row_text(*name)}" for name in names]
    return (
        f"the ramps of {listing(ramped)} cannot link these periods: of {listing(needs, most=5)}, "
        f"one is missed by at least {megawatts(shortfall)}"
    )


def _switches(
    engine: Engine, failure: Failure, on: Bools, candidate: Candidate | None
) -> Iterator[Switch]:
    """Yield the changes of status that raise c(lambda)."""
    case, prices = engine.case, failure.prices
    now = prices.unit_values(failure.windows)
    widest = prices.unit_values(widest_windows(engine, prices.periods))
    free = case.units.status[:, prices.periods].T == FREE
    relief = np.where(on, -now, widest) * free
    for k, unit in _largest(relief, engine.tolerance):
        period = int(prices.periods[k]) + 1
        yield Switch(case.unit_names[unit], period, not on[k, unit], float(relief[k, unit]))
    if candidate is None:
        return
    # A unit held back by its start or stop gains from a longer run.
    for windows, side in (candidate.windows_by_future, 0), (candidate.windows_by_past, 1):
        freed = prices.unit_values(windows_in(windows, prices.periods))
        for k, unit in _largest(freed - now, engine.tolerance):
            t = candidate.run_around(unit, prices.periods[k])[side] + (1 if side else -1)
            if 0 <= t < case.periods and case.units.status[unit, t] == FREE:
                yield Switch(case.unit_names[unit], t + 1, True, float((freed - now)[k, unit]))


def _largest(values: np.ndarray, least: float) -> list[tuple[int, int]]:
    order = np.argsort(-values, axis=None, kind="stable")[:_MOST_SWITCHES].tolist()
    return [divmod(at, values.shape[1]) for at in order if values.flat[at] > least]


def _advice(switches: list[Switch], periods: list[int]) -> str:
    if not switches:
        return ""
    changes = (
        f"{each.unit} {'on' if each.turn_on else 'off'}"
        + ("" if [each.period] == periods else f" in period {each.period}")
        + f" (up to {megawatts(each.relief)})"
        for each in switches
    )
    return f" Would help: {', '.join(changes)}."
