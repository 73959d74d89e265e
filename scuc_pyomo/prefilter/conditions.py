"""Demand, reserve and output limits that differ from the case's, by candidate."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.conditions import checked_conditions, own_values
from scuc_pyomo.errors import InputError
from scuc_pyomo.prefilter.kernel import data


class Conditions(NamedTuple):
    """Checked arrays over some periods, each with a leading axis of 1 or N."""

    arrays: dict[str, Floats]
    periods: slice

    @classmethod
    def read(cls, case: Case, periods: slice, *values: Any) -> Conditions | None:
        """Take `demand`, `reserve`, `p_min` and `p_max`, of which any may be None."""
        if all(value is None for value in values):
            return None
        given = dict(zip(("demand", "reserve", "p_min", "p_max"), values, strict=True))
        arrays = checked_conditions(case, **given, many=True)
        # Copies, since a batch judges a candidate again when it is asked for its proof.
        return cls({name: values[..., periods].copy() for name, values in arrays.items()}, periods)

    @property
    def days(self) -> int:
        return next((len(values) for values in self.arrays.values() if len(values) != 1), 1)

    def matched(self, candidates: Any) -> Any:
        """Return one candidate for each day, if there is only one; else check their number."""
        if len(candidates) == 1:
            return np.broadcast_to(candidates, (self.days, *candidates.shape[1:]))
        if self.days not in (1, len(candidates)):
            name = next(name for name, values in self.arrays.items() if len(values) != 1)
            raise InputError(
                f"{name}: expected 1 day or {len(candidates):,}, one for each candidate, "
                f"not {self.days:,}"
            )
        return candidates

    def part(self, which: Any) -> Conditions:
        arrays = {name: v if len(v) == 1 else v[which] for name, v in self.arrays.items()}
        return self._replace(arrays=arrays)

    def case_of(self, case: Case, index: int) -> Case:
        changes = {}
        for name, values in self.part([index]).arrays.items():
            whole = own_values(case, name).copy()
            whole[..., self.periods] = values[0]
            changes[name] = whole
        return case.replace(**changes)

    def widest_range(self, case: Case) -> Floats:
        """Return, by unit, a number of MW that no reserve can exceed on any of the days."""
        low, high = (self.arrays.get(n, getattr(case.units, n)[None]) for n in ("p_min", "p_max"))
        return high.max(axis=(0, 2), initial=0.0) - low.min(axis=(0, 2), initial=0.0)

    def envelope(self, case: Case) -> Floats:
        """Return a p_min and a p_max that hold the case's and every day's.

        Where a unit's own do not, they go to a power of 2, so that batches tend to share them.
        """
        limits = np.array([-case.units.p_min, case.units.p_max])
        for own, name, sign in zip(limits, ("p_min", "p_max"), (-1, 1), strict=True):
            if name in self.arrays:
                widest = (sign * self.arrays[name]).max(axis=0)
                beyond, most = (widest > own[:, self.periods]).any(axis=1), widest.max(axis=1)
                rounded = np.where(most > 0, np.ldexp(1.0, np.frexp(most)[1]), 0.0)
                own[beyond] = np.maximum(own, rounded[:, None])[beyond]
        return np.array([0.0 - limits[0], limits[1]])

    def for_kernel(self, case: Case, count: int, every: bool = False) -> data.Days:
        """A state's limits reach the kernel in its windows, so they are here only with `every`."""
        width = len(range(case.periods)[self.periods])
        wanted = self.arrays.keys() if every or width == case.periods else ("demand", "reserve")
        arrays: Any = {name: self.arrays[name] for name in wanted if name in self.arrays}
        nodes = np.zeros((len(case.bus_names), width))
        first = self.periods.start or 0
        return NO_DAYS._replace(first=first, day=np.arange(count), nodes=nodes, **arrays)


Chunk = tuple[Bools, Conditions | None]
"""Some schedules, with their conditions."""

_NONE = np.empty((0, 0, 0))
NO_DAYS = data.Days(0, np.empty(0, int), _NONE, np.empty((0, 0)), _NONE, _NONE, np.empty((0, 0)))
