"""Check and cost a schedule with its dispatch, by arithmetic that no solver shares."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import bus_limit, derived, most_unserved, outage_names, twin_of
from scuc_pyomo.case.devices import PLAIN
from scuc_pyomo.case.records import positions_in
from scuc_pyomo.case.units import FREE
from scuc_pyomo.results.device_checks import DeviceDispatch, Excess, added_by_period
from scuc_pyomo.results.power_flow import PowerFlow, TightLines
from scuc_pyomo.text import counted, megawatts
from scuc_pyomo.tolerances import CHECK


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
    devices: Mapping[str, Floats]
    """The other tables of results, by name."""

    @classmethod
    def of(cls, case: Case, on: Any, power: Any, reserve: Any, **others: Any) -> "Operation":
        """Copy arrays or frames. Without `unserved` or `surplus` there is none."""
        none = np.zeros_like(case.demand)
        given = {"power": power, "reserve": reserve, "unserved": none, "surplus": none, **others}
        arrays = {name: np.array(values, dtype=float) + 0.0 for name, values in given.items()}
        basic = [arrays.pop(name) for name in ("power", "reserve", "unserved", "surplus")]
        return cls(twin_of(case), np.array(on, dtype=bool), *basic, arrays)  # type: ignore[call-arg]

    @cached_property
    def history(self) -> tuple[Bools, Ints]:
        """The status before each (unit, period), and for how many periods it had lasted."""
        initial = self.case.units.initial_status
        before, held = np.c_[initial > 0, self.on[:, :-1]], np.empty(self.on.shape, dtype=np.int64)
        since = np.where(before != self.on, np.arange(self.case.periods), -np.abs(initial)[:, None])
        held[:, 0] = np.abs(initial)
        held[:, 1:] = np.arange(1, self.case.periods) - np.maximum.accumulate(since, axis=1)[:, :-1]
        return before, held

    @cached_property
    def injections(self) -> Floats:
        net = self.unserved - self.surplus - self.case.demand
        np.add.at(net, self.case.units.bus, self.power)
        self.by_device.inject(net)
        return net

    @cached_property
    def net_output(self) -> Floats:
        """What each unit, and then each store, gives to the grid."""
        return np.vstack([self.power, self.by_device.discharge - self.by_device.charge])

    @cached_property
    def by_device(self) -> DeviceDispatch:
        return DeviceDispatch(self.case, self.on, self.power, self.reserve, self.devices)

    @cached_property
    def flows(self) -> Floats:
        return derived(self.case, PowerFlow).flows(self.injections)

    @cached_property
    def tight_lines(self) -> TightLines:
        return derived(self.case, PowerFlow).tight_lines(self.injections, self.by_device.changes)

    @cached_property
    def overloads(self) -> Floats:
        """Each (line, period)'s largest excess over its normal and emergency limits."""
        rows, excess = self.tight_lines, np.zeros_like(self.flows)
        np.maximum.at(excess, (rows.line, rows.period), np.abs(rows.flow) - rows.limit)
        return without_noise(excess)

    @cached_property
    def reserve_shortfall(self) -> Floats:
        return without_noise(np.maximum(self.case.reserve - self.by_device.provided(PLAIN), 0.0))

    @cached_property
    def product_shortfall(self) -> Floats:
        return without_noise(self.by_device.product_shortfall)

    @cached_property
    def heat(self) -> Floats:
        """The MMBtu that each (unit, period) burns, with that of a start."""
        return sum(_heat(self))  # type: ignore[return-value]

    @cached_property
    def emissions(self) -> Floats:
        return self.case.units._co2_rates(self.case.fuels)[:, None] * self.heat

    @cached_property
    def term_values(self) -> Floats:
        """The quantity of each (term, period) of the constraints, before its weight and lag."""
        before, hours = self.history[0], self.case.settings.period_hours
        given = {"start": self.on & ~before, "stop": before & ~self.on}
        return self.by_device.term_values(self.flows, heat=self.heat / hours, **given)

    @cached_property
    def constraint_values(self) -> Floats:
        """What each period adds to each constraint's sum."""
        return added_by_period(self.case, self.term_values)

    @cached_property
    def constraint_excess(self) -> Floats:
        """By how much each sum misses its limits. It stands in the sum's last period."""
        data = self.case.constraints
        if not data.names:
            return self.constraint_values
        sums = data._totals(self.constraint_values)
        excess = np.maximum(np.maximum(sums - data.max, data.min - sums), 0.0)
        return without_noise(np.where(data._closing == np.arange(self.case.periods), excess, 0.0))

    @cached_property
    def costs(self) -> dict[str, Floats]:
        """Each kind's cost by period."""
        case, settings = self.case, self.case.settings
        costs = unit_costs(self)
        products, constraints = case.reserve_products, case.constraints
        hourly = constraints.price / np.where(constraints._lasts, settings.cost_hours, 1)
        penalties: list[tuple[str, Floats, Any]] = [
            ("unserved", self.unserved, settings.unserved_price),
            ("surplus", self.surplus, settings.surplus_price),
            ("reserve_shortfall", self.reserve_shortfall[None], settings.reserve_shortfall_price),
            ("overload", self.overloads, case.lines.overload_price[:, None]),
        ]
        if products.names:
            prices = products.shortfall_price[:, None]
            penalties.append(("product_shortfall", self.product_shortfall, prices))
        if constraints.names:
            penalties.append(("constraint_excess", self.constraint_excess, hourly[:, None]))
        for kind, amount, price in penalties:
            costs[kind] = settings.cost_hours * amount * np.where(np.isinf(price), 0.0, price)
        costs |= {kind: settings.cost_hours * own for kind, own in self.by_device.hourly_costs()}
        return {kind: values.sum(axis=0) for kind, values in costs.items()}

    @cached_property
    def cost(self) -> float:
        return float(sum(values.sum() for values in self.costs.values()))


