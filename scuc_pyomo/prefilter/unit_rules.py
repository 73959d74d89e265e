"""Say which of a unit's own rules a candidate breaks, and which planned outages stand behind it."""

from collections.abc import Iterator

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.commitments import transitions
from scuc_pyomo.case.data import elements_of, planned_out
from scuc_pyomo.case.devices import QUANTITIES
from scuc_pyomo.case.records import among
from scuc_pyomo.prefilter.cuts import Candidate, CutBuilder
from scuc_pyomo.prefilter.dual import Ray, system_terms
from scuc_pyomo.prefilter.engine import Engine
from scuc_pyomo.prefilter.failures import Failure, Involved
from scuc_pyomo.prefilter.kernel.data import Windows
from scuc_pyomo.prefilter.proofs import Cut, Reason, Switch
from scuc_pyomo.prefilter.windows import Span
from scuc_pyomo.text import counted, listing, megawatts
from scuc_pyomo.tolerances import COEFFICIENT, FEASIBILITY

_LEAD = " In a planned outage: "


def outage_periods(case: Case, out: Bools, t: int) -> str:
    """Word the stretch of one element's outage that holds `t`, as "periods 3 to 4"."""
    in_service = np.flatnonzero(~np.r_[False, out, False])  # Numbered from 1, with both ends.
    first, last = in_service[in_service <= t][-1] + 1, in_service[in_service > t][0] - 1
    if first == last:
        return f"period {case._clock.label(first)}"
    return f"periods {case._clock.label(first)} to {case._clock.label(last)}"


def unit_outage(case: Case, unit: int, first: int, last: int) -> str:
    """Return a sentence on the unit's latest outage from `first` to `last`, or "" without one."""
    if not case.planned_outages.names:
        return ""
    out = planned_out(case, "unit")[unit]
    within = [t for t in np.flatnonzero(out).tolist() if first <= t <= last]
    return f" It has a planned outage in {outage_periods(case, out, within[-1])}." if within else ""


def periods_to_ramp_up(case: Case, unit: int, power: float) -> int:
    """Return how long after an outage a unit may still be short of `power`."""
    ramp = max(case.units.ramp_up[unit].min(), FEASIBILITY)
    return max(int(np.ceil(power / ramp)), 1)


def outages_behind(case: Case, failure: Failure, span: Span, involved: Involved) -> str:
    """Return a sentence on the elements that are out, and that a certificate has a use for."""
    if not case.planned_outages.names:
        return ""
    prices, named = _bus_prices(case, failure), []
    uses = {"unit": _units_of_use(case, failure, span)}
    for kind, table in ("line", case.lines), ("link", case.links):
        uses[kind] = np.abs(prices[table.from_bus] - prices[table.to_bus]) > COEFFICIENT
    uses["store"] = np.abs(prices[case.storage.bus]) > COEFFICIENT
    for kind, of_use in uses.items():
        out, names = planned_out(case, kind), elements_of(case, kind)
        of_use[:, failure.periods] |= among(names, *_counted_on(case, involved, kind))[:, None]
        for row in np.flatnonzero((out & of_use).any(axis=1)):
            t = int((out[row] & of_use[row]).argmax())
            named.append(f"{kind} {names[row]} in {outage_periods(case, out[row], t)}")
    return f"{_LEAD}{listing(named)}." if named else ""


def outages_named(reason: Reason) -> str:
    """Return the sentence of `outages_behind`, for a reason that is worded anew."""
    return "".join(reason.message.partition(_LEAD)[1:])


def _counted_on(case: Case, involved: Involved, kind: str) -> list[str]:
    """Name the elements in the failing constraints, and those that offer the failing products."""
    terms, offers = case.constraint_terms, case.reserve_offers
    elements = [
        element
        for name, quantity, element in zip(terms.names, terms.quantity, terms.element, strict=True)
        if name in involved.constraints and QUANTITIES[quantity].replace("provider", "unit") == kind
    ]
    offering = zip(offers.names, offers.unit, strict=True)
    providers = [unit for product, unit in offering if product in involved.products]
    return elements + providers if kind == "unit" else elements


