"""Ask the Pyomo model about a schedule, as one would without the pre-filter."""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs

import scuc_pyomo as scuc
from scuc_pyomo.arrays import Bools
from scuc_pyomo.case import Case
from scuc_validation.reference.cost import without_penalties

_INFEASIBLE = TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded


class FixedModel:
    """One complete model and one persistent solver, with no costs, solved again and again."""

    def __init__(self, case: Case) -> None:
        self._model = scuc.build_model(without_penalties(case))
        self._model.objective.set_value(0)
        on = self._model.uc.on
        self._on = [on[name, t + 1] for name in case.unit_names for t in range(case.periods)]
        # Fixing a variable overrides what the model had settled through its bounds.
        self._allowed = np.array(
            [(pyo.value(v),) * 2 if v.fixed else v.bounds for v in self._on], dtype=float
        ).T
        self._solver = Highs(treat_fixed_vars_as_params=False)
        self._solver.config.load_solutions = False
        self._solver.config.raise_exception_on_nonoptimal_result = False
        self._solver.config.solver_options["presolve"] = "off"

    def accepts(self, on: Bools) -> bool:
        values = on.ravel().astype(int)
        if ((values < self._allowed[0]) | (values > self._allowed[1])).any():
            return False
        for variable, value in zip(self._on, values.tolist(), strict=True):
            variable.fix(value)
        ending = self._solver.solve(self._model).termination_condition
        if ending in _INFEASIBLE:
            return False
        if ending != TerminationCondition.convergenceCriteriaSatisfied:
            raise ArithmeticError(f"HiGHS gave no verdict on the Pyomo model: {ending.name}")
        return True
