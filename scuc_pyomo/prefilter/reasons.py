"""Put failures in an engineer's words, with the changes of status that would help most."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.records import among
from scuc_pyomo.case.units import FREE
from scuc_pyomo.model.formulation import is_present
from scuc_pyomo.model.links import links
from scuc_pyomo.model.storage import storage
from scuc_pyomo.network.flows import INTACT
from scuc_pyomo.prefilter.cuts import Candidate, widest_windows
from scuc_pyomo.prefilter.dual import Clash, Ray, Row, commitment_terms, most_earned
from scuc_pyomo.prefilter.engine import Engine
from scuc_pyomo.prefilter.failures import Failure, Involved
from scuc_pyomo.prefilter.kernel.data import BALANCE, LINE, RESERVE, Windows
from scuc_pyomo.prefilter.multipliers import certificate_of, row_name
from scuc_pyomo.prefilter.proofs import Reason, Switch
from scuc_pyomo.prefilter.unit_rules import outages_behind
from scuc_pyomo.prefilter.windows import Span
from scuc_pyomo.text import listing, megawatts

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
        tuple(islice(_possible(engine, candidate, *arguments), _MOST_SWITCHES))
        for arguments in zip(failures, relief, order.tolist(), on, strict=True)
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


_Names = tuple[tuple[str, str | None], ...]


def reasons_for(
    engine: Engine, failures: list[Failure], span: Span, candidate: Candidate | None = None
) -> list[Reason]:
    switches = switches_for(engine, failures, span, candidate) if failures else []
    return [_reason(engine, span, *each) for each in zip(failures, switches, strict=True)]


def clash_reason(case: Case, clash: Clash) -> Reason:
    periods = sorted(set((clash.modes.period + 1).tolist()))
    devices = list(dict.fromkeys(clash.modes.device))
    who = devices[0] if len(devices) == 1 else f"one of {listing(devices)}"
    stores = case.storage
    has_least = (stores.charge_min + stores.discharge_min).any(axis=1)
    is_slow = (has_least & among([f"store {name}" for name in stores.names], *devices)).any()
    how = "below its least rate, or both ways at once" if is_slow else "both ways at once"
    message = (
        f"{_periods_text(case, periods)}: {who} would have to run {how}. Branching on "
        f"its mode shows that some limit is otherwise missed by at least "
        f"{megawatts(clash.shortfall)}."
    )
    names = tuple(device.partition(" ")[2] for device in devices)
    return Reason("mode", periods[-1], message, clash.shortfall, names=names)


def _periods_text(case: Case, periods: list[int]) -> str:
    return f"Period{'s' if periods[1:] else ''} {case._clock.labels(periods, most=12)}"


def _reason(engine: Engine, span: Span, failure: Failure, switches: tuple[Switch, ...]) -> Reason:
    rows, shortfall = sorted(failure.rows, key=lambda row: -row.weight), failure.shortfall
    lines = [row for row in rows if row.kind == LINE]
    names = tuple({row_name(engine.network, row.subject, row.outage): 0 for row in lines})
    periods, involved = [t + 1 for t in failure.periods], Involved(engine.case, rows)
    if len(periods) > 1 or involved.ties_periods:
        rule, text = _coupling_text(involved, rows, names, shortfall)
    elif names:
        rule = "line" if all(outage is None for _, outage in names) else "outage"
        text = _overload_text(engine, lines[0], names, shortfall)
        if involved.contingencies:
            rule, text = "contingency", f"{involved.undelivered}: {text}"
    else:
        rule, text = involved.in_one_period(shortfall) or _sum_text(engine, rows, shortfall)
    if involved.stores and rule != "storage":
        text += f", as {involved.store_states}"
    if involved.modes:
        text += f", and {listing(involved.modes.values())} cannot run both ways at once"
    advice = _advice(switches[:3], periods, engine.case._clock.before)
    outages = outages_behind(engine.case, failure, span, involved)
    message = f"{_periods_text(engine.case, periods)}: {text}.{advice}{outages}"
    if engine.case is not engine.given_case and _has_price(engine.given_case, rows, involved):
        message += " That limit has a price, which `dispatch` and `evaluate` pay."
    proof = certificate_of(engine.network, failure.rows, -shortfall)
    found = involved.ramped, names, switches, proof, involved.names
    return Reason(rule, periods[-1], message, shortfall, *found)


def _has_price(case: Case, rows: list[Row], involved: Involved) -> bool:
    """Tell whether a penalty eases one of the limits that a certificate finds at fault."""
    settings, products, sums = case.settings, case.reserve_products, case.constraints
    prices = [
        *products.shortfall_price[among(products.names, *involved.products)],
        *sums.price[among(sums.names, *involved.constraints)],
        *(case.lines.overload_price[row.subject] for row in rows if row.kind == LINE),
        *(settings.reserve_shortfall_price for row in rows if row.kind == RESERVE),
    ]
    if not prices:
        short = (row.weight > 0 for row in rows if row.kind == BALANCE)
        prices = [settings.unserved_price if each else settings.surplus_price for each in short]
    return any(price < math.inf for price in prices)


def _sum_text(engine: Engine, rows: list[Row], shortfall: float) -> tuple[str, str]:
    case, network, t, missing = engine.case, engine.network, rows[0].period, megawatts(shortfall)
    if any(row.kind == RESERVE for row in rows):
        required = megawatts(case.reserve[t])
        return "reserve", f"reserve falls {missing} short of the {required} required"
    islands = sorted({row.subject for row in rows if row.kind == BALANCE})
    demand = f"the demand of {megawatts(sum(network.island_demand[k, t] for k in islands))}"
    if (grid := network.grid_in(t)).islands > len(islands):
        buses = listing(case.bus_names[bus] for bus in grid.references[islands])
        demand += f" in the island{'s' if len(islands) > 1 else ''} of bus {buses}"
    if suppliers := [each.words for each in (storage, links) if is_present(each, case)]:
        demand += f", within {listing(suppliers)}"
    weights = [row.weight for row in rows if row.kind == BALANCE]
    if weights[0] >= -weights[-1]:
        return "demand", f"the units that are on fall {missing} short of {demand}"
    least = "the least output of the units that are on"
    return "minimum_output", f"{least} is {missing} above {demand}"


def row_text(line: str, outage: str | None) -> str:
    return line if outage is None else f"{line} after the loss of {outage}"


def _overload_text(engine: Engine, row: Row, names: _Names, shortfall: float) -> str:
    if len(names) > 1:
        rows = listing([row_text(*name) for name in names], most=4)
        return f"in every dispatch, one of {rows} is overloaded by at least {megawatts(shortfall)}"
    network, intact = engine.network, row.outage == INTACT
    limits = network.limit if intact else network.emergency_limit
    limit = megawatts(limits.item(row.subject, row.period))
    kind = "limit" if intact else "emergency limit"
    return (
        f"line {row_text(*names[0])} is at least {megawatts(shortfall)} over its {kind} of {limit}"
    )


def _coupling_text(
    involved: Involved, rows: list[Row], names: _Names, shortfall: float
) -> tuple[str, str]:
    if involved.lasting and involved.weighs_only_lasting:
        return "constraint", involved.constraint_text(shortfall)
    kinds = {row.kind for row in rows}
    needs = [word for kind, word in ((BALANCE, "demand"), (RESERVE, "reserve")) if kind in kinds]
    needs += [*involved.needs, *(f"the limit on {row_text(*name)}" for name in names)]
    missed, limits = f"missed by at least {megawatts(shortfall)}", listing(involved.own_limits)
    rule = "storage" if involved.stores else "constraint" if involved.lasting else "ramp_coupling"
    cause = f"{limits} cannot link these periods" if limits else "these periods cannot be linked"
    if involved.stores:
        cause = involved.store_states + (f", within {limits}" if limits else "")
    if not needs:
        return (
            rule,
            f"{cause}, and a limit is {missed}h" if involved.stores else f"{limits} are {missed}",
        )
    if len(needs) == 1 and involved.names:
        return rule, f"{cause}: {needs[0]} is {missed}"
    return rule, f"{cause}: of {listing(needs, most=5)}, one is {missed}"


def _advice(switches: tuple[Switch, ...], periods: list[int], before: int) -> str:
    if not switches:
        return ""
    changes = [
        f"{each.unit} {'on' if each.turn_on else 'off'}"
        + ("" if [each.period] == periods else f" in period {each.period + before}")
        + f" (up to {megawatts(each.relief)})"
        for each in switches
    ]
    return f" Would help: {', '.join(changes)}."
