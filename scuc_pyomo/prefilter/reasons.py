"""Find the most telling certificate of a failure, and put it in an engineer's words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import FREE
from scuc_pyomo.model.families import devices_of
from scuc_pyomo.network.flows import INTACT
from scuc_pyomo.prefilter.cuts import Candidate, widest_windows
from scuc_pyomo.prefilter.dual import (
    STATED,
    Prices,
    Ray,
    certificate_of,
    filter_model,
    prices_of,
    row_name,
    system_row,
    windows_in,
)
from scuc_pyomo.prefilter.engine import Engine
from scuc_pyomo.prefilter.kernel.data import BALANCE, LINE, RESERVE, Windows
from scuc_pyomo.prefilter.proofs import Reason, Switch
from scuc_pyomo.prefilter.windows import Span
from scuc_pyomo.text import listing, megawatts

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


def period_failures(engine: Engine, span: Span, found: Ray) -> list[Failure]:
    """Explain a period that `found` rejects: by a plain sum if one fails, else by lines."""

    def failure(ray: Ray) -> Failure:
        return Failure(ray, prices_of(engine.case, ray), span.windows)

    if engine.has_devices:
        found = engine.prove_window(span, overload=np.inf).ray or found
    elif sums := _failing_sums(engine, span.windows, span.first):
        return [failure(ray) for ray in sums]
    if not (found.kind == LINE).any():
        if not (reserve := found.kind == RESERVE).all():
            balance = found.select(~reserve)
            alone = failure(balance.scaled_by(np.abs(balance.weight).argmax()))
            if alone.shortfall > engine.tolerance / 4:
                return [alone]
        return [failure(found.scaled_by(reserve if reserve.any() else slice(None)))]
    # Allow every line the overload proved so far. A new certificate then proves a larger one.
    best = failure(found.scaled_by(found.kind == LINE))
    for _ in range(_MOST_SHARPENINGS):
        ray = engine.prove_window(span, overload=best.shortfall).ray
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
    ramped, own_limits, own_rule = _stated_limits(engine.case, ray)
    periods = (failure.prices.periods + 1).tolist()
    if len(periods) > 1 or own_rule:
        rule, text = own_rule or "ramp_coupling", _coupling_text(ray, names, own_limits, shortfall)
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


def _stated_limits(case: Case, ray: Ray) -> tuple[tuple[str, ...], str, str]:
    """From the tags of a ray's stated rows: the units that ramp, all in words, and another rule."""
    if not (stated := ray.kind == STATED).any():
        return (), "the devices", ""
    model, rows = filter_model(case), ray.subject[stated][np.argsort(-ray.weight[stated])]
    groups = [model.groups[group] for group in model.group[rows]]
    is_ramp = np.array([group.rule == "ramp" for group in groups])
    ramped = tuple(case.unit_names[unit] for unit in np.unique(model.subject[rows[is_ramp]]))
    others = [group for group in groups if group.rule != "ramp"]
    words = [f"the ramps of {listing(ramped)}"] * bool(ramped) + [g.family.words for g in others]
    return ramped, listing(dict.fromkeys(words)), others[0].rule if others else ""


def _sum_text(engine: Engine, ray: Ray, shortfall: float) -> tuple[str, str]:
    case, network, t, missing = engine.case, engine.network, ray.period[0], megawatts(shortfall)
    if (ray.kind == RESERVE).any():
        required = megawatts(case.reserve[t])
        return "reserve", f"reserve falls {missing} short of the {required} required"
    islands = np.unique(ray.subject[ray.kind == BALANCE])
    demand = f"the demand of {megawatts(network.island_demand[islands, t].sum())}"
    if network.islands > len(islands):
        buses = listing(case.bus_names[bus] for bus in network.references[islands])
        demand += f" in the island{'s' * (len(islands) > 1)} of bus {buses}"
    if devices := [each.words for each in devices_of(case)]:
        demand += f", within {listing(devices)}"
    if ray.weight[np.abs(ray.weight).argmax()] > 0:
        return "demand", f"the units that are on fall {missing} short of {demand}"
    least = "the least output of the units that are on"
    return "minimum_output", f"{least} is {missing} above {demand}"


def row_text(line: str, outage: str | None) -> str:
    return line if outage is None else f"{line} after the loss of {outage}"


def _overload_text(
    engine: Engine, lines: Ray, names: tuple[tuple[str, str | None], ...], shortfall: float
) -> str:
    if len(names) > 1:
        rows = listing((row_text(*name) for name in names), most=4)
        return f"in every dispatch, one of {rows} is overloaded by at least {megawatts(shortfall)}"
    limit = megawatts(engine.network.row_limits(lines.subject, lines.outage)[0])
    kind = "limit" if names[0][1] is None else "emergency limit"
    return (
        f"line {row_text(*names[0])} is at least {megawatts(shortfall)} over its {kind} of {limit}"
    )


def _coupling_text(
    ray: Ray, names: tuple[tuple[str, str | None], ...], own_limits: str, shortfall: float
) -> str:
    needs = [word for kind, word in ((BALANCE, "demand"), (RESERVE, "reserve")) if kind in ray.kind]
    needs += [f"the limit on {row_text(*name)}" for name in names]
    missed = f"missed by at least {megawatts(shortfall)}"
    if not needs:
        return f"{own_limits} are {missed}"
    return f"{own_limits} cannot link these periods: of {listing(needs, most=5)}, one is {missed}"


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
