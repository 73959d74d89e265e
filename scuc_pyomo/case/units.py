"""The table of units."""

from collections.abc import Iterator
from dataclasses import replace
from math import nan
from typing import Self

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import column
from scuc_pyomo.case.column import LONG, MOST_HOURLY_COST, Column
from scuc_pyomo.case.records import DERIVED, ElementTable, Fault, crossed

FREE = -1
"""The `status` of a unit that may be on or off."""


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
    cost_no_load: Floats = column.cost("$/h", "Cost of being on.")
    cost_linear: Floats = column.by_period(column.cost("$/MWh", "Cost per unit of output."))
    cost_quadratic: Floats = column.number("$/MW²h", "Cost of output squared.", 0, (0, 1e12))
    shutdown_cost: Floats = column.cost("$", "Cost of a stop.")
    fuel: tuple[str, ...] = column.text("A label.", "none")
    area: tuple[str, ...] = column.text("A label.", "none")
    initial_reserve: Floats = column.amount("MW", "Reserve held before period 1, if it was on.")
    initial_shutdown_limit: Floats = column.limit(
        "MW", "The `shutdown_limit` before period 1.", nan, "that of period 1"
    )
    status: Ints = DERIVED
    """1 fixed on, 0 fixed off, -1 free; must_run and outages are applied."""
    cost_curves: tuple[tuple[tuple[float, float], ...], ...] = DERIVED
    """Each unit's (power, hourly cost) points by rising power, extended by their end slopes.
    A unit with points has a zero polynomial; one point is a constant cost."""
    startup_costs: tuple[tuple[tuple[int, float], ...], ...] = DERIVED
    """Each unit's (periods off, cost) tiers by rising time off. Costs never fall."""

    @property
    def _first_stop_limit(self) -> Floats:
        """The cap on the initial output plus reserve of a unit that stops in period 1."""
        stated = self.initial_shutdown_limit
        return np.where(np.isnan(stated), self.shutdown_limit[:, 0], stated)

    def _sliced(self, periods: slice) -> Self:
        part = super()._sliced(periods)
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
        square = self.cost_quadratic[:, None] * self.p_max**2
        yield ("cost_quadratic", "p_max"), square > MOST_HOURLY_COST, lambda _: too_dear