def _bus_prices(case: Case, failure: Failure) -> Floats:
    ray, prices = Ray.of(failure.rows), np.zeros(case.demand.shape)
    np.add.at(prices.T, ray.period, ray.weight[:, None] * system_terms(case, ray)[0])
    return prices


def _units_of_use(case: Case, failure: Failure, span: Span) -> Bools:
    """Mark the (unit, period) whose output would help, and the neighbours that hold it back."""
    units, of_use = case.units, np.zeros(case.units.status.shape, dtype=bool)
    can_take = (units.p_min < 0).any(axis=1)
    for k, t in enumerate(failure.periods):
        alpha, mu = failure.alpha[k], failure.mu[k]
        is_wanted = (alpha > COEFFICIENT) | (mu > COEFFICIENT)
        of_use[:, t] |= is_wanted | (can_take & (alpha < -COEFFICIENT))
        top = span.windows.hi[t - span.first]
        is_held_back = is_wanted & span.on[t - span.first] & (top < units.p_max[:, t] - FEASIBILITY)
        of_use[is_held_back, max(t - 1, 0) : t + 2] = True
    return of_use


Broken = tuple[Reason, Cut]


def broken_rules(candidate: Candidate) -> list[Broken]:
    case, available = candidate.engine.case, candidate.engine.fleet.available.T > 0
    broken = [
        (_status_reason(case, unit, t), _holding(case, unit, t, not candidate.on[unit, t]))
        for unit, t in np.argwhere((case.units.status == ~candidate.on) & available).tolist()
    ]
    return [*broken, *_minimum_times(candidate), *_first_stops(candidate), *_reach(candidate)]


def state_reasons(engine: Engine, state: Bools, window: Windows, t: int) -> list[Reason]:
    case, available = engine.case, engine.fleet.available[t] > 0
    wrong = np.flatnonzero((case.units.status[:, t] == ~state) & available).tolist()
    empty = np.flatnonzero(window.lo[0] > window.hi[0] + engine.tolerance).tolist()
    return [
        *(_status_reason(case, unit, t) for unit in wrong),
        *(_empty_window(case, unit, t, window.lo[0, unit], window.hi[0, unit]) for unit in empty),
    ]


def _reason(
    case: Case,
    rule: str,
    at: tuple[int, int],
    text: str,
    shortfall: float | None = None,
    turn_on: bool | None = None,
    outage: str = "",
) -> Reason:
    name, period = case.unit_names[at[0]], at[1] + 1
    switches = () if turn_on is None else (Switch(name, period, turn_on, shortfall or 0.0),)
    message = f"Period {case._clock.label(period)}: {name} {text}.{outage}"
    return Reason(rule, period, message, shortfall, units=(name,), switches=switches)


def _holding(case: Case, unit: int, t: int, is_on: bool, since: int | None = None) -> Cut:
    """Require a status in `t`: always, or if the unit took that status in period `since`."""
    cut = CutBuilder(case, 0.0 if is_on else 1.0)
    cut.on[unit, t] = 1.0 if is_on else -1.0
    if since is None:
        cut.constant -= 1.0
    else:
        (cut.start if is_on else cut.stop)[unit, since] = -1.0
    return cut.build()


def _status_reason(case: Case, unit: int, t: int) -> Reason:
    units, needed = case.units, bool(case.units.status[unit, t])
    text = "is off but its status is fixed on" if needed else "is on but its status is fixed off"
    if not units.committable[unit]:
        text = "is off but is not committable, so it is always on"
    elif (out := planned_out(case, "unit")[unit])[t]:
        text = f"is on during its planned outage in {outage_periods(case, out, t)}"
    elif units.must_run[unit]:
        text = "is off but must run"
    return _reason(case, "status", (unit, t), text, turn_on=needed)


