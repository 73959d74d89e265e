"""The system's spinning reserve and the further products, with their requirements and awards."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.devices import PLAIN
from scuc_pyomo.case.records import among
from scuc_pyomo.model.formulation import ABSENT, Formulation, family, values_at
from scuc_pyomo.model.offers import layers, offers_of, unit_awards
from scuc_pyomo.model.thermal import usable_reserve


def _without(case: Case) -> Case:
    settings = replace(case.settings, reserve_shortfall_price=np.inf)
    return replace(case, reserve=np.zeros(case.periods), settings=settings)


def _unpriced(case: Case) -> Case:
    return case if np.isinf(case.settings.reserve_shortfall_price) else _without(case)


@family("ReserveBlock", has_cost=True, without=_without, unpriced=_unpriced)
def reserve_requirement(form: Formulation) -> None:
    """Equation (3). Rows, and `shortfall` under a penalty price, are indexed [period].

    requirement:  sum of reserve + shortfall >= the period's requirement
    cost:         cost_hours * reserve_shortfall_price * shortfall
    """
    rows = form.add_rows(
        "requirement",
        form.case.reserve > 0,
        (form.periods,),
        terms=[(1, columns) for columns in form.providers["reserve"]],
        lower=form.case.reserve,
        rule="reserve",
        coupling=True,
        slack=("shortfall", form.case.settings.reserve_shortfall_price),
    )
    rows.follow("reserve", 1)


AWARDS = ("award", "offline_award")


def _index(case: Case) -> Any:
    return pd.MultiIndex.from_tuples(case.reserve_offers._pairs, names=["product", "provider"])


def _declare(form: Formulation) -> None:
    case, offers = form.case, offers_of(form.case)
    pairs = np.array(case.reserve_offers._pairs, dtype=object).reshape(-1, 2)
    labels, chain = (pairs[:, :1], pairs[:, 1:], form.periods), case.reserve_products._chain
    for product in chain(PLAIN)[1:]:
        form.provide(usable_reserve(form), product)
    for name, most in zip(AWARDS, offers.most, strict=True):
        columns = form.add_columns(name, most > 0, labels, upper=most)
        for product in dict.fromkeys(offers.product):
            for met in chain(product):
                form.provide(columns[among(offers.product, product)], met)


def _awards(form: Formulation, x: Floats) -> Floats:
    return values_at(x, form.award) + values_at(x, form.offline_award)


def _unpriced_products(case: Case) -> Case:
    data = case.reserve_products
    if not (priced := np.isfinite(data.shortfall_price)).any():
        return case
    hard, required = data.shortfall_price + np.inf, data.requirement * ~priced[:, None]
    return replace(case, reserve_products=replace(data, shortfall_price=hard, requirement=required))


def add_awards_while_on(form: Formulation) -> None:
    """A unit's award is within its limit times `on`: implied, but tighter in the relaxation."""
    offers, awards, units = offers_of(form.case), form.columns["award"], form.case.units
    limited = offers.most[0] < (units.p_max - units.p_min)[offers.unit]
    where = awards.where & limited & ((offers.unit >= 0) & units.committable[offers.unit])[:, None]
    terms = [(1, awards.index), (-offers.most[0], form.on[offers.unit])]
    form.add_rows("award_on", where, awards.labels, terms=terms, upper=0)


def _add_unit_rows(form: Formulation) -> None:
    units, down = form.case.units, unit_awards(form, upward=False)
    terms = [(1, form.power), (-1, down), (-units.p_min, form.on)]
    rows = form.add_rows("floor", (down != ABSENT).any(axis=0), terms=terms, lower=0, rule="output")
    rows.follow("p_min", -1, form.on)
    idle = unit_awards(form, upward=True, name="offline_award")
    where, terms = (idle != ABSENT).any(axis=0), [(1, idle), (units.p_max, form.on)]
    rows = form.add_rows("offline", where, terms=terms, upper=units.p_max, rule="output")
    rows.follow("p_max", 1, form.on)
    rows.follow("p_max", 1)


def _add_store_rows(form: Formulation) -> None:
    data, offers, hours = form.case.storage, offers_of(form.case), form.case.settings.period_hours
    drawn, stored = hours / data.discharge_efficiency, hours * data.charge_efficiency
    for way, sign, most_power, per_award, most_energy in (
        ("up", 1, data.discharge_max, drawn, -data.energy_min),
        ("down", -1, data.charge_max, stored, data.energy_max),
    ):
        owners = np.where(offers.upward == (sign > 0), offers.store, -1)
        awards = layers(form.award, owners, len(data.names))
        rows = (awards != ABSENT).any(axis=0), form.by_period(data.names)
        terms: Any = [(1, awards), (sign, form.discharge), (-sign, form.charge)]
        form.add_rows(f"store_{way}", *rows, terms=terms, upper=most_power, rule="store_power")
        terms = [(per_award[:, None], awards), (-sign, form.energy)]
        form.add_rows(f"energy_{way}", *rows, terms=terms, upper=most_energy, rule="storage")


@family(
    "ReserveProductsBlock",
    declare=_declare,
    tables=("reserve_products", "reserve_offers"),
    has_cost=True,
    unpriced=_unpriced_products,
    outputs={"awards": _awards},
    index=_index,
    words="the offers of reserve",
)
def reserve_products(form: Formulation) -> None:
    """The products, over the shared `award` and `offline_award` [product, provider, period].

        requirement[product, t]:  its awards and all that count toward it + product_shortfall
                                                                        >= its requirement
        floor[unit, t]:        power - downward awards >= p_min * on
        offline[unit, t]:      offline awards <= p_max * (1 - on)
        store_up[store, t]:    discharge - charge + upward awards <= discharge_max
        store_down[store, t]:  charge - discharge + downward awards <= charge_max
        energy_up[store, t]:   energy - h * upward awards / discharge_efficiency >= energy_min
        energy_down[store, t]: energy + h * charge_efficiency * downward awards <= energy_max
        cost:                  h * (price * awards + shortfall_price * product_shortfall)

    Here h is `period_hours`. Each offer's limit is its variable's bound. A unit's upward awards
    stand beside `reserve` in the unit's own families. `ReserveBlock` has the row of `reserve`.
    """
    case, data = form.case, form.case.reserve_products
    rows = form.add_rows(
        "requirement",
        data.requirement > 0,
        form.by_period(data.names),
        lower=data.requirement,
        rule="product",
        coupling=True,
        slack=("product_shortfall", data.shortfall_price[:, None]),
    )
    for at, product in enumerate(data.names):
        for columns in form.providers.get(product, ()):
            rows.add(1, columns, at=at)
    _add_unit_rows(form)
    if case.storage.names:
        _add_store_rows(form)
    for name, price in zip(AWARDS, offers_of(case).price, strict=True):
        form.add_cost(case.settings.cost_hours * price, form.columns[name].index)
