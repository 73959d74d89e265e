"""The futures that share a commitment: what a schedule costs in them, and the means of groups."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.conditions import own_values, with_values
from scuc_pyomo.case.data import bus_limit, most_unserved, sheds_its_demand
from scuc_pyomo.case.devices import EVENTS, FROM_FUEL, BusLimits
from scuc_pyomo.case.records import among, positions_in
from scuc_pyomo.deadlines import check_time
from scuc_pyomo.model.constraints import without_limits
from scuc_pyomo.model.costs import costs_of
from scuc_pyomo.model.formulation import earlier
from scuc_pyomo.prefilter.batches import schedules_per_chunk
from scuc_pyomo.prefilter.conditions import NAMES, Conditions
from scuc_pyomo.solvers.dispatch import evaluator_for
from scuc_pyomo.uncertainty.scenarios import Scenarios

_MOST_IN_CHUNK, _MOST_KEPT_CHUNKS = 200, 4


class MeanFuture(NamedTuple):
    """Under any schedule, the mean of its members' dispatches is one of `case`, modes aside."""

    case: Case
    available: Floats
    """(unit, period): the share of its commitment's costs that a unit pays."""
    probability: float
    members: Ints


class Outcomes(NamedTuple):
    """One schedule in each future."""

    cost: Floats
    """`inf` where there is no dispatch."""
    by_period: Floats
    """A rough (future, period) cost of the output, which tells the futures apart."""


class Futures:
    """Sampled ones are drawn anew for each pass, unless they are few."""

    def __init__(self, case: Case, scenarios: Scenarios) -> None:
        self.case, self._scenarios = case, scenarios._checked(case)
        self.probabilities, self.evaluator = scenarios.probabilities, evaluator_for(case)
        self.notes = scenarios._notes
        self._kept: dict[int, Conditions] = {}

    def __len__(self) -> int:
        return len(self.probabilities)

    def chunks(self) -> Iterator[tuple[slice, Conditions]]:
        size = min(schedules_per_chunk(self.case), _MOST_IN_CHUNK)
        for first in range(0, len(self), size):
            check_time()
            part, conditions = slice(first, first + size), self._kept.get(first)
            if conditions is None:
                given = {"demand": self.case.demand} | self._scenarios._part(part)._conditions()
                conditions = Conditions.read(self.case, slice(None), *map(given.get, NAMES))
                assert conditions is not None
            if len(self._kept) < _MOST_KEPT_CHUNKS:
                self._kept[first] = conditions
            yield part, conditions

    def outcomes(self, on: Bools, gap: float) -> Outcomes:
        found = Outcomes(np.empty(len(self)), np.empty((len(self), self.case.periods)))
        for part, conditions in self.chunks():
            chunk = conditions.matched(on[None]), conditions
            costed = self.evaluator.cost_schedules(chunk, gap, np.inf, dispatch=True)
            found.cost[part] = costed.figures[:, 0]
            found.by_period[part] = (costed.power * costs_of(self.case).linear).sum(axis=1)
        return found

    def expected(self, costs: Floats) -> float:
        """Even a future that has no probability must have a dispatch."""
        return float(self.probabilities @ costs) if np.isfinite(costs).all() else np.inf

    def means(self, group: Ints) -> list[MeanFuture]:
        """Take the number of each future's group, from 0 without gaps."""
        totals = np.bincount(group, self.probabilities)
        weights = np.where(totals[group] > 0, self.probabilities, 1.0)
        weights = weights / np.bincount(group, weights)[group]
        sums: list[dict[str, Floats]] = [{} for _ in totals]
        widest = np.zeros(len(self.case.unit_names))
        for part, conditions in self.chunks():
            widest = np.maximum(widest, conditions.widest_range(self.case))
            for name, values in _linear_data(self.case, conditions).items():
                values = np.broadcast_to(values, (len(group[part]), *values.shape[1:]))
                for number in np.unique(group[part]):
                    own = group[part] == number
                    sums[number][name] = _added(
                        sums[number].get(name), weights[part][own], values[own]
                    )
        means = ({name: own[0] + own[1] for name, own in each.items()} for each in sums)
        return [
            MeanFuture(*_mean_case(self.case, mean, widest), total, np.flatnonzero(group == number))
            for number, (mean, total) in enumerate(zip(means, totals, strict=True))
        ]


