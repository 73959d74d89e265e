"""Demand, reserves, inflows and units' limits that differ from the case's, by candidate."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.conditions import checked_conditions, own_values, with_values
from scuc_pyomo.errors import InputError
from scuc_pyomo.model.storage import inflow_limits
from scuc_pyomo.prefilter.kernel import data

NAMES = ("demand", "reserve", "p_min", "p_max", "available", "inflow", "requirements")
_OF_UNITS = ("p_min", "p_max", "available")


class Conditions(NamedTuple):
    """Checked arrays over some periods, each with a leading axis of 1 or N.

    `inflow` covers the horizon in any case, since it decides what a store can hold in each period.
    """

    arrays: dict[str, Floats]
    periods: slice

    @classmethod
    def read(cls, case: Case, periods: slice, *values: Any) -> Conditions | None:
        """Take a value or None for each of `NAMES`."""
        if all(value is None for value in values):
            return None
        arrays = checked_conditions(case, **dict(zip(NAMES, values, strict=True)), many=True)
        # Copies, since a batch judges a candidate again when it is asked for its proof.
        kept = {
            name: values[..., slice(None) if name == "inflow" else periods].copy()
            for name, values in arrays.items()
        }
        return cls(kept, periods)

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
        """Return one candidate's case. Where a unit is not available, its limits are 0."""
        new = {name: self._whole(case, name, index) for name in self.arrays}
        if "available" in new:
            available = new.pop("available")
            new |= {n: new.get(n, own_values(case, n)) * available for n in ("p_min", "p_max")}
        return with_values(case, new)

    def available(self, case: Case, index: int) -> Floats | None:
        return self._whole(case, "available", index) if "available" in self.arrays else None

    def _whole(self, case: Case, name: str, index: int) -> Floats:
        values, whole = self.arrays[name], own_values(case, name).copy()
        whole[..., slice(None) if name == "inflow" else self.periods] = values[
            min(index, len(values) - 1)
        ]
        return whole

    def fleet(self, fleet: data.Fleet, index: int) -> data.Fleet:
        given = self.part([index]).arrays
        return fleet._replace(
            **{name: given[name][0].T.copy() for name in _OF_UNITS if name in given}
        )

    def given(self, case: Case, t: int | None) -> dict[str, Floats]:
        """Return the values that the restarting kernel takes, for one period or for all."""
        k = (t or 0) - (self.periods.start or 0)
        given = {n: v if t is None else v[..., k : k + 1] for n, v in self.arrays.items()}
        if given.pop("inflow", None) is not None:
            given |= inflow_limits(case, self.arrays["inflow"])
        return given

    def widest_range(self, case: Case) -> Floats:
        """Return, by unit, a number of MW that no reserve can exceed on any of the days."""
        low, high = (self.arrays.get(n, getattr(case.units, n)[None]) for n in ("p_min", "p_max"))
        return high.max(axis=(0, 2), initial=0.0) - low.min(axis=(0, 2), initial=0.0)

    def envelope_key(self, case: Case) -> tuple[Any, ...]:
        """Return what tells `envelope_case` from others. No two sets of names share a reference."""
        key: list[Any] = [tuple(self.arrays)]
        key += [
            name
            for name in ("demand", "reserve", "requirements")
            if name in self.arrays and self._lacks_rows(case, name)
        ]
        if limits := [name for name in ("p_min", "p_max") if name in self.arrays]:
            key += [*limits, self._envelope(case).tobytes()]
        return tuple(key)

    def _lacks_rows(self, case: Case, name: str) -> bool:
        """Rows and penalties are there only where the case's own value is above 0."""
        is_absent = own_values(case, name)[..., self.periods] <= 0
        return bool(self.arrays[name][:, is_absent].any())

    def envelope_case(self, case: Case) -> Case:
        """Return a case that has every row and column which any of the days needs."""
        limits = dict(zip(("p_min", "p_max"), self._envelope(case), strict=True))
        names = [name for name in self.envelope_key(case) if isinstance(name, str)]
        new = {name: limits.get(name, 1 + 0 * own_values(case, name)) for name in names}
        return with_values(case, new) if new else case

    def _envelope(self, case: Case) -> Floats:
        """Return a p_min and a p_max that hold the case's and every day's.

        Where a unit's own do not, they go to a power of 2, so that batches tend to share them.
        """
        limits = np.array([-case.units.p_min, case.units.p_max])
        for bound, name, sign in zip(limits, ("p_min", "p_max"), (-1, 1), strict=True):
            if name in self.arrays:
                widest = (sign * self.arrays[name]).max(axis=0)
                beyond, most = (widest > bound[:, self.periods]).any(axis=1), widest.max(axis=1)
                rounded = np.where(most > 0, np.ldexp(1.0, np.frexp(most)[1]), 0.0)
                bound[beyond] = np.maximum(bound, rounded[:, None])[beyond]
        return np.array([0.0 - limits[0], limits[1]])

    def days_for_kernel(self, case: Case, count: int) -> data.Days:
        """Return what the dense kernel takes. A state's limits reach it in its windows."""
        width = len(range(case.periods)[self.periods])
        wanted = NAMES[: 4 if width == case.periods else 2]
        arrays: Any = {name: self.arrays[name] for name in wanted if name in self.arrays}
        nodes = np.zeros((len(case.bus_names), width))
        first = self.periods.start or 0
        return NO_DAYS._replace(first=first, day=np.arange(count), nodes=nodes, **arrays)


Chunk = tuple[Bools, Conditions | None]
"""Some schedules, with their conditions."""

_NONE = np.empty((0, 0, 0))
NO_DAYS = data.Days(
    first=0,
    day=np.empty(0, int),
    demand=_NONE,
    reserve=np.empty((0, 0)),
    p_min=_NONE,
    p_max=_NONE,
    nodes=np.empty((0, 0)),
)
