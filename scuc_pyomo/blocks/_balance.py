"""Output equals demand in each island."""

import numpy as np

from scuc_pyomo.blocks._family import FamilyData, custom_block
from scuc_pyomo.blocks._formulation import ABSENT, Formulation
from scuc_pyomo.case import Case
from scuc_pyomo.network._flows import network_of


def add_balance(form: Formulation, case: Case) -> None:
    network, settings = network_of(case), case.settings
    demand, injections = network.island_demand, form.injections(case)
    needed = demand != 0
    for _, columns, buses in injections:
        np.logical_or.at(needed, network.island_of_bus[buses], columns != ABSENT)
    labels = np.arange(1, network.islands + 1)[:, None], form.periods
    rows = form.add_rows("demand", needed, labels, lower=demand, upper=demand)
    for sign, columns, buses in injections:
        rows.add(sign, columns, at=network.island_of_bus[buses])
    form.add_cost(settings.period_hours * settings.unserved_price, form.unserved)
    form.add_cost(settings.period_hours * settings.surplus_price, form.surplus)


class BalanceBlockData(FamilyData):
    """Equation (2). Rows are indexed [island, period]; islands count from 1 by their first bus.

    demand:  sum of power + injection + unserved - surplus = sum of demand
    cost:    period_hours * (unserved_price * unserved + surplus_price * surplus)
    """

    _has_cost = True

    def _formulate(self, form: Formulation, case: Case) -> None:
        add_balance(form, case)


BalanceBlock = custom_block(BalanceBlockData)