def _added(known: Any, weights: Floats, values: Floats) -> Any:
    """Sum the differences from a first member, so that what all share stays exact."""
    first, total = (values[0], 0.0) if known is None else known
    return np.array([first, total + np.einsum("n,n...->...", weights, values - first)])


def _linear_data(case: Case, conditions: Conditions) -> dict[str, Floats]:
    """Return the values in which the limits of a fixed schedule are linear."""
    given = dict(conditions.arrays)
    given["sheddable"] = np.where(sheds_its_demand(case), given["demand"].clip(0), np.nan)
    if (available := given.get("available")) is not None:
        for name in "p_min", "p_max":
            given[name] = available * given.get(name, own_values(case, name))
        given["tied"] = available * earlier(available, 1, 1.0)
    return given


def _mean_case(case: Case, mean: dict[str, Floats], widest: Floats) -> tuple[Case, Floats]:
    sheddable, tied = mean.pop("sheddable"), mean.pop("tied", None)
    available = mean.pop("available", np.ones(case.units.status.shape)).clip(0, 1)
    if "p_min" in mean or "p_max" in mean:  # Rounding may have let them cross.
        limits = [mean.get(name, own_values(case, name)) for name in ("p_min", "p_max")]
        mean["p_min"] = np.minimum(*limits).clip(
            np.where(case.units.committable, 0, -np.inf)[:, None]
        )
    own = with_values(case, mean)
    # Where the demand changes its sign, more can be shed in the mean than the mean demand.
    if (more := (sheddable > most_unserved(own) + 1e-9)).any():
        most = np.where(more, sheddable, bus_limit(case, "unserved_max"))
        limits_by_bus = BusLimits(case.bus_names, most, bus_limit(case, "surplus_max"))
        own = replace(own, bus_limits=limits_by_bus)
    if tied is not None and (available < 1).any():
        own = _with_outages_in_sums(
            _untied(own, 1 - available, 1 - tied.clip(0, 1), widest), available
        )
    return own, available


def _untied(mean: Case, out: Floats, loose: Floats, widest: Floats) -> Case:
    """No ramp, and no limit on a start or a stop, holds next to an outage."""
    units = mean.units
    wide = (widest + np.abs(np.nan_to_num(units.initial_power)))[:, None]
    untied = replace(
        units,
        ramp_up=units.ramp_up + loose * wide,
        ramp_down=units.ramp_down + loose * wide,
        startup_limit=units.startup_limit + earlier(out, 1, 0.0) * wide,
        shutdown_limit=units.shutdown_limit + earlier(out, -1, 0.0) * wide,
        initial_shutdown_limit=units._first_stop_limit,
    )
    return replace(mean, units=untied)


def _with_outages_in_sums(case: Case, available: Floats) -> Case:
    """A unit that is out adds nothing. Heat is not linear in that, so a mean drops such limits."""
    terms, factors = case.constraint_terms, case.constraint_terms._by_period.copy()
    dropped = []
    for k in np.flatnonzero(among(terms.quantity, "on", *EVENTS, *FROM_FUEL)):
        share = available[positions_in(case.unit_names, [terms.element[k]])[0]]
        factors[k] *= earlier(share, np.clip(terms.lag[k], -case.periods, case.periods), 1.0)
        if terms.quantity[k] in FROM_FUEL and (share % 1).any():
            dropped.append(terms.names[k])
    if terms.names:
        case = replace(case, constraint_terms=replace(terms, _by_period=factors))
    return without_limits(case, among(case.constraints.names, *dropped))
