"""The system's spinning reserve."""

import numpy as np

from scuc_pyomo.blocks._family import FamilyData, custom_block
from scuc_pyomo.blocks._formulation import Formulation
from scuc_pyomo.case import Case


def add_reserve(form: Formulation, case: Case) -> None:
    needed, price = case.reserve > 0, case.settings.reserve_shortfall_price
    labels = (form.periods,)
    shortfall = form.add_columns("shortfall", needed & np.isfinite(price), labels)
    terms = [(1, form.usable_reserve), (1, shortfall)]
    form.add_rows("requirement", needed, labels, terms=terms, lower=case.reserve)
    form.add_cost(case.settings.period_hours * price, shortfall)


class ReserveBlockData(FamilyData):
    """Equation (3). Rows, and `shortfall` under a penalty price, are indexed [period].

    requirement:  sum of reserve + shortfall >= the period's requirement
    cost:         period_hours * reserve_shortfall_price * shortfall
    """

    _has_cost = True

    def _formulate(self, form: Formulation, case: Case) -> None:
        add_reserve(form, case)


ReserveBlock = custom_block(ReserveBlockData)
