"""Proofs that no schedule exists: a unit with none, or multipliers along which the bound soars."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from scuc_pyomo._arrays import Floats
from scuc_pyomo._text import listing, megawatts
from scuc_pyomo.case import Case
from scuc_pyomo.prefilter._proofs import Certificate, Reason
from scuc_pyomo.solvers._lagrangian._rows import RESERVE, Rows
from scuc_pyomo.solvers._lagrangian._units._planner import UnitPlanner
from scuc_pyomo.solvers._verify import TOLERANCE

_MOST_PERIODS_EXPLAINED = 10
_WORDING = {
    "demand": "supply falls short of demand",
    "minimum_output": "the least output exceeds demand",
    "reserve": "demand and reserve are missed",
    "line": "demand or the limits of lines {} are missed",
    "outage": "demand or the limits of lines {}, outages included, are missed",
    "ramp_coupling": "the limits of periods {} cannot all be kept, and one is missed",
}


def unit_reasons(case: Case, planner: UnitPlanner) -> tuple[Reason, ...]:
    """Name the units whose own rules allow no schedule."""
    no_price = np.zeros(case.periods)
    stuck = np.flatnonzero(np.isinf(planner.plan(no_price, no_price, case.units.status).value))
    return tuple(
        Reason(
            "status",
            1,
            f"Unit {name} has no schedule that fits its initial state, fixed status, minimum "
            "times, output limits and ramps.",
            units=(name,),
        )
        for name in (case.unit_names[unit] for unit in stuck)
    )


class RayTest:
    """The dual test over all schedules at once. It judges every constraint as hard."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows

    def reasons(self, multipliers: Floats) -> tuple[Reason, ...]:
        """Return what the multipliers prove, by single periods if they can. It may be nothing."""
        if (shortfall := self._shortfall(multipliers)) <= TOLERANCE:
            return ()
        weights = np.abs(multipliers).sum(axis=0)
        periods = np.sort(np.argsort(-weights, kind="stable")[:_MOST_PERIODS_EXPLAINED])
        alone = (next(self._reasons_in(multipliers, period), None) for period in periods)
        found = tuple(reason for reason in alone if reason is not None)
        return found or (self._reason("ramp_coupling", multipliers, shortfall),)

    @cached_property
    def _planner(self) -> UnitPlanner:
        return UnitPlanner(self._rows.case, costs=False)

    def _shortfall(self, multipliers: Floats) -> float:
        """Return the MW by which every schedule misses some row, if it is positive."""
        rows, units = self._rows, self._rows.case.units
        if not multipliers.any():
            return 0.0
        weights = multipliers / np.abs(multipliers).sum()
        plans = self._planner.plan(rows.bus_prices(weights)[units.bus], weights[0], units.status)
        return float((weights * rows.need).sum() + plans.value.sum())

    def _reasons_in(self, multipliers: Floats, period: int) -> Iterator[Reason]:
        """Take in the balance, the reserve and the lines in turn, to blame as few as will do."""
        islands = slice(RESERVE + 1, self._rows.first_line)
        short = multipliers[islands, period].sum() > 0
        for rule, kinds in (
            ("demand" if short else "minimum_output", islands),
            ("reserve", slice(islands.stop)),
            ("line", slice(None)),
        ):
            part = np.zeros_like(multipliers)
            part[kinds, period] = multipliers[kinds, period]
            if (shortfall := self._shortfall(part)) > TOLERANCE:
                yield self._reason(rule, part, shortfall)

    def _reason(self, rule: str, multipliers: Floats, shortfall: float) -> Reason:
        weights = multipliers / np.abs(multipliers).sum()
        named = {t: m for t, m in self._rows.named(weights).items() if weights[:, t - 1].any()}
        by_period = np.abs(weights).sum(axis=0)
        periods = (np.flatnonzero(by_period >= 0.05 * by_period.max()) + 1).tolist()
        weight_of = named[periods[0]].lines
        least = 0.01 * max(map(abs, weight_of.values()), default=0.0)
        ranked = sorted(weight_of, key=lambda row: -abs(weight_of[row]))
        lines = tuple(row for row in ranked if abs(weight_of[row]) >= least)
        if rule == "line" and any(outage is not None for _, outage in lines):
            rule = "outage"
        names = periods if rule == "ramp_coupling" else dict.fromkeys(line for line, _ in lines)
        message = (
            f"Period {periods[0]}: whichever units run, {_WORDING[rule].format(listing(names))} "
            f"by at least {megawatts(shortfall)}."
        )
        certificate = Certificate(named, -shortfall)
        return Reason(rule, periods[0], message, shortfall, lines=lines, certificate=certificate)
