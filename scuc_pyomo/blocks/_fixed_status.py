"""Must-run units and statuses that the case fixes."""

from scuc_pyomo.blocks._family import FamilyData, custom_block
from scuc_pyomo.blocks._formulation import Formulation
from scuc_pyomo.case import Case
from scuc_pyomo.case._data import FREE


def add_fixed_status(form: Formulation, case: Case) -> None:
    status = case.units.status
    fixed = (status != FREE) & case.units.committable[:, None]
    form.add_rows("status", fixed, terms=[(1, form.on)], lower=status, upper=status)


class FixedStatusBlockData(FamilyData):
    """Must-run units and the statuses given in the profiles. Rows are indexed [unit, period].

    status:  on[t] = status[t]
    """

    def _formulate(self, form: Formulation, case: Case) -> None:
        add_fixed_status(form, case)


FixedStatusBlock = custom_block(FixedStatusBlockData)
