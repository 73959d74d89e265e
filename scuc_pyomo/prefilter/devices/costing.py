"""Cost and grade the candidates of a case with devices."""

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.prefilter.conditions import Conditions
from scuc_pyomo.prefilter.costing import Evaluator
from scuc_pyomo.prefilter.dual import Costed


class DeviceEvaluator(Evaluator):
    def _cost(
        self, schedules: Bools, conditions: Conditions | None, gap: float, cutoff: float
    ) -> tuple[Floats, Ints]:
        return np.full((len(schedules), 2), np.nan), np.zeros(len(schedules), np.int64)

    def _by_kernel(self, on: Bools, gap: float) -> Costed | None:
        return None

    def _grade_statuses(self, statuses: Floats, values: Floats, gradients: Floats) -> None:
        pass

    def _grade_schedules(
        self, schedules: Bools, conditions: Conditions | None, values: Floats, broken: Ints
    ) -> None:
        pass
