"""The pre-filter's cuts as one sparse matrix, which remembers why candidates failed."""

from typing import Any

import numpy as np
from scipy import sparse

from scuc_pyomo._arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case._commitments import transitions
from scuc_pyomo.case._derived import derived
from scuc_pyomo.prefilter import Cut, Prefilter, Reason, Verdict


def variables(case: Case, on: Bools) -> Floats:
    """Return a schedule as a (unit, 3, period) array of on, start and stop."""
    return np.stack([on, *transitions(case, on)], axis=1).astype(np.float64)


class CutPool:
    """Every feasible schedule meets `constants + matrix @ variables(...).ravel() >= 0`."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.matrix: Any = sparse.csr_array((0, 3 * case.units.status.size))
        self.constants = np.empty(0)
        self._last_rejection: Verdict | None = None
        self._prefilter = derived(case, Prefilter)
        self._unit = {name: unit for unit, name in enumerate(case.unit_names)}

    @property
    def last_reasons(self) -> tuple[Reason, ...]:
        """The reasons of the latest rejection, which match the last cuts one for one."""
        return () if self._last_rejection is None else self._last_rejection.reasons

    def check(self, on: Bools) -> Verdict:
        """Judge a schedule exactly, and keep the cuts of a rejection."""
        verdict = self._prefilter.check(on.copy())
        if verdict.rejected:
            self._last_rejection = verdict
            self._add(verdict.cuts)
        return verdict

    def margins(self, on: Bools) -> Floats:
        """Return each cut's left-hand side; a negative one is violated."""
        return self.constants + self.matrix @ variables(self.case, on).ravel()

    def escapes(self, on: Bools) -> tuple[Any, Floats]:
        """Return rows `matrix @ variables >= lower`: for each cut that `on` breaks, change one of
        the variables that would ease it. Unlike the cut, no solver's tolerance can meet that.
        """
        present = variables(self.case, on).ravel()
        broken = self.matrix[np.flatnonzero(self.margins(on) < 0)]
        eases = (broken * (1.0 - 2.0 * present) > 0).astype(float)
        return (eases * (1.0 - 2.0 * present)).tocsr(), 1.0 - eases @ present

    def _add(self, cuts: tuple[Cut, ...]) -> None:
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
