"""The result of solving, dispatching or repairing."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from scuc_pyomo._arrays import Bools
from scuc_pyomo._errors import InputWarning
from scuc_pyomo._text import printable
from scuc_pyomo.case import Case
from scuc_pyomo.case._commitments import period_frame, period_index
from scuc_pyomo.solvers import _solution_output as output
from scuc_pyomo.solvers import _solution_tables as tables
from scuc_pyomo.solvers import _solution_text as text
from scuc_pyomo.solvers._options import Progress, finite_or_none, relative_gap
from scuc_pyomo.solvers._solution_tables import Duals
from scuc_pyomo.solvers._verify import Operation, Violation, violations

if TYPE_CHECKING:
    from scuc_pyomo.prefilter import Multipliers, Reason

Status = Literal["optimal", "feasible", "infeasible", "unknown"]

_GAP_NOISE = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A checked schedule with its dispatch, or the reasons why there is none.

    Each access to a table builds a new one. Without a schedule, the tables are None.
    """

    case: Case
    status: Status
    """"optimal" (within the gap asked for), "feasible", "infeasible" or "unknown"."""
    bound: float | None = None
    """A proved lower bound on the cost."""
    seconds: float = 0.0
    reasons: tuple[Reason, ...] = ()
    """Why there is no schedule."""
    multipliers: Mapping[int, Multipliers] | None = None
    """The final Lagrangian multipliers, by period."""
    fewest_changes: bool = False
    """Whether a repair is proved to have changed as few statuses as possible."""
    _operation: Operation | None = None
    _duals: Duals | None = None
    _history: tuple[Progress, ...] = ()
    _candidate: Bools | None = None

    @property
    def feasible(self) -> bool:
        """Whether this holds a schedule that passed the check of every constraint."""
        return self._operation is not None

    @property
    def cost(self) -> float | None:
        """The true cost, with quadratic terms and penalties."""
        return None if self._operation is None else self._operation.cost

    @property
    def gap(self) -> float | None:
        """(cost - bound) / |cost|"""
        return relative_gap(self.cost, self.bound)

    @property
    def commitment(self) -> pd.DataFrame | None:
        return self._frame("on", self.case.unit_names, "unit")

    @property
    def dispatch(self) -> pd.DataFrame | None:
        return self._frame("power", self.case.unit_names, "unit")

    @property
    def reserve(self) -> pd.DataFrame | None:
        return self._frame("reserve", self.case.unit_names, "unit")

    @property
    def flows(self) -> pd.DataFrame | None:
        """MW in the intact grid, positive from `from_bus` to `to_bus`."""
        return self._frame("flows", self.case.line_names, "line")

    @property
    def unserved(self) -> pd.DataFrame | None:
        return self._frame("unserved", self.case.bus_names, "bus")

    @property
    def surplus(self) -> pd.DataFrame | None:
        return self._frame("surplus", self.case.bus_names, "bus")

    @property
    def overloads(self) -> pd.DataFrame | None:
        """Each line's largest excess in MW, over the intact grid and all outages."""
        return self._frame("overloads", self.case.line_names, "line")

    @property
    def reserve_shortfall(self) -> pd.Series | None:
        if self._operation is None:
            return None
        return tables.period_series(self._operation.reserve_shortfall, "reserve_shortfall")

    @property
    def prices(self) -> pd.DataFrame | None:
        """The cost of one more MWh at each bus, with the commitment fixed."""
        if self._duals is None:
            return None
        return period_frame(self._duals.prices, self.case.bus_names, "bus")

    @property
    def reserve_prices(self) -> pd.Series | None:
        """The cost of one more MW of reserve for an hour, with the commitment fixed."""
        if self._duals is None:
            return None
        return tables.period_series(self._duals.reserve_prices, "reserve_price")

    @property
    def binding(self) -> pd.DataFrame | None:
        """The lines at or over a limit: period, line, outage, flow, limit and shadow_price."""
        return None if self._operation is None else tables.binding(self._operation, self._duals)

    @property
    def costs(self) -> pd.DataFrame | None:
        """The cost by kind and period. It sums to `cost`."""
        if self._operation is None:
            return None
        costs = self._operation.costs
        return period_frame(np.array(list(costs.values())), costs, "kind")

    @property
    def changes(self) -> pd.DataFrame | None:
        """What a repair switched: unit, period and the new status, `on`."""
        if self._operation is None or self._candidate is None:
            return None
        return tables.changes(self._operation, self._candidate)

    @property
    def history(self) -> pd.DataFrame:
        """The solver's steps: stage, seconds, cost, bound and gap."""
        return tables.history(self._history)

    @property
    def final_state(self) -> pd.DataFrame | None:
        """Each unit's state for the horizon that follows, as `Case.with_initial_state` takes it."""
        return self._state_after(self.case.periods)

    def state_after(self, period: int) -> pd.DataFrame | None:
        """As `final_state`, for a horizon that starts after `period`."""
        return self._state_after(period)

    def _state_after(self, period: int) -> pd.DataFrame | None:
        at = period_index(self.case, period)
        if self._operation is None:
            message = f"{self.case.name}: the solution is {self.status}, so it has no state"
            warnings.warn(printable(message), InputWarning, stacklevel=3)
            return None
        return tables.state_after(self._operation, at)

    def summary(self) -> dict[str, Any]:
        """Return the headline figures as plain values that `json.dumps` accepts."""
        return output.summary(self)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the tables as CSV files and `summary.json`, in place of any earlier result."""
        output.write(self, folder)

    def __str__(self) -> str:
        return text.as_text(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return text.as_html(self)

    def _frame(self, array: str, names: tuple[str, ...], axis: str) -> pd.DataFrame | None:
        if self._operation is None:
            return None
        return period_frame(getattr(self._operation, array), names, axis)


def make_solution(
    case: Case,
    on: Any,
    power: Any,
    reserve: Any,
    *,
    unserved: Any = None,
    surplus: Any = None,
    duals: Duals | None = None,
    **details: Any,
) -> Solution:
    """Check and cost a dispatch. One that breaks a constraint gives "unknown", with the reasons.

    `unserved` and `surplus` are (bus, period). `details` go to `concluded`.
    """
    slacks = (np.zeros_like(case.demand) if s is None else s for s in (unserved, surplus))
    amounts = (np.array(values, dtype=np.float64) + 0.0 for values in (power, reserve, *slacks))
    return checked(Operation(case, np.array(on, dtype=bool), *amounts), duals, **details)


def checked(operation: Operation, duals: Duals | None = None, **details: Any) -> Solution:
    """As `make_solution`, for arrays that are already an `Operation`."""
    case = operation.case
    if broken := violations(operation):
        return concluded(Solution(case, "unknown", reasons=as_reasons(broken)), **details)
    return concluded(Solution(case, "feasible", _operation=operation, _duals=duals), **details)


def concluded(
    solution: Solution,
    *,
    bound: float | None = None,
    gap: float = 0.0,
    history: Any = (),
    **fields: Any,
) -> Solution:
    """Give a solution a search's bound, history and public `fields`; "optimal" if within `gap`."""
    bound, cost, status = finite_or_none(bound), solution.cost, solution.status
    reached = relative_gap(cost, bound)
    if cost is not None:
        status = "optimal" if reached is not None and reached <= gap + _GAP_NOISE else "feasible"
        # Rounding can lift a bound just above the cost. More than that is a fault, and stays seen.
        if bound is not None and 0 < bound - cost <= 1e-6 * max(abs(cost), 1.0):
            bound = cost
    return replace(solution, status=status, bound=bound, _history=tuple(history), **fields)


def as_reasons(broken: list[Violation]) -> tuple[Reason, ...]:
    from scuc_pyomo.prefilter._proofs import Reason

    return tuple(
        Reason(rule, period, message, None if rule in ("status", "min_up", "min_down") else amount)
        for rule, period, message, amount in broken
    )
