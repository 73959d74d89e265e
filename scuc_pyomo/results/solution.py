"""The result of solving, dispatching or repairing."""

import os
from dataclasses import replace
from typing import Any, cast

from scuc_pyomo.prefilter.proofs import Reason
from scuc_pyomo.results import files, text
from scuc_pyomo.results.checker import Operation, violations
from scuc_pyomo.results.duals import Duals
from scuc_pyomo.results.progress import finite_or_none, relative_gap
from scuc_pyomo.results.tables import SolutionTables

_GAP_NOISE = 1e-9


class Solution(SolutionTables):
    """A checked schedule with its dispatch, or the reasons why there is none.

    Each access to a table builds a new one. Without a schedule, the tables are None.
    """

    @property
    def completed(self) -> "Solution | None":
        """After a simulation that stopped early: the solution for the periods before that."""
        return cast("Solution | None", self._completed)

    @property
    def day_ahead(self) -> "Solution | None":
        """After a simulation with an `actual` case: the plan that was operated."""
        return cast("Solution | None", self._day_ahead)

    def summary(self) -> dict[str, Any]:
        """Return the headline figures as plain values that `json.dumps` accepts.

        - `format_version`, `case`, `units`, `periods`, `start`, `end`: what was solved
        - `status`, `cost`, `bound`, `gap`, `seconds`, `reasons`, `notes`, `changes`,
          `fewest_changes`: as the attributes
        - `costs`, `cost_by_day`, `penalties`, `market`: totals. A period counts in the day in which
          it starts.
        - `production_cost`, `bid_value`: `cost` is the first, less the second, plus the penalties
        - `served_mwh`, `flexible_load_mwh`, `energy_by_fuel_mwh`, `curtailment_mwh`,
          `storage_spill_mwh`, `heat_by_fuel_mmbtu`, `emissions_by_fuel_t`: over the horizon
        - `currency`: the case's, if it has one
        - `day_ahead_cost`: that of the plan, if one was operated

        `summary.json` also lists the result's `files`.
        """
        return files.summary(self)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the tables as CSV files and `summary.json`, in place of any earlier result."""
        files.write(self, folder)

    def __str__(self) -> str:
        return text.as_text(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return text.as_html(self)


def checked(operation: Operation, duals: Duals | None = None, **details: Any) -> Solution:
    """Check and cost a dispatch. One that breaks a constraint gives "unknown", with the reasons.

    `details` go to `concluded`.
    """
    reasons = tuple(
        Reason(rule, period, message, None if rule in ("status", "min_up", "min_down") else amount)
        for rule, period, message, amount in violations(operation)
    )
    if reasons:
        return concluded(Solution(operation.case, "unknown", reasons=reasons), **details)
    found = Solution(operation.case, "feasible", _operation=operation, _duals=duals)
    return concluded(found, **details)


def concluded(
    solution: Solution,
    *,
    bound: float | None = None,
    gap: float = 0.0,
    history: Any = (),
    **fields: Any,
) -> Solution:
    """Give a solution a search's bound, history and public `fields`; "optimal" if within `gap`."""
    cost, status = solution.cost, solution.status
    bound = None if status == "infeasible" else finite_or_none(bound)
    reached = relative_gap(cost, bound)
    if cost is not None:
        status = "optimal" if reached is not None and reached <= gap + _GAP_NOISE else "feasible"
        # Rounding can lift a bound just above the cost. More than that is a fault, and stays seen.
        if bound is not None and 0 < bound - cost <= 1e-6 * max(abs(cost), 1.0):
            bound = cost
    return replace(solution, status=status, bound=bound, _history=tuple(history), **fields)
