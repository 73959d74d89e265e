"""What a question is about: a whole schedule, or one period by the period test."""

from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Ints
from scuc_pyomo.case import Case


class Scope(NamedTuple):
    periods: Ints
    """Counted from 0."""
    whole: bool
    """False for the period test, which leaves things out even where there is only one period."""

    @classmethod
    def horizon(cls, case: Case) -> "Scope":
        return cls(np.arange(case.periods), True)

    @classmethod
    def period(cls, t: int) -> "Scope":
        return cls(np.array([t]), False)
