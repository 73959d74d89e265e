"""The pre-filter's cuts as one sparse matrix, which remembers why candidates failed."""

from typing import Any

import numpy as np
from scipy import sparse

from scuc_pyomo import prefilter
from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_pyomo.model.commitment import commitment_columns, commitment_values
from scuc_pyomo.model.families import hard_limits, with_slack_units
from scuc_pyomo.model.formulation import Formulation, RowSet
from scuc_pyomo.prefilter import Cut, Reason
from scuc_pyomo.prefilter.kernel.data import HORIZON_FEASIBLE


def variables(case: Case, on: Bools) -> Floats:
    """Return a schedule as a (unit, 3, period) array of on, start and stop."""
    return commitment_values(case, on).swapaxes(0, 1)


def cut_columns(form: Formulation) -> Ints:
    """Return the columns that the entries of `variables` have in a formulation."""
    return commitment_columns(form).swapaxes(0, 1).ravel()


class CutPool:
    """Every feasible schedule meets `constants + matrix @ variables(...).ravel() >= 0`.

    The limits that have a price count only `with_priced`.
    """

    def __init__(self, case: Case, *, with_priced: bool = False) -> None:
        self.case, self.judged = case, case if with_priced else hard_limits(case)
        self.matrix: Any = sparse.csr_array((0, 3 * case.units.status.size))
        self.constants = np.empty(0)
        self.needs_modes = False
        """Whether a rejection took branching, whose cut says nothing of what would help."""
        self._last_rejection: prefilter.Verdict | None = None
        self._prefilter = derived(self.judged, prefilter.Prefilter)
        self._unit = {name: unit for unit, name in enumerate(case.unit_names)}

    @property
    def last_reasons(self) -> tuple[Reason, ...]:
        """The reasons of the latest rejection, which match the last cuts one for one."""
        return () if self._last_rejection is None else self._last_rejection.reasons

    def check(self, on: Bools) -> "prefilter.Verdict":
        """Judge a schedule exactly, and keep the cuts of a rejection."""
        verdict = self._prefilter.check(with_slack_units(self.judged, on))
        if verdict.rejected:
            self._last_rejection = verdict
            self.needs_modes |= verdict.decided_by == "branching"
            self._add([cut._for_units(self._unit) for cut in verdict.cuts])
        return verdict

    def passes_in_kernel(self, on: Bools) -> bool:
        """Tell whether a schedule is proved feasible without HiGHS, which may take minutes."""
        schedules = with_slack_units(self.judged, on)[None]
        return (
            self._prefilter._method.engine.judge_in_kernel(schedules, True)[0, 0]
            == HORIZON_FEASIBLE
        )

    def margins(self, on: Bools) -> Floats:
        """Return each cut's left-hand side; a negative one is violated."""
        return self.constants + self.matrix @ variables(self.case, on).ravel()

    def escapes(self, on: Bools) -> RowSet:
        """Return a row for each cut that `on` breaks: change a variable that would ease it.

        Unlike the cut, which may be missed by a hair, no solver's tolerance can meet that.
        """
        present = variables(self.case, on).ravel()
        broken = self.matrix[np.flatnonzero(self.margins(on) < 0)]
        eases = (broken * (1.0 - 2.0 * present) > 0).astype(float)
        lower = 1.0 - eases @ present
        return RowSet((eases * (1.0 - 2.0 * present)).tocsr(), lower, lower + np.inf)

    def _add(self, cuts: list[Cut]) -> None:
        periods, rows = self.case.periods, [self.matrix]
        for cut in cuts:
            families = (cut.on, cut.start, cut.stop)
            columns = [
                (3 * self._unit[name] + family) * periods + period - 1
                for family, terms in enumerate(families)
                for name, period in terms
            ]
            values = [value for terms in families for value in terms.values()]
            row = values, columns, [0, len(columns)]
            rows.append(sparse.csr_array(row, shape=(1, self.matrix.shape[1]), dtype=np.float64))
        self.matrix = sparse.vstack(rows, format="csr")
        self.constants = np.append(self.constants, [cut.constant for cut in cuts])
