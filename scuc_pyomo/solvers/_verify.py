"""Check a schedule and its dispatch against every constraint, N-1 included, with no model."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo._arrays import Bools, Floats
from scuc_pyomo._text import counted, megawatts
from scuc_pyomo._tolerances import CHECK
from scuc_pyomo.case import Case
from scuc_pyomo.case._commitments import transitions
from scuc_pyomo.case._data import FREE
from scuc_pyomo.network._flows import INTACT, Overloads, network_of
from scuc_pyomo.solvers._costs import periods_held, unit_costs


class Violation(NamedTuple):
    """The worst breach of one rule. Periods count from 1."""

    rule: str
    period: int
    message: str
    amount: float


@dataclass(frozen=True, eq=False)
class Operation:
    """A schedule with its dispatch, as (unit, period) and (bus, period) arrays."""

    case: Case
    on: Bools
    power: Floats
    reserve: Floats
    unserved: Floats
    surplus: Floats

    @cached_property
    def injections(self) -> Floats:
        return network_of(self.case).injections(self.power) + self.unserved - self.surplus

    @cached_property
    def flows(self) -> Floats:
        return network_of(self.case).flows(self.injections)

    @cached_property
    def tight_rows(self) -> Overloads:
        """The line rows at or beyond their limit."""
        return network_of(self.case).overloads(self.flows, -CHECK)

    @cached_property
    def overloads(self) -> Floats:
        """Each (line, period)'s largest excess over its normal and emergency limits."""
        rows, excess = self.tight_rows, np.zeros_like(self.flows)
        np.maximum.at(excess, (rows.line, rows.period), rows.excess)
        return without_noise(excess)

    @cached_property
    def reserve_shortfall(self) -> Floats:
        return without_noise(np.maximum(self.case.reserve - self.reserve.sum(axis=0), 0.0))

    @cached_property
    def costs(self) -> dict[str, Floats]:
        """Each kind's cost by period."""
        case, settings = self.case, self.case.settings
        costs = unit_costs(case, self.on, self.power)
        for kind, amount, price in (
            ("unserved", self.unserved, settings.unserved_price),
            ("surplus", self.surplus, settings.surplus_price),
            ("reserve_shortfall", self.reserve_shortfall[None], settings.reserve_shortfall_price),
            ("overload", self.overloads, case.lines.overload_price[:, None]),
        ):
            costs[kind] = settings.period_hours * amount * np.where(np.isinf(price), 0.0, price)
        return {kind: values.sum(axis=0) for kind, values in costs.items()}

    @cached_property
    def cost(self) -> float:
        return float(sum(values.sum() for values in self.costs.values()))


def without_noise(amounts: Floats, noise: float = CHECK) -> Floats:
    return np.where(np.abs(amounts) <= noise, 0.0, amounts)


def capacities(case: Case, on: Bools) -> Floats:
    """Return the most output plus reserve of each (unit, period); 0 where the unit is off."""
    units = case.units
    starts, stops = transitions(case, on)
    cap = np.where(starts, np.minimum(units.p_max, units.startup_limit[:, None]), units.p_max)
    last = np.hstack([stops[:, 1:], np.zeros_like(stops[:, :1])])
    return np.where(on, np.where(last, np.minimum(cap, units.shutdown_limit[:, None]), cap), 0.0)


def violations(operation: Operation) -> list[Violation]:
    """List the hard constraints that are broken. Priced ones show in the costs instead."""
    found = pattern_violations(operation.case, operation.on)
    found += _worst_of_each(_unit_excesses(operation), "unit", operation.case.unit_names)
    found += _worst_of_each(_bus_excesses(operation), "bus", operation.case.bus_names)
    # Flows mean nothing while a value is not a number.
    if np.isfinite(operation.injections).all():
        found += _balance_violations(operation) + _line_violations(operation)
    return found


def pattern_violations(case: Case, on: Bools) -> list[Violation]:
    """List the rules that a schedule breaks whatever its dispatch, ramps and limits aside."""
    return _worst_of_each(_pattern_excesses(case, on), "unit", case.unit_names)


_Excess = tuple[str, str, Any]