def without_noise(amounts: Floats) -> Floats:
    return np.where(np.abs(amounts) <= CHECK, 0.0, amounts)


def unit_costs(operation: Operation) -> dict[str, Floats]:
    """Return each kind's cost by (unit, period). Running and starting include their fuel."""
    case, on, power = operation.case, operation.on, operation.power
    units, (before, held), tables = case.units, operation.history, derived(case, _point_tables)
    hourly = units.cost_no_load + (units.cost_linear + units.cost_quadratic * power) * power
    running = case.settings.cost_hours * np.where(
        on, hourly + _on_curve(tables["cost_curves"], power), 0.0
    )
    starting = _in_tier(tables["startup_costs"], held) * (on & ~before)
    if case.fuels.names:
        fuels, (for_output, for_starts) = case.fuels, _heat(operation)
        # A unit that burns nothing has no fuel, and any price will do.
        price = fuels.price[positions_in(fuels.names, units.fuel)]
        price = price + case.settings.co2_price * units._co2_rates(fuels)[:, None]
        running = running + case.settings.cost_weight * price * for_output
        starting = starting + price * for_starts
    return {
        "running": running,
        "startup": starting,
        "shutdown": units.shutdown_cost * (before & ~on),
    }


def co2_costs(operation: Operation) -> Floats:
    """Return the part of `unit_costs` that is paid for CO2."""
    case, (for_output, for_starts) = operation.case, _heat(operation)
    price = case.settings.co2_price * case.units._co2_rates(case.fuels)[:, None]
    return price * (case.settings.cost_weight * for_output + for_starts)


def _heat(operation: Operation) -> tuple[Floats, Floats]:
    """Return the MMBtu of running, and those of starting."""
    case, on, power = operation.case, operation.on, operation.power
    if not case.fuels.names:
        return np.zeros(on.shape), np.zeros(on.shape)
    units, (before, held), tables = case.units, operation.history, derived(case, _point_tables)
    hourly = units.no_load_heat[:, None] + units.heat_rate[:, None] * power
    hourly = hourly + _on_curve(tables["heat_curves"], power)
    starting = units.startup_heat[:, None] + _in_tier(tables["startup_heats"], held)
    return case.settings.period_hours * np.where(on, hourly, 0.0), starting * (on & ~before)


def _on_curve(points: Floats, power: Floats) -> Floats:
    """A curve is its first point's value, and each change of slope from that point on."""
    (start, total), slope = points[0], np.zeros_like(points[0, 0])
    for k, (left, right) in enumerate(pairwise(points)):
        run, rise = right - left
        steeper = np.divide(rise, run, out=slope.copy(), where=run > 0) - slope
        total = total + steeper * (np.maximum(power - left[0], 0.0) if k else power - start)
        slope = slope + steeper
    return total


def _in_tier(tiers: Floats, time_off: Ints) -> Floats:
    value = tiers[0, 1]
    for periods_off, colder in tiers[1:]:
        value = np.where(time_off >= periods_off, colder, value)
    return value


def _point_tables(case: Case) -> dict[str, Floats]:
    """Return the curves and the tiers as (point, 2, unit, 1 or period); last points repeat."""
    tables = {}
    for name in (
        "cost_curves",
        "startup_costs",
        *("heat_curves", "startup_heats") * bool(case.fuels.names),
    ):
        by_unit = case.units._points(name)
        longest = max(1, *(len(pairs) for own in by_unit for pairs in own))
        table = np.empty((len(by_unit), max(map(len, by_unit)), longest, 2))
        for row, own in zip(table, by_unit, strict=True):
            filled = (pairs or ((0, 0.0),) for pairs in own)
            row[:] = [pairs + pairs[-1:] * (longest - len(pairs)) for pairs in filled]
        tables[name] = table.transpose(2, 3, 0, 1)
    return tables


def violations(operation: Operation) -> list[Violation]:
    """List the hard constraints that are broken. Priced ones show in the costs instead."""
    case = operation.case
    found = _worst_of_each(
        case,
        [
            *(Excess(*each, "unit", case.unit_names) for each in _unit_excesses(operation)),
            *(Excess(*each, "bus", case.bus_names) for each in _bus_excesses(operation)),
            *operation.by_device.excesses(),
        ],
    )
    # Flows mean nothing while a value is not a number.
    if np.isfinite(operation.injections).all():
        found += _worst_of_each(case, _system_excesses(operation)) + _line_violations(operation)
    return found


