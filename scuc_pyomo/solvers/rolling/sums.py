"""The sums that reach across the edge of a window: those that last, and those with lags.

What the committed periods have added to a sum is known. What a window cannot see of it lies within
a range. So each window gets limits that every schedule of the whole case keeps, and the last window
that has a part in a sum gets the exact one.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import fuel_terms
from scuc_pyomo.case.records import among
from scuc_pyomo.model.constraints import Summands, summands
from scuc_pyomo.model.costs import heat_of
from scuc_pyomo.model.offers import offers_of
from scuc_pyomo.model.thermal import unit_ranges
from scuc_pyomo.results.checker import Operation
from scuc_pyomo.solvers.rolling.limits import Limit, WindowTerm


class OpenSum(NamedTuple):
    """A sum that goes on after a window."""

    constraint: int
    first: int
    last: int
    """Its periods, in the whole horizon."""
    used: float
    reach: Floats
    """The least and the most that the window can add."""


class Ledger:
    """`used` is a sparse (constraint, closing period) array of what has been committed."""

    def __init__(self, case: Case) -> None:
        self._case, table, limits = case, case.constraint_terms, case.constraints
        self._time = np.arange(case.periods)
        self._closing = np.broadcast_to(limits._closing, (len(limits.names), case.periods))
        self._is_tied = limits._lasts | among(limits.names, *np.array(table.names)[table.lag != 0])
        self._owner = np.zeros(len(table.names), dtype=np.int64)
        self._weight = np.zeros((len(table.names), case.periods))
        ranges: dict[tuple[int, int], Floats] = {}
        for each in summands(case):
            self._owner[each.rows] = each.constraint
            if (tied := self._is_tied[each.constraint]).any():
                self._weight[each.rows[tied]] = each.weight[tied]
                added = _ranges(case, each)[:, tied].swapaxes(0, 1)
                for row, both in zip(each.rows[tied], added, strict=True):
                    key = self._owner[row], table.lag[row]
                    ranges[key] = ranges.get(key, 0.0) + both
        # Terms with one constraint and one lag share their sums, so they are kept as one group.
        self._constraint, self._lag = np.array(list(ranges), dtype=np.int64).reshape(-1, 2).T
        self._ranges = np.reshape(list(ranges.values()), (-1, 2, case.periods)).swapaxes(0, 1)
        self._ahead = -table.lag.min(initial=0)

    def start(self) -> Any:
        return sparse.csr_array(self._closing.shape)

    def after(self, used: Any, plan: Operation, done: int, periods: int) -> Any:
        """Commit the first periods of a plan, and forget the sums that are complete."""
        if not self._is_tied.any():
            return used
        span, lag = slice(done, done + periods), self._case.constraint_terms.lag
        added = self._weight[:, span] * plan.term_values[:, :periods]
        totals = used.toarray() + self._by_sum(self._owner, lag, span, added)
        totals[:, : max(span.stop - self._ahead, 0)] = 0.0
        return sparse.csr_array(totals)

    def incomplete(self, done: int) -> Bools:
        """Mark the (constraint, period), up to `done`, whose sums have terms from then on."""
        ahead = np.zeros((len(self._closing), 1), dtype=np.int64)
        np.maximum.at(ahead[:, 0], self._constraint, -self._lag)
        return self._closing[:, :done] + ahead >= done

    def with_what_is_left(self, part: Case, used: Any, first: int) -> Case:
        """Give the window's own constraints what the rest of the horizon leaves them."""
        if not self._is_tied.any():
            return part
        stop, counted_in = first + part.periods, self._time + self._lag[:, None]
        unseen = (self._time >= stop) | (counted_in < first) | (counted_in >= stop)
        sides = self._sides(used, unseen & (self._time >= first))
        least, most = (np.take_along_axis(side, self._closing[:, first:stop], 1) for side in sides)
        return replace(part, constraints=replace(part.constraints, min=least, max=most))

    def earlier_sums(self, part: Case, used: Any, first: int) -> Iterator[Limit]:
        """Limit the sums that take a term from this window into a period before it."""
        if not (self._ahead and first):
            return
        table, limits, span = (
            self._case.constraint_terms,
            self._case.constraints,
            slice(first, first + part.periods),
        )
        counted_in = self._time[span] + table.lag[:, None]
        summed_in = self._closing[self._owner[:, None], counted_in.clip(0, self._time[-1])]
        weight = self._weight[:, span]
        term, t = np.nonzero((counted_in < first) & (weight != 0))
        least, most = self._sides(
            used, np.broadcast_to(self._time >= span.stop, self._ranges.shape[1:])
        )
        for k, last in sorted(set(zip(self._owner[term], summed_in[term, t], strict=True))):
            terms = [
                WindowTerm.plain(
                    part, table.quantity[j], table.element[j], weight[j] * (summed_in[j] == last)
                )._replace(product=table.product[j])
                for j in np.flatnonzero(self._owner == k)
            ]
            hours = 1.0 if limits._lasts[k] else self._case.settings.cost_hours
            name = f"constraint {limits.names[k]} up to period {self._case._clock.label(last + 1)}"
            yield Limit(name, terms, least[k, last], most[k, last], hours * limits.price[k])

    def open_sums(self, used: Any, first: int, stop: int) -> Iterator[OpenSum]:
        for k in np.flatnonzero(self._closing[:, stop - 1] >= stop).tolist():
            last = int(self._closing[k, stop - 1])
            begins = int(np.searchsorted(self._closing[k], last))
            reach = self._ranges[:, self._constraint == k, max(first, begins) : stop].sum(
                axis=(1, 2)
            )
            yield OpenSum(k, begins, last, float(used[k, last]), reach)

    def _sides(self, used: Any, unseen: Bools) -> tuple[Floats, Floats]:
        """Take off each sum's limits what is used, and what some (group, period) may add."""
        limits, groups = self._case.constraints, (self._constraint, self._lag, slice(None))
        least, most = (self._by_sum(*groups, np.where(unseen, end, 0.0)) for end in self._ranges)
        return limits.min - most - used.toarray(), limits.max - least - used.toarray()

    def _by_sum(self, constraint: Any, lag: Any, span: slice, added: Floats) -> Floats:
        """Add up, by (constraint, closing period), what the quantities of some periods add."""
        counted_in = (self._time[span] + lag[:, None]).clip(0, self._time[-1])
        place = (
            constraint[:, None] * len(self._time) + self._closing[constraint[:, None], counted_in]
        )
        totals: Any = np.bincount(place.ravel(), added.ravel(), self._closing.size)
        return totals.reshape(self._closing.shape)


