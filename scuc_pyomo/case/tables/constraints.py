"""Read the constraints, with their limits by period or by span, and the terms that they sum."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from scuc_pyomo.case.devices import (
    FROM_FUEL,
    QUANTITIES,
    Constraints,
    ConstraintTerms,
    Fuels,
    ReserveOffers,
)
from scuc_pyomo.case.records import among, lower_case, positions_in
from scuc_pyomo.case.tables.columns import TableRows, find_names
from scuc_pyomo.case.tables.device_rows import (
    Profile,
    RowsByPeriod,
    build,
    of_kind,
    read_profiles,
    referred,
)
from scuc_pyomo.case.tables.periods import Horizon
from scuc_pyomo.case.units import Units
from scuc_pyomo.text import quoted


def read_constraints(
    tables: Mapping[str, TableRows],
    elements: Mapping[str, Sequence[str]],
    devices: tuple[Units, Fuels, ReserveOffers],
    horizon: Horizon | None,
) -> tuple[Constraints, ConstraintTerms]:
    rows, term_rows = tables["constraints"], tables["constraint_terms"]
    constraints = _read_limits(rows, tables["constraint_profiles"], horizon)
    names, errors = rows["constraint"], rows.problems.count
    terms = _read_terms(term_rows, constraints, elements, devices, horizon)
    # A faulty term may be the one that is missing.
    if rows.problems.count == errors and (term_rows.complete or not len(term_rows)):
        unsummed, cause = ~among(names, "", *terms.names), "has no rows in constraint_terms"
        rows.refuse(unsummed, "constraint", lambda k: f"{quoted(names[k])} {cause}")
    return constraints, terms


def _read_limits(rows: TableRows, profile_rows: TableRows, horizon: Horizon | None) -> Constraints:
    names, periods = rows["constraint"], horizon.periods if horizon else 1
    rows.refuse_repeats("constraint")
    profiles = read_profiles(profile_rows, names, horizon)
    if not len(rows):
        return Constraints()
    spans = Constraints(tuple(names), min=np.zeros((len(names), periods)), span=tuple(rows["span"]))
    spans = spans._completed()
    whole = np.isin(profiles[0].element, np.flatnonzero(spans._over_horizon))
    profile_rows.refuse(whole, "constraint", "its span is the horizon, so it has no profile")
    if horizon:
        spans = spans._on_calendar(horizon.clock, rows.hours)
    if (spans._lasts & ~spans._over_horizon).any():
        profiles = [_over_spans(each, spans, profile_rows) for each in profiles]
    constraints = build(Constraints, rows, periods, profiles, _breaks=spans._breaks)
    free = (np.isinf(constraints.min) & np.isinf(constraints.max)).all(axis=1)
    rows.problems.warn("there is no min and no max, so nothing is limited by", names[free])
    return constraints


def _over_spans(profile: Profile, spans: Constraints, rows: TableRows) -> Profile:
    """Let a limit that is given in any period of a day, week or month hold for all of that."""
    used, closing = np.flatnonzero(profile.used), spans._closing
    at = profile.element[used], closing[profile.element[used], profile.period[used]]
    source = np.full(closing.shape, -1)
    source[at[0][::-1], at[1][::-1]] = used[::-1]
    differs = np.zeros(len(profile.values), dtype=bool)
    differs[used] = profile.values[used] != profile.values[source[at]]
    cause = "another period of the same {} has another limit; give it once"
    rows.refuse(differs, profile.column, lambda k: cause.format(spans.span[profile.element[k]]))
    source = np.take_along_axis(source, closing, axis=1)
    (element, period), row = np.nonzero(source >= 0), source[source >= 0]
    values = profile.values[row]
    return Profile(profile.column, element, period, values, lambda k: profile.place(row[k]))


def _read_terms(
    rows: TableRows,
    constraints: Constraints,
    elements: Mapping[str, Sequence[str]],
    devices: tuple[Units, Fuels, ReserveOffers],
    horizon: Horizon | None,
) -> ConstraintTerms:
    (units, fuels, offers), quantities = devices, lower_case(rows["quantity"])
    # An offer or a limit that seems to be missing may only be faulty.
    is_sound = rows.complete and not rows.problems.count
    owners, element = referred(rows, "constraint", constraints.names), rows["element"].copy()
    kinds = np.array([QUANTITIES.get(word, "") for word in quantities], dtype=object)
    is_award = kinds == "provider"
    is_store = find_names(element, elements["store"]) >= 0
    kinds[is_award & is_sound] = np.where(is_store, "store", "unit")[is_award & is_sound]
    for kind in elements:
        own = kinds == kind
        element[own] = of_kind(rows, "element", kind, elements, own)[own]
    on_offer = list(dict.fromkeys(offers.names))
    product = referred(rows, "product", on_offer, "offered product", is_award & is_sound)
    if is_sound and not rows.problems.count:
        offered = positions_in(offers._pairs, list(zip(product, element, strict=True))) >= 0
        cause = "{} has no offer of {} in reserve_offers"
        lacks = is_award & (product != "") & ~offered
        rows.refuse(lacks, "product", lambda k: cause.format(element[k], quoted(product[k])))
    periods, lag = horizon.periods if horizon else 1, rows["lag"]
    cause = f"a lag of {{:g}} is longer than the horizon of {periods:,} periods"
    rows.refuse((np.abs(lag) > periods) & bool(horizon), "lag", lambda k: cause.format(lag[k]))

    by_period = RowsByPeriod(rows, "term", horizon, owners, quantities, element, product, lag)
    given: dict[str, Any] = {"names": owners, "element": element, "product": product}
    given |= {"weight": np.ones(len(rows)), "_by_period": by_period.series("weight", otherwise=0.0)}
    terms = build(ConstraintTerms, rows, periods, **given)
    if is_sound and not rows.problems.count and among(quantities, *FROM_FUEL).any():
        _check_heat(rows, terms, constraints, units, fuels)
    return by_period.merged(terms)


def _check_heat(
    rows: TableRows, terms: ConstraintTerms, limits: Constraints, units: Units, fuels: Fuels
) -> None:
    """A convex heat can be capped, but to ask for a least one is no longer convex."""
    unit, owner = positions_in(units.names, terms.element), positions_in(limits.names, terms.names)
    from_fuel = among(terms.quantity, *FROM_FUEL)
    idle = np.array(terms.element)[from_fuel & ~units._burns[unit]]
    rows.problems.warn("these have no heat, so they add none to a constraint", dict.fromkeys(idle))
    co2 = units._co2_rates(fuels)[unit]
    weights = terms._weights * np.where(among(terms.quantity, "co2"), co2, 1.0)[:, None]
    has_min, has_max = (np.isfinite(side[owner]).any(axis=1) for side in (limits.min, limits.max))
    asks_for_more = (weights > 0).any(axis=1) & has_min | (weights < 0).any(axis=1) & has_max
    cause = "not modelled: a least {} of {}, which has a heat curve or heat by tier"
    wrong = from_fuel & units._has_bent_heat[unit] & asks_for_more
    rows.refuse(wrong, "quantity", lambda k: cause.format(terms.quantity[k], terms.element[k]))
