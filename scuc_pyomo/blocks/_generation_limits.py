"""Each unit's least and greatest output."""

from scuc_pyomo._arrays import Bools
from scuc_pyomo.blocks._family import FamilyData, custom_block
from scuc_pyomo.blocks._formulation import Formulation
from scuc_pyomo.case import Case


def needs_capacity_row(form: Formulation, case: Case) -> Bools:
    """Mark the (unit, period) entries for which the bound on `power` does not say it all."""
    return case.units.committable[:, None] | (form.most_reserve > 0)


def add_minimum_output(form: Formulation, case: Case) -> None:
    p_min = case.units.p_min
    form.add_rows("minimum", p_min > 0, terms=[(1, form.power), (-p_min, form.on)], lower=0)


def add_generation_limits(form: Formulation, case: Case) -> None:
    add_minimum_output(form, case)
    terms = [(1, form.power), (1, form.usable_reserve), (-case.units.p_max, form.on)]
    form.add_rows("capacity", needs_capacity_row(form, case), terms=terms, upper=0)


class GenerationLimitsBlockData(FamilyData):
    """Equation (8), with the unit's side of (3). Rows are indexed [unit, period].

        minimum:   power[t] >= p_min[t] * on[t]
        capacity:  power[t] + reserve[t] <= p_max[t] * on[t]

    A row is left out where the variables' bounds say the same.
    """

    def _formulate(self, form: Formulation, case: Case) -> None:
        add_generation_limits(form, case)


GenerationLimitsBlock = custom_block(GenerationLimitsBlockData)
