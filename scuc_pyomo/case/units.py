"""The table of units."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import nan
from typing import Any, Self

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import column
from scuc_pyomo.case.column import LONG, MOST_HOURLY_COST, Column
from scuc_pyomo.case.devices import Fuels
from scuc_pyomo.case.records import DERIVED, ElementTable, Fault, crossed, positions_in

FREE = -1
"""The `status` of a unit that may be on or off."""
Points = tuple[tuple[float, float], ...]
CHANGING_POINTS = {
    name: f"{name}_by_period" for name in ("cost_curves", "startup_costs", "startup_heats")
}
"""The fields of points that may differ by period, each with the field that then holds them."""


class Units(ElementTable, label="unit", series=("status",)):
    """The units, with their profiles applied. An unlimited value is `inf`."""

    names: tuple[str, ...] = column.text("The unit's name.")
    bus: Ints = column.text("Its bus. Required in a case with lines.", "the first bus")
    p_min: Floats = column.by_period(
        column.power("Least output while on; negative only if not committable.", 0)
    )
    p_max: Floats = column.by_period(column.power("Greatest output."))
    committable: Bools = column.flag("0 for a unit that is always on, such as wind.", 1)
    must_run: Bools = column.flag("1 fixes the unit on in every period.")
    reserve_max: Floats = column.by_period(column.limit("MW", "The most reserve it can hold."))
    ramp_up: Floats = column.by_period(
        column.limit("MW/period", "Greatest rise from the period before, if on.")
    )
    ramp_down: Floats = column.by_period(
        column.limit("MW/period", "Greatest fall from the period before, if on.")
    )
    startup_limit: Floats = column.by_period(
        column.limit("MW", "Cap on output plus reserve in a run's first period.")
    )
    shutdown_limit: Floats = column.by_period(
        column.limit("MW", "Cap on output plus reserve in a run's last period.")
    )
    min_up: Ints = column.duration("Shortest run.")
    min_down: Ints = column.duration("Shortest time off.")
    initial_status: Ints = Column(  # type: ignore[assignment]
        "",
        "whole",
        "periods",
        "Time on (+) or off (-) before period 1; never 0. `on` and `off` mean for long.",
        default=-LONG,
        default_text="off for long",
    )
    initial_power: Floats = column.power("Output before period 1, if it was on.", nan, "unknown")
    cost_no_load: Floats = column.by_period(column.cost("$/h", "Cost of being on."))
    cost_linear: Floats = column.by_period(column.cost("$/MWh", "Cost per unit of output."))
    cost_quadratic: Floats = column.by_period(
        column.number("$/MW²h", "Cost of output squared.", 0, (0, 1e12))
    )
    shutdown_cost: Floats = column.by_period(
        column.cost("$", "Cost of a stop, by its first period off.")
    )
    fuel: tuple[str, ...] = column.text("A label; one of `fuels` if the unit burns any.", "none")
    area: tuple[str, ...] = column.text("A label.", "none")
    initial_reserve: Floats = column.amount("MW", "Reserve held before period 1, if it was on.")
    initial_shutdown_limit: Floats = column.limit(
        "MW", "The `shutdown_limit` before period 1.", nan, "that of period 1"
    )
    heat_rate: Floats = column.number("MMBtu/MWh", "Fuel burnt per unit of output.", 0, (0, 1000))
    no_load_heat: Floats = column.heat("MMBtu/h", "Fuel burnt by being on.")
    startup_heat: Floats = column.heat("MMBtu", "Fuel burnt by any start.")
    co2: Floats = column.number("t/MMBtu", "What its fuel emits.", nan, (-1, 1), "the fuel's")
    forced_outage_rate: Floats = column.share("The share of the time that it is broken down.", 0)
    repair_hours: Floats = column.number("h", "Mean time to repair.", nan, (0, 1e6), "unknown")
    fast_start: Bools = column.flag("1 if it can be started in real time.")
    status: Ints = DERIVED
    """1 fixed on, 0 fixed off, -1 free; must_run and outages are applied."""
    cost_curves: tuple[Points, ...] = DERIVED
    """Each unit's (power, hourly cost) points by rising power, extended by their end slopes.
    A unit with points has a zero polynomial; one point is a constant cost."""
    startup_costs: tuple[Points, ...] = DERIVED
    """Each unit's (periods off, cost) tiers by rising time off. Costs never fall."""
    heat_curves: tuple[Points, ...] = DERIVED
    """As `cost_curves`, in MMBtu/h. A unit with points has no `heat_rate` or `no_load_heat`."""
    startup_heats: tuple[Points, ...] = DERIVED
    """As `startup_costs`, in MMBtu; empty if no tier has any."""
    cost_curves_by_period: tuple[tuple[Points, ...], ...] = DERIVED
    """For a unit whose points change, those of every period, and `cost_curves` then has none."""
    startup_costs_by_period: tuple[tuple[Points, ...], ...] = DERIVED
    startup_heats_by_period: tuple[tuple[Points, ...], ...] = DERIVED

    def _points(self, name: str) -> list[tuple[Points, ...]]:
        """Return each unit's points once if they never change, and otherwise for every period."""
        steady = getattr(self, name)
        changing = getattr(self, CHANGING_POINTS.get(name, ""), [()] * len(steady))
        return [own or (points,) for points, own in zip(steady, changing, strict=True)]

    def _with_points(self, **by_name: Sequence[Sequence[Points]]) -> Self:
        """Take each unit's points as `_points` gives them."""
        fields: dict[str, Any] = {}
        for name, by_unit in by_name.items():
            changes = [len(set(own)) > 1 for own in by_unit]
            pairs = list(zip(by_unit, changes, strict=True))
            fields[name] = tuple(() if differ else own[0] for own, differ in pairs)
            fields[CHANGING_POINTS[name]] = tuple(tuple(own) * differ for own, differ in pairs)
        return replace(self, **fields)

    def _with_points_of(self, periods: Sequence[int]) -> Self:
        """Keep the points of some periods."""
        changing = [name for name, field in CHANGING_POINTS.items() if any(getattr(self, field))]
        picked = {
            name: [[own[t] for t in periods] if own[1:] else own for own in self._points(name)]
            for name in changing
        }
        return self._with_points(**picked) if picked else self

    def _co2_rates(self, fuels: Fuels) -> Floats:
        of_fuel = np.append(fuels.co2, 0.0)[positions_in(fuels.names, self.fuel)]
        return np.where(np.isnan(self.co2), of_fuel, self.co2)

    @property
    def _has_curve(self) -> Bools:
        """Mark the (unit, period) entries that have a cost curve."""
        has_curve = np.zeros(self.status.shape, dtype=bool)
        for row, curves in zip(has_curve, self._points("cost_curves"), strict=True):
            row[:] = [len(curve) > 0 for curve in curves]
        return has_curve

    @property
    def _has_bent_heat(self) -> Bools:
        """Mark the units whose heat is not linear in their output, status and starts."""
        curved = np.array([len(curve) > 2 for curve in self.heat_curves], dtype=bool)
        tiered = [
            any(tiers and tiers[0][1] < tiers[-1][1] for tiers in own)
            for own in self._points("startup_heats")
        ]
        return curved | np.array(tiered, dtype=bool)

    @property
    def _burns(self) -> Bools:
        burns = (self.heat_rate > 0) | (self.no_load_heat > 0) | (self.startup_heat > 0)
        for points in self.heat_curves, self.startup_heats, self.startup_heats_by_period:
            if any(points):
                burns |= np.array([len(own) > 0 for own in points], dtype=bool)
        return burns

    @property
    def _first_stop_limit(self) -> Floats:
        """The cap on the initial output plus reserve of a unit that stops in period 1."""
        stated = self.initial_shutdown_limit
        return np.where(np.isnan(stated), self.shutdown_limit[:, 0], stated)

    def _sliced(self, periods: slice) -> Self:
        part = super()._sliced(periods)._with_points_of(range(self.status.shape[1])[periods])
        if not periods.start:
            return part
        before = self.shutdown_limit[:, periods.start - 1]
        differing = np.where(before == part.shutdown_limit[:, 0], np.nan, before)
        return replace(part, initial_shutdown_limit=differing)

    def _completed(self) -> Self:
        """A p_max of 0 below p_min takes a unit out."""
        is_out = (self.p_max == 0) & (self.p_min > 0) & (self.status == FREE)
        status = np.where(is_out, 0, self.status)
        # Limits do not matter while a unit is off, but the solvers rely on their order.
        idle = (status == 0) & (self.p_min > self.p_max) & (self.p_max >= 0)
        return replace(
            self,
            status=status,
            p_min=np.where(idle, self.p_max, self.p_min),
            min_up=self.min_up.clip(1),
            min_down=self.min_down.clip(1),
        )

    def _faults(self) -> Iterator[Fault]:
        blamed, is_crossed, crossing = crossed(self, "p_min", "p_max")
        fixed_on = ", and the unit is fixed on"
        yield (
            blamed,
            is_crossed,
            lambda at: crossing(at) + (fixed_on if self.p_max[at] == 0 else ""),
        )
        negative = "{:g} is negative, which needs a unit that is not committable"
        takes = self.committable[:, None] & (self.p_min < 0)
        yield "p_min", takes, lambda at: negative.format(self.p_min[at])
        always_on = "{} is must-run or not committable, so it cannot be fixed off"
        is_off = (self.must_run | ~self.committable)[:, None] & (self.status == 0)
        yield "status", is_off, lambda at: always_on.format(self.names[at[0]])
        neither = "0 is neither on nor off; give the periods on (+) or off (-) before period 1"
        yield "initial_status", self.initial_status == 0, lambda _: neither
        too_dear = f"the cost at p_max is above {MOST_HOURLY_COST:g}, too large to solve"
        square = self.cost_quadratic * self.p_max**2
        yield ("cost_quadratic", "p_max"), square > MOST_HOURLY_COST, lambda _: too_dear
        burns = "a unit that can take power cannot have a heat rate"
        yield "heat_rate", (self.heat_rate > 0) & (self.p_min < 0).any(axis=1), lambda _: burns
