"""The system's spinning reserve."""

from dataclasses import replace

import numpy as np

from scuc_pyomo.case import Case
from scuc_pyomo.model.formulation import Formulation, family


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
