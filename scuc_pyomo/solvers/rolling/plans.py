"""A window's result as bare arrays, and many of them joined into one solution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from scuc_pyomo.case import Case
from scuc_pyomo.model.formulation import ABSENT
from scuc_pyomo.results.checker import Operation, without_noise
from scuc_pyomo.results.duals import Duals
from scuc_pyomo.results.solution import Solution, checked
from scuc_pyomo.solvers.rolling.limits import Limit

_BY_ROW = ("line", "outage", "period", "flow", "limit", "shadow_price")
"""The fields of `Duals` that are not by period."""


@dataclass(frozen=True)
class Plan:
    """It holds no case, and so none of the solvers that a case keeps."""

    outputs: dict[str, Any]
    duals: dict[str, Any]
    """Empty if there are no prices."""
    bound: float
    """NaN if there is none."""
    within_gap: bool

    @classmethod
    def of(cls, solution: Solution) -> Self:
        operation, duals = solution._operation, solution._duals
        assert operation is not None
        own = {n: getattr(operation, n) for n in ("on", "power", "reserve", "unserved", "surplus")}
        prices = {} if duals is None else duals._asdict()
        bound = np.nan if solution.bound is None else solution.bound
        return cls(own | dict(operation.devices), prices, bound, solution.status == "optimal")

    def operation(self, case: Case) -> Operation:
        return Operation.of(case, **self.outputs)

    def shed(self, first: int = 0) -> float:
        """Return the MW that it sheds, summed over its periods from `first` on."""
        return float(without_noise(self.outputs["unserved"][:, first:]).sum())

    def with_prices_of(self, limits: Sequence[Limit]) -> Self:
        """Fold the prices of a window's own limits, which come last, into those of the case's."""
        if not (self.duals and limits):
            return self
        prices, added = np.split(self.duals["constraint_prices"].copy(), [-len(limits)])
        for limit, price in zip(limits, added, strict=True):
            if limit.part_of != ABSENT:
                prices[limit.part_of] += price
        return replace(self, duals=self.duals | {"constraint_prices": prices})

    def part(self, first: int, end: int, shift: int) -> Self:
        """Copy some periods, so that the others can be freed, and add `shift` to their numbers."""
        outputs = {name: values[:, first:end].copy() for name, values in self.outputs.items()}
        periods = self.duals.get("period", np.zeros(0))
        rows = (periods >= first) & (periods < end)
        duals = {
            name: values[rows] if name in _BY_ROW else values[..., first:end].copy()
            for name, values in self.duals.items()
        }
        if duals:
            duals["period"] += shift
        return replace(self, outputs=outputs, duals=duals)


def stitched(case: Case, plans: Sequence[Plan], **details: Any) -> Solution:
    """Join committed plans, and check and cost the whole. `details` go to `checked`."""

    def joined(parts: Sequence[dict[str, Any]]) -> dict[str, Any]:
        return {name: np.concatenate([part[name] for part in parts], -1) for name in parts[0]}

    operation = _within_stop_limits(Operation.of(case, **joined([plan.outputs for plan in plans])))
    priced = all(plan.duals for plan in plans)
    duals = Duals(**joined([plan.duals for plan in plans])) if priced else None
    return checked(operation, duals, **details)


def _within_stop_limits(operation: Operation) -> Operation:
    """Take back the spare reserve of each unit that the next window went on to stop."""
    stops = np.zeros_like(operation.on)
    stops[:, :-1] = operation.on[:, :-1] & ~operation.on[:, 1:]
    taken = operation.power + operation.by_device.held(True)
    room = (operation.case.units.shutdown_limit - taken).clip(0)
    return replace(operation, reserve=np.minimum(operation.reserve, np.where(stops, room, np.inf)))
