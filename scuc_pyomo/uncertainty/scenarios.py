"""The futures that a user states."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy, deepcopy
from typing import Any, Self

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.commitments import as_numbers
from scuc_pyomo.case.conditions import checked_conditions, own_values, with_values
from scuc_pyomo.errors import InputError
from scuc_pyomo.text import counted, listing

_ROUNDING = 1e-6


class Scenarios:
    """N futures of one case. What is not given is as in the case.

    Each value is an array shaped as in the case with a leading axis of N, or a list of N frames.
    `available` is 0 where a unit is broken down. Without `probabilities`, all are equally likely.
    """

    _names: tuple[str, ...] = ()

    def __init__(
        self,
        *,
        demand: Any = None,
        p_min: Any = None,
        p_max: Any = None,
        available: Any = None,
        inflow: Any = None,
        probabilities: Any = None,
    ) -> None:
        given = {"demand": demand, "p_min": p_min, "p_max": p_max}
        given |= {"available": available, "inflow": inflow}
        self._given = {name: deepcopy(each) for name, each in given.items() if each is not None}
        self._probabilities = _checked_probabilities(probabilities, _count(self._given))
        self._notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self._probabilities)

    def __repr__(self) -> str:
        return f"<Scenarios: {counted(len(self), 'future')}>"

    @property
    def probabilities(self) -> Floats:
        return self._probabilities.copy()

    @property
    def demand(self) -> Any:
        """The values of all N futures, or None if they are the case's. So are the next four."""
        return self._copy_of("demand")

    @property
    def p_min(self) -> Any:
        return self._copy_of("p_min")

    @property
    def p_max(self) -> Any:
        return self._copy_of("p_max")

    @property
    def available(self) -> Any:
        return self._copy_of("available")

    @property
    def inflow(self) -> Any:
        return self._copy_of("inflow")

    def _copy_of(self, name: str) -> Any:
        return deepcopy(self._given.get(name))

    def _conditions(self) -> dict[str, Any]:
        """Return the keywords of `Prefilter.evaluate`."""
        return self._given

    def _checked(self, case: Case) -> Self:
        checked = copy(self)
        checked._given = checked_conditions(case, many=True, **self._given)
        for name, values in checked._given.items():
            if len(values) != len(self):
                raise InputError(f"{name}: expected a leading axis of futures")
        return checked

    def _part(self, which: slice) -> Self:
        """Return some of the checked futures, whose probabilities stay as they are."""
        part = copy(self)
        part._given = {name: values[which] for name, values in self._given.items()}
        part._probabilities = self._probabilities[which]
        return part


def scenarios_of(cases: Sequence[Case], probabilities: Floats) -> Scenarios | None:
    """Return cases as futures of the first, or None if they differ in anything else."""
    names = ["demand", "p_min", "p_max", *["inflow"][: len(cases[0].storage.names)]]
    first = {name: own_values(cases[0], name) for name in names}
    if any(with_values(case, first) != cases[0] for case in cases[1:]):
        return None
    stacks = {name: np.array([own_values(case, name) for case in cases]) for name in names}
    varied = {
        name: own for name, own in stacks.items() if name == "demand" or (own != own[0]).any()
    }
    return Scenarios(**varied, probabilities=probabilities)


def require_scenarios(name: str, given: Any) -> None:
    if not isinstance(given, Scenarios):
        raise InputError(f"{name} must be Scenarios, not {type(given).__name__}")


def _count(given: dict[str, Any]) -> int:
    if not given:
        raise InputError("scenarios need one of demand, p_min, p_max, available and inflow")
    for name, values in given.items():
        is_array = isinstance(values, np.ndarray) and values.ndim > 0
        if not ((is_array or isinstance(values, list | tuple)) and len(values)):
            raise InputError(f"{name}: expected an array or a list, with an entry for each future")
    if len({len(values) for values in given.values()}) > 1:
        sizes = listing(f"{name} has {len(values):,}" for name, values in given.items())
        raise InputError(f"the numbers of futures differ: {sizes}")
    return len(next(iter(given.values())))


def _checked_probabilities(given: Any, count: int) -> Floats:
    if given is None:
        return np.full(count, 1 / count)
    values = as_numbers(given, "probabilities").astype(float)
    if values.shape != (count,):
        raise InputError(f"probabilities: expected {count:,}, got shape {values.shape}")
    if not (values >= 0).all():
        raise InputError(f"probabilities: {values[~(values >= 0)][0]:g} is not a number from 0 up")
    if abs(values.sum() - 1) > _ROUNDING:
        raise InputError(f"probabilities: they sum to {values.sum():.9g}, not to 1")
    return values / values.sum()