_Excess = tuple[str, str, Any]


def _unit_excesses(operation: Operation) -> Iterator[_Excess]:
    case, on, power, reserve = operation.case, operation.on, operation.power, operation.reserve
    units, (before, held) = case.units, operation.history
    starts, stops = on & ~before, before & ~on
    upward, down = reserve + operation.by_device.held(True), operation.by_device.held(False)
    yield "status", "is against its fixed status", (units.status != FREE) & (units.status != on)
    yield "min_up", "stops {} early", stops * (units.min_up[:, None] - held)
    yield "min_down", "starts {} early", starts * (units.min_down[:, None] - held)
    known = stops[:, 0] & ~np.isnan(units.initial_power)
    too_high = np.where(
        known, units.initial_power + units.initial_reserve - units._first_stop_limit, 0.0
    )
    yield "shutdown_limit", "stops from {} above its shut-down limit", too_high[:, None]
    cap = np.where(starts, np.minimum(units.p_max, units.startup_limit), units.p_max * on)
    cap[:, :-1] = np.minimum(
        cap[:, :-1], np.where(stops[:, 1:], units.shutdown_limit[:, :-1], np.inf)
    )
    yield "output", "is {} below its least output", units.p_min * on - power + down
    yield "output", "is {} above its capacity, with reserve", power + upward - cap
    yield "reserve", "holds {} of negative reserve", -reserve
    yield "reserve", "holds {} more reserve than it can", reserve - units.reserve_max
    ramped = on & before
    ramped[:, 0] &= ~np.isnan(units.initial_power)
    rise = power - np.hstack([units.initial_power[:, None], power[:, :-1]])
    reach = rise + upward if case.settings.reserve_within_ramp else rise
    yield "ramp", "rises {} too fast", np.where(ramped, reach - units.ramp_up, 0.0)
    yield "ramp", "falls {} too fast", np.where(ramped, -rise - units.ramp_down, 0.0)


def _bus_excesses(operation: Operation) -> Iterator[_Excess]:
    case, unserved, surplus = operation.case, operation.unserved, operation.surplus
    sheddable = most_unserved(case) * np.isfinite(case.settings.unserved_price)
    spillable = bus_limit(case, "surplus_max") if np.isfinite(case.settings.surplus_price) else 0.0
    yield "demand", "sheds {} more than it may", np.maximum(unserved - sheddable, -unserved)
    yield "demand", "spills {} more than it may", np.maximum(surplus - spillable, -surplus)


def _system_excesses(operation: Operation) -> Iterator[Excess]:
    case, products = operation.case, operation.case.reserve_products
    imbalance = np.abs(derived(case, PowerFlow).by_island(operation.injections))
    yield Excess(
        "demand", "is out of balance by {}", imbalance, "the island of bus", case.bus_names
    )
    if np.isinf(case.settings.reserve_shortfall_price):
        missing = operation.reserve_shortfall[None]
        yield Excess("reserve", "lacks {} of reserve", missing, "the", ["system"])
    missing = operation.product_shortfall * np.isinf(products.shortfall_price)[:, None]
    yield Excess("reserve", "is {} short", missing, "product", products.names)
    missed = operation.constraint_excess * np.isinf(case.constraints.price)[:, None]
    yield Excess("constraint", "is missed by {}", missed, "constraint", case.constraints.names)


def _line_violations(operation: Operation) -> list[Violation]:
    lines, rows = operation.case.lines, operation.tight_lines
    beyond = (np.abs(rows.flow) - rows.limit) * np.isinf(lines.overload_price[rows.line])
    if (excess := float(beyond.max(initial=0.0))) <= CHECK:
        return []
    line, outage, period = (column[beyond.argmax()].item() for column in rows[:3])
    rule, when = "line", ""
    if outage >= 0:
        rule, when = "outage", f" after the loss of {outage_names(operation.case)[outage]}"
    message = f"line {lines.names[line]} is {megawatts(excess)} over its limit{when}"
    message = f"Period {operation.case._clock.label(period + 1)}: {message}."
    return [Violation(rule, period + 1, message, excess)]


def _worst_of_each(case: Case, excesses: Iterable[Excess]) -> list[Violation]:
    found = []
    for rule, wording, excess, noun, names in (each for each in excesses if each.amounts.size):
        # A NaN is the largest value to argmax, and fails the comparison.
        row, period = map(int, np.unravel_index(np.argmax(excess), excess.shape))
        if not (amount := excess[row, period].item()) <= CHECK:
            size = megawatts(amount) if isinstance(amount, float) else counted(amount, "period")
            size = f"{amount:.6g}" if rule == "constraint" else size
            when = case._clock.label(period + 1)
            message = f"Period {when}: {noun} {names[row]} {wording.format(size)}."
            found.append(Violation(rule, period + 1, message, float(amount)))
    return found
