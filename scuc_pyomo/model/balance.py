"""What enters each island meets its demand."""

from dataclasses import replace

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import bus_limit, most_unserved
from scuc_pyomo.model.formulation import ABSENT, Formulation, family
from scuc_pyomo.network.network import network_of


def most_surplus(form: Formulation) -> Floats:
    """Return all that could ever be spilt at each (bus, period)."""
    case = form.case
    most = np.maximum(form.supply_windows()[2], 0.0).sum(axis=0)
    most += (most_unserved(case) - case.demand).clip(0).sum(axis=0)
    return np.minimum(most, bus_limit(case, "surplus_max"))


def _declare(form: Formulation) -> None:
    case, settings = form.case, form.case.settings
    labels, buses = form.by_period(case.bus_names), np.arange(len(case.bus_names))
    shed, spilt = most_unserved(case), bus_limit(case, "surplus_max")
    form.add_penalty("unserved", shed > 0, labels, settings.unserved_price, shed)
    form.add_penalty("surplus", spilt > 0, labels, settings.surplus_price, spilt)
    chosen = np.isin(case.bus_names, list(form.options.injection_buses))[:, None]
    least, most = (-np.inf, np.inf) if (given := form.options.injection_limits) is None else given
    form.add_columns("injection", chosen, labels, lower=least, upper=most)
    for columns, sign in (form.injection, 1), (form.unserved, 1), (form.surplus, -1):
        form.inject(columns, buses, sign)


def _without(case: Case) -> Case:
    """The least output there can be as the demand, and any surplus allowed, ask for nothing."""
    least = np.minimum(case.units.p_min, 0.0).sum(axis=0, keepdims=True)
    alone = case._on_one_bus(range(len(case.unit_names)))
    # The offers are gone with the devices, and may have been what met the requirement.
    reserve = case.reserve * (not case.reserve_offers.names)
    settings = replace(case.settings, surplus_price=1.0)
    return replace(alone, demand=least, reserve=reserve, settings=settings)


@family(
    "BalanceBlock",
    declare=_declare,
    has_cost=True,
    without=_without,
    outputs={"unserved": "unserved", "surplus": "surplus"},
)
def balance(form: Formulation) -> None:
    """Equation (2). Rows are indexed [island, period]; islands count from 1 by their first bus.

    demand:  all that enters the island + unserved - surplus = sum of demand
    cost:    cost_hours * (unserved_price * unserved + surplus_price * surplus)
    """
    network = network_of(form.case)
    demand, island = network.island_demand, network.by_period("island_of_bus")
    needed, time = demand != 0, form.periods - 1
    for columns, buses, _ in form.injections:
        needed[island[buses][columns != ABSENT], np.nonzero(columns != ABSENT)[1]] = True
    labels = np.arange(1, len(demand) + 1)[:, None], form.periods
    rows = form.add_rows(
        "demand", needed, labels, lower=demand, upper=demand, rule="demand", coupling=True
    )
    for columns, buses, coefficient in form.injections:
        rows.add(coefficient, columns, at=(island[buses], time))
    rows.on_demand = 1.0, rows.index[island, time]
