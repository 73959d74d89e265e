"""Cost and grade the candidates of a case with devices, in the sparse kernel."""

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.model.modes import MODE
from scuc_pyomo.prefilter.conditions import Conditions
from scuc_pyomo.prefilter.costing import Evaluator
from scuc_pyomo.prefilter.devices.engine import DeviceEngine
from scuc_pyomo.prefilter.dual import Costed
from scuc_pyomo.prefilter.engine import writable
from scuc_pyomo.prefilter.kernel.sparse.costing import cost_sparse_schedules
from scuc_pyomo.prefilter.kernel.sparse.data import Space
from scuc_pyomo.prefilter.kernel.sparse.judging import grade_sparse_schedules


class DeviceEvaluator(Evaluator):
    """Its bound rises too late for a cutoff to save anything, so it costs every candidate."""

    engine: DeviceEngine

    def _cost(
        self, schedules: Bools, conditions: Conditions | None, gap: float, cutoff: float
    ) -> tuple[Floats, Ints]:
        with self.engine.under(conditions).space(len(schedules)) as space:
            return self._cost_in(space, schedules, gap, self.engine.under(conditions))

    def _by_kernel(self, on: Bools, gap: float) -> Costed | None:
        with self.engine.space() as space:
            ((cost, bound),), _ = self._cost_in(space, on[None], gap, self.engine)
            if np.isnan(cost):
                return None
            return Costed(cost, bound, self.engine.outputs(space), self.engine.ray_in(space))

    def _cost_in(
        self, space: Space, schedules: Bools, gap: float, engine: DeviceEngine
    ) -> tuple[Floats, Ints]:
        figures, pivots = np.full((len(schedules), 2), np.nan), np.zeros(len(schedules), np.int64)
        # The hull binds only where a mode clashes, and then HiGHS takes over anyway.
        layout = engine.layout
        space.rows.share[:-1][layout.source.having(MODE)[layout.rows]] = np.inf
        arguments = writable(schedules), self.engine.tolerance, gap, figures, pivots
        cost_sparse_schedules(space, self.engine.costs, *arguments)
        return figures, pivots

    def _grade_statuses(self, statuses: Floats, values: Floats, gradients: Floats) -> None:
        """Leave them to `least_violation`, period by period, whose certificate gives the slopes."""

    def _grade_schedules(
        self, schedules: Bools, conditions: Conditions | None, values: Floats, broken: Ints
    ) -> None:
        if (engine := self.engine.under(conditions)).grids_for_grades is not None:
            with engine.space(len(schedules), grading=True) as space:
                grade_sparse_schedules(space, writable(schedules), engine.tolerance, values, broken)