def _minimum_times(candidate: Candidate) -> Iterator[Broken]:
    case, units = candidate.engine.case, candidate.engine.case.units
    changed_at: dict[int, int] = {}
    for unit, t in np.argwhere(np.logical_or(*transitions(case, candidate.on))).tolist():
        was_on, since = not candidate.on[unit, t], changed_at.get(unit)
        changed_at[unit] = t
        held = t + abs(units.initial_status[unit]) if since is None else t - since
        rule, needed = ("min_up", units.min_up) if was_on else ("min_down", units.min_down)
        if held < needed[unit] and candidate.engine.fleet.available[since or 0 : t + 1, unit].all():
            verb, status, time = ("stops", "on", "up") if was_on else ("starts", "off", "down")
            text = (
                f"{verb} after {counted(held, 'period')} {status}, "
                f"but its minimum {time} time is {needed[unit]}"
            )
            outage = unit_outage(case, unit, t, t + needed[unit] - held - 1) if was_on else ""
            reason = _reason(case, rule, (unit, t), text, turn_on=was_on, outage=outage)
            yield reason, _holding(case, unit, t, was_on, since)


def _first_stops(candidate: Candidate) -> Iterator[Broken]:
    case, fleet = candidate.engine.case, candidate.engine.fleet
    too_high = (fleet.first_stop_excess > candidate.engine.tolerance) & (fleet.available[0] > 0)
    for unit in np.flatnonzero(too_high & ~candidate.on[:, 0]).tolist():
        reserve, excess = case.units.initial_reserve[unit], float(fleet.first_stop_excess[unit])
        held = f" and {megawatts(reserve)} of reserve" if reserve else ""
        text = (
            f"stops from an initial power of {megawatts(fleet.initial_power[unit])}{held}, "
            f"above its shutdown_limit of {megawatts(case.units._first_stop_limit[unit])}"
        )
        outage = unit_outage(case, unit, 0, 0)
        reason = _reason(case, "shutdown_limit", (unit, 0), text, excess, True, outage)
        yield reason, _holding(case, unit, 0, True)


def _reach(candidate: Candidate) -> Iterator[Broken]:
    """Report each run that no output can follow, at the period where it first has none."""
    case, tolerance = candidate.engine.case, candidate.engine.tolerance
    for unit, first, last in candidate.impossible_runs:
        lo, hi = (array[:, unit] for array in candidate.windows_by_past[:2])
        stuck = next((t for t in range(first, last + 1) if lo[t] > hi[t] + tolerance), None)
        t = last if stuck is None else stuck
        cut = CutBuilder(case)
        cut.add_same_past(candidate, unit, t, -1.0)
        top = hi[t]
        if stuck is None:
            top = candidate.windows.hi[t, unit]
            cut.on[unit, t] += 1.0
            cut.add_same_future(candidate, unit, t, -1.0)
        yield _empty_window(case, unit, t, lo[t], top, stopping=stuck is None), cut.build()


def _empty_window(
    case: Case, unit: int, t: int, lo: float, hi: float, stopping: bool = False
) -> Reason:
    units = case.units
    at_p_min = lo <= units.p_min[unit, t]
    floor = f"has a p_min of {megawatts(lo)}"
    if not at_p_min:
        floor = f"cannot ramp down below {megawatts(lo)}"
    limits = {"p_max": units.p_max[unit, t], "startup_limit": units.startup_limit[unit, t]}
    limits = {} if stopping else limits
    limits["shutdown_limit"] = units.shutdown_limit[unit, t]
    name = next((name for name, limit in limits.items() if limit == hi), None)
    ceiling = (
        f"its {name} is {megawatts(hi)}" if name else f"it can ramp up to only {megawatts(hi)}"
    )
    rule = name if name and name != "p_max" else "ramp"
    since = t if name else t - periods_to_ramp_up(case, unit, lo)
    outage = unit_outage(case, unit, since, t + 1 if name == "shutdown_limit" else t)
    return _reason(case, rule, (unit, t), f"{floor}, but {ceiling}", float(lo - hi), outage=outage)
