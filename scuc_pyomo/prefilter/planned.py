"""The planned outages that stand behind a reason, in words."""

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import planned_out
from scuc_pyomo.case.records import among
from scuc_pyomo.prefilter.dual import Ray, system_terms
from scuc_pyomo.prefilter.failures import Failure
from scuc_pyomo.prefilter.involved import Involved
from scuc_pyomo.prefilter.proofs import Reason
from scuc_pyomo.prefilter.windows import Span
from scuc_pyomo.text import listing
from scuc_pyomo.tolerances import COEFFICIENT, FEASIBILITY

_LEAD = " In a planned outage: "
_KINDS = {"flow": "line", "link": "link"}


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
    for kind, of_use in uses.items():
        out, names = planned_out(case, kind), getattr(case, f"{kind}s").names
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
        if name in involved.constraints and _KINDS.get(quantity, "unit") == kind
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