def _ranges(case: Case, terms: Summands) -> Floats:
    """Return the least and the most that each (term, period) can add, as (2, term, period)."""
    ends = np.array(np.broadcast_arrays(*_ends(case, terms.quantity)))[:, terms.element]
    added = np.multiply(terms.weight, ends, out=np.zeros(ends.shape), where=terms.weight != 0)
    return np.sort(added, axis=0)


def _ends(case: Case, quantity: str) -> tuple[Any, Any]:
    units, stores = case.units, case.storage
    may_run, must_run = units.status != 0, units.status == 1
    if quantity in ("heat", "co2"):
        heat, per_heat = heat_of(case), fuel_terms(case)[1] if quantity == "co2" else 1.0
        least = heat.hourly(heat.outputs_at(0.0 * units.p_max).clip(units.p_min, units.p_max))
        most = np.maximum(heat.hourly(units.p_min), heat.hourly(units.p_max)).clip(0)
        most += heat.tier_costs.max(axis=0) / case.settings.period_hours
        return per_heat * np.where(must_run, least, least.clip(max=0)), per_heat * most * may_run
    if quantity == "award":
        return 0.0, offers_of(case).most.max(axis=0)
    return {
        "power": (np.where(must_run, units.p_min, units.p_min.clip(max=0)), units.p_max * may_run),
        "on": (must_run, may_run),
        "start": (0.0, may_run),
        "stop": (0.0, ~must_run),
        "reserve": (0.0, unit_ranges(case).most_reserve * may_run),
        "charge": (0.0, stores.charge_max),
        "discharge": (0.0, stores.discharge_max),
        "energy": (stores.energy_min, stores.energy_max),
        "link": (case.links.p_min, case.links.p_max),
        "flow": (-np.inf, np.broadcast_to(np.inf, (len(case.line_names), case.periods))),
    }[quantity]