def _pattern_excesses(case: Case, on: Bools) -> Iterator[_Excess]:
    units, held = case.units, periods_held(case, on)
    starts, stops = transitions(case, on)
    yield "status", "is against its fixed status", (units.status != FREE) & (units.status != on)
    yield "min_up", "stops {} early", stops * (units.min_up[:, None] - held)
    yield "min_down", "starts {} early", starts * (units.min_down[:, None] - held)
    known = stops[:, 0] & ~np.isnan(units.initial_power)
    too_high = np.where(
        known, units.initial_power + units.initial_reserve - units.shutdown_limit, 0.0
    )
    yield "shutdown_limit", "stops from {} above its shut-down limit", too_high[:, None]


def _unit_excesses(operation: Operation) -> Iterator[_Excess]:
    case, on, power, reserve = operation.case, operation.on, operation.power, operation.reserve
    units = case.units
    yield "output", "is {} below its least output", units.p_min * on - power
    yield "output", "is {} above its capacity, with reserve", power + reserve - capacities(case, on)
    yield "reserve", "holds {} of negative reserve", -reserve
    yield "reserve", "holds {} more reserve than it can", reserve - units.reserve_max[:, None]
    ramped = on & ~transitions(case, on)[0]
    ramped[:, 0] &= ~np.isnan(units.initial_power)
    rise = power - np.hstack([units.initial_power[:, None], power[:, :-1]])
    reach = rise + reserve if case.settings.reserve_within_ramp else rise
    yield "ramp", "rises {} too fast", np.where(ramped, reach - units.ramp_up[:, None], 0.0)
    yield "ramp", "falls {} too fast", np.where(ramped, -rise - units.ramp_down[:, None], 0.0)


def _bus_excesses(operation: Operation) -> Iterator[_Excess]:
    case, unserved, surplus = operation.case, operation.unserved, operation.surplus
    sheddable = np.maximum(case.demand, 0.0) * np.isfinite(case.settings.unserved_price)
    spillable = np.inf if np.isfinite(case.settings.surplus_price) else 0.0
    yield "demand", "sheds {} more than it may", np.maximum(unserved - sheddable, -unserved)
    yield "demand", "spills {} more than it may", np.maximum(surplus - spillable, -surplus)


def _balance_violations(operation: Operation) -> list[Violation]:
    case, network = operation.case, network_of(operation.case)
    imbalance = np.zeros_like(network.island_demand)
    np.add.at(imbalance, network.island_of_bus, operation.injections)
    names = [case.bus_names[bus] for bus in network.references]
    balance = "demand", "is out of balance by {}", np.abs(imbalance)
    found = _worst_of_each([balance], "the island of bus", names)
    if np.isinf(case.settings.reserve_shortfall_price):
        reserve = "reserve", "lacks {} of reserve", operation.reserve_shortfall[None]
        found += _worst_of_each([reserve], "the", ["system"])
    return found


def _line_violations(operation: Operation) -> list[Violation]:
    lines, rows = operation.case.lines, operation.tight_rows
    broken = np.flatnonzero((rows.excess > CHECK) & np.isinf(lines.overload_price[rows.line]))
    if not len(broken):
        return []
    line, outage, period, _, excess = (column[broken[0]].item() for column in rows)
    rule, when = "line", ""
    if outage != INTACT:
        rule, when = "outage", f" after the loss of {lines.names[outage]}"
    message = f"line {lines.names[line]} is {megawatts(excess)} over its limit{when}"
    return [Violation(rule, period + 1, f"Period {period + 1}: {message}.", excess)]


def _worst_of_each(excesses: Any, noun: str, names: Any) -> list[Violation]:
    found = []
    for rule, wording, excess in excesses:
        # A NaN is the largest value to argmax, and fails the comparison.
        row, period = map(int, np.unravel_index(np.argmax(excess), excess.shape))
        if not (amount := excess[row, period].item()) <= CHECK:
            size = megawatts(amount) if isinstance(amount, float) else counted(amount, "period")
            message = f"Period {period + 1}: {noun} {names[row]} {wording.format(size)}."
            found.append(Violation(rule, period + 1, message, float(amount)))
    return found
