"""The figures and the tables of a solution."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.column import LONG
from scuc_pyomo.case.commitments import period_frame, period_index
from scuc_pyomo.case.data import original_of, outage_names, twin_of
from scuc_pyomo.case.devices import PLAIN
from scuc_pyomo.errors import InputWarning
from scuc_pyomo.model.families import device_frame, with_device_outputs
from scuc_pyomo.prefilter.proofs import Multipliers, Reason
from scuc_pyomo.results import market
from scuc_pyomo.results.checker import Operation, unit_costs, without_noise
from scuc_pyomo.results.duals import Duals
from scuc_pyomo.results.energy import costs_by_kind, curtailment, energy_by
from scuc_pyomo.results.notes import notes_on, notes_on_input, violation_list
from scuc_pyomo.results.progress import Progress, relative_gap
from scuc_pyomo.text import printable
from scuc_pyomo.tolerances import FEASIBILITY

Status = Literal["optimal", "feasible", "infeasible", "unknown"]


class _KeptCase:
    """A solution holds its case's twin, so that it keeps no solver alive."""

    def __get__(self, solution: object, _: type) -> Case:
        if solution is None:
            raise AttributeError("the field has no default")
        return original_of(vars(solution)["case"])

    def __set__(self, solution: object, case: Case) -> None:
        vars(solution)["case"] = twin_of(case)


@with_device_outputs
@dataclass(frozen=True, eq=False, repr=False)
class SolutionTables:
    """All that a `Solution` holds."""

    case: _KeptCase = _KeptCase()
    status: Status  # type: ignore[misc]
    """"optimal" (within the gap asked for), "feasible", "infeasible" or "unknown"."""
    bound: float | None = None
    """A proved lower bound on the cost."""
    seconds: float = 0.0
    reasons: tuple[Reason, ...] = ()
    """Why there is no schedule."""
    multipliers: Mapping[int, Multipliers] | None = None
    """The final Lagrangian multipliers, by period."""
    fewest_changes: bool = False
    """Whether a repair is proved to have changed the fewest statuses, or the least weight."""
    _operation: Operation | None = None
    _duals: Duals | None = None
    _history: tuple[Progress, ...] = ()
    _candidate: Bools | None = None
    _weighted: bool = False
    _notes: tuple[str, ...] = ()
    _completed: SolutionTables | None = None
    _guide: Floats | None = None
    """A simulation's `guide_levels` and `water_values`, as (2, store, period)."""
    _day_ahead: SolutionTables | None = None
    _expected_cost: float | None = None

    @property
    def feasible(self) -> bool:
        """Whether this holds a schedule that passed the check of every constraint."""
        return self._operation is not None

    @property
    def cost(self) -> float | None:
        """The true cost, with quadratic terms and penalties; with scenarios, its expected value."""
        if self._expected_cost is not None:
            return self._expected_cost
        return None if self._operation is None else self._operation.cost

    @property
    def gap(self) -> float | None:
        """(cost - bound) / |cost|"""
        return relative_gap(self.cost, self.bound)

    @property
    def commitment(self) -> pd.DataFrame | None:
        """By unit and period, like the tables below unless they say otherwise."""
        return self._frame("on", self.case.unit_names, "unit")

    @property
    def dispatch(self) -> pd.DataFrame | None:
        """MW of output."""
        return self._frame("power", self.case.unit_names, "unit")

    @property
    def reserve(self) -> pd.DataFrame | None:
        """MW: all that each unit can hold at its output, so the sum may pass the requirement."""
        return self._frame("reserve", self.case.unit_names, "unit")

    @property
    def flows(self) -> pd.DataFrame | None:
        """MW in the intact grid, positive from `from_bus` to `to_bus`."""
        return self._frame("flows", self.case.line_names, "line")

    @property
    def unserved(self) -> pd.DataFrame | None:
        """MW by bus. Like `surplus` and the other penalties, it is 0 unless it has a price."""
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
        return _period_series(self._operation.reserve_shortfall, "reserve_shortfall")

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
        return _period_series(self._duals.reserve_prices, "reserve_price")

    @property
    def product_prices(self) -> pd.DataFrame | None:
        """What one MW of each product earns for an hour, from all requirements that it meets."""
        if self._duals is None:
            return None
        return period_frame(self._duals.product_prices, self.case.reserve_products.names, "product")

    @property
    def product_shortfall(self) -> pd.DataFrame | None:
        return self._frame("product_shortfall", self.case.reserve_products.names, "product")

    @property
    def reserve_balance(self) -> pd.DataFrame | None:
        """By product and period, in MW: requirement, award, provided and shortfall.

        What is provided also counts the awards of the products that count toward it.
        """
        return None if self._operation is None else market.reserve_balance(self._operation)

    @property
    def constraint_values(self) -> pd.DataFrame | None:
        """Each constraint's sum. Over a longer span, each period has its part of the sum."""
        return self._frame("constraint_values", self.case.constraints.names, "constraint")

    @property
    def constraint_excess(self) -> pd.DataFrame | None:
        """It stands in the last period of each sum."""
        return self._frame("constraint_excess", self.case.constraints.names, "constraint")

    @property
    def constraint_prices(self) -> pd.DataFrame | None:
        """What raising the limit that binds by 1 saves: above 0 at `max`, and below 0 at `min`."""
        if self._duals is None:
            return None
        return period_frame(
            self._duals.constraint_prices, self.case.constraints.names, "constraint"
        )

    @property
    def storage_spill(self) -> pd.DataFrame | None:
        """MW of each store's inflow that is neither kept nor used."""
        if self._operation is None:
            return None
        spill = without_noise(self._operation.by_device.spill)
        return period_frame(spill, self.case.storage.names, "store")

    @property
    def guide_levels(self) -> pd.DataFrame | None:
        """The MWh in each store at the end of each period, as a simulation's guide planned them."""
        return self._guide_table(0)

    @property
    def water_values(self) -> pd.DataFrame | None:
        """What one more MWh left in each store at the end of each period is worth to that guide."""
        return self._guide_table(1)

    def _guide_table(self, which: int) -> pd.DataFrame | None:
        if self._guide is None:
            return None
        return period_frame(self._guide[which], self.case.storage.names, "store")

    @property
    def energy_by_fuel(self) -> pd.DataFrame | None:
        """MWh supplied, by fuel. A store counts what it gives less what it takes."""
        return None if self._operation is None else energy_by(self._operation, "fuel")

    @property
    def energy_by_area(self) -> pd.DataFrame | None:
        return None if self._operation is None else energy_by(self._operation, "area")

    @property
    def heat(self) -> pd.DataFrame | None:
        """MMBtu of fuel that each unit burns in each period, with that of a start."""
        return self._frame("heat", self.case.unit_names, "unit")

    @property
    def emissions(self) -> pd.DataFrame | None:
        """Tonnes of CO2, by unit."""
        return self._frame("emissions", self.case.unit_names, "unit")

    @property
    def unit_costs(self) -> pd.DataFrame | None:
        """What each unit costs to run, start and stop, with its fuel and CO2."""
        if self._operation is None:
            return None
        return period_frame(sum(unit_costs(self._operation).values()), self.case.unit_names)

    @property
    def curtailment(self) -> pd.DataFrame | None:
        """MW of renewable output left unused, by unit."""
        if self._operation is None:
            return None
        return period_frame(curtailment(self._operation), self.case.unit_names)

    @property
    def energy_prices(self) -> pd.DataFrame | None:
        """The part of `prices` that an island shares: their mean, weighted by demand."""
        if self._duals is None:
            return None
        shared = market.energy_prices(self.case, self._duals.prices)
        return period_frame(shared, self.case.bus_names, "bus")

    @property
    def area_prices(self) -> pd.DataFrame | None:
        """The mean of `prices` at the buses of each area's units and stores, weighted by demand."""
        return None if self._duals is None else market.area_prices(self.case, self._duals.prices)

    @property
    def congestion_prices(self) -> pd.DataFrame | None:
        """`prices` less `energy_prices`."""
        if (shared := self.energy_prices) is None:
            return None
        return (self.prices - shared).round(9) + 0.0

    @property
    def load_payments(self) -> pd.DataFrame | None:
        """What each bus pays for the energy served or spilt there, flexible load included."""
        if self._operation is None or self._duals is None:
            return None
        paid = self._books.total(market.load_payments)
        return period_frame(paid, self.case.bus_names, "bus")

    @property
    def congestion_rent(self) -> pd.Series | None:
        """What lines and links earn from the difference of the prices at their ends."""
        if self._operation is None or self._duals is None:
            return None
        return _period_series(self._books.total(market.congestion_rent), "congestion_rent")

    @property
    def settlement(self) -> pd.DataFrame | None:
        """By unit and store, in all: energy_revenue, reserve_revenue, cost, make_whole.

        A case with flexible load also has load_payment and bid_value. One with fuels also has
        emissions, in tonnes, and co2_cost, which is a part of cost. With a `day_ahead`, the
        revenues are those of both settlements, and day_ahead_revenue is the plan's part of them.
        """
        if self._operation is None or self._duals is None:
            return None
        return market.settlement(self._books)

    @property
    def _books(self) -> market.Books:
        assert self._operation is not None and self._duals is not None
        plan = self._day_ahead
        is_priced = plan is not None and plan._duals is not None
        return market.Books(
            self._operation, self._duals, plan._books if plan and is_priced else None
        )

    @property
    def violations(self) -> pd.DataFrame | None:
        """The limits passed at their price: period, rule, element, contingency and amount."""
        return None if self._operation is None else violation_list(self._operation)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was ignored, skipped or doubted on the way."""
        return (*notes_on_input(self.case), *self._notes, *notes_on(self._operation))

    @property
    def binding(self) -> pd.DataFrame | None:
        """The lines at or over a limit: period, line, outage, flow, limit and shadow_price.

        It has every row with a price, and otherwise only a line's worst outage.
        """
        return None if self._operation is None else _binding(self._operation, self._duals)

    @property
    def costs(self) -> pd.DataFrame | None:
        """The cost by kind and period. It sums to `cost`, or with scenarios to the mean's.

        The kinds are running, startup, shutdown, unserved, surplus, reserve_shortfall, overload
        and, if the case has them, storage, links, awards, product_shortfall, constraint_excess
        and bids.
        """
        if self._operation is None:
            return None
        costs = costs_by_kind(self._operation)
        return period_frame(np.array(list(costs.values())), costs, "kind")

    @property
    def changes(self) -> pd.DataFrame | None:
        """What a repair switched: unit, period and the new status, `on`."""
        if self._operation is None or self._candidate is None:
            return None
        return _changes(self._operation, self._candidate)

    @property
    def history(self) -> pd.DataFrame:
        """The solver's steps: stage, seconds, cost, bound and gap."""
        return _history(self._history)

    @property
    def final_state(self) -> pd.DataFrame | None:
        """What units and stores hand to the next horizon, as `Case.with_initial_state` takes it."""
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
        return state_after(self._operation, at)

    def _frame(self, array: str, names: tuple[str, ...], axis: str) -> pd.DataFrame | None:
        if self._operation is None:
            return None
        return period_frame(getattr(self._operation, array), names, axis)

    def _device_output(self, output: str) -> pd.DataFrame | None:
        if self._operation is None:
            return None
        return device_frame(self.case, output, self._operation.devices, self.case.periods)


def _period_series(values: Floats, name: str) -> pd.Series:
    periods = pd.RangeIndex(1, len(values) + 1, name="period")
    return pd.Series(values, index=periods, name=name, copy=True)


def _binding(operation: Operation, duals: Duals | None) -> pd.DataFrame:
    """List the priced rows, and each line's intact and worst outage row if at its limit."""
    keys = ["period", "line", "outage"]
    rows = pd.DataFrame(operation.tight_lines._asdict()).assign(shadow_price=np.nan)
    if duals is not None:
        priced = pd.DataFrame({column: getattr(duals, column) for column in rows})
        rows = pd.concat([priced, rows.assign(shadow_price=0.0)]).drop_duplicates(keys)
    rows = rows[[*keys, "flow", "limit", "shadow_price"]].sort_values(keys, ignore_index=True)
    line, outage = rows["line"].to_numpy(), rows["outage"].to_numpy()
    names = np.array(outage_names(operation.case), dtype=object)
    lost = pd.Series(np.where(outage < 0, None, names[outage]), dtype=object)  # type: ignore[call-overload]
    return rows.assign(period=rows["period"] + 1, line=names[line], outage=lost)


def _changes(operation: Operation, candidate: Bools) -> pd.DataFrame:
    unit, period = np.nonzero(operation.on != candidate)
    names = np.array(operation.case.unit_names, dtype=object)
    return pd.DataFrame(
        {"unit": names[unit], "period": period + 1, "on": operation.on[unit, period]}
    )


def _history(steps: tuple[Progress, ...]) -> pd.DataFrame:
    kinds: Any = {"stage": str} | dict.fromkeys(["seconds", "cost", "bound", "gap"], float)
    frame = pd.DataFrame([asdict(step) | {"gap": step.gap} for step in steps], columns=list(kinds))
    return frame.astype(kinds).set_axis(pd.RangeIndex(1, len(steps) + 1, name="step"))


def state_after(operation: Operation, period: int) -> pd.DataFrame:
    case, on = operation.case, operation.on
    before, lasted = operation.history
    held = np.minimum(np.where(before != on, 1, lasted + 1)[:, period], LONG)
    state = {
        "initial_status": np.where(on[:, period], held, -held),
        "initial_power": np.where(on[:, period], operation.power[:, period], 0.0),
    }
    if (reserve := _reserve_that_bars_a_stop(operation, period, held)).any():
        state["initial_reserve"] = reserve
    frame = pd.DataFrame(state, index=pd.Index(case.unit_names, name="unit"))
    if not case.storage.names:
        return frame
    energy = {"initial_energy": operation.by_device.energy[:, period].clip(0)}
    return pd.concat([frame, pd.DataFrame(energy, index=pd.Index(case.storage.names, name="unit"))])


def _reserve_that_bars_a_stop(operation: Operation, period: int, held: Ints) -> Floats:
    """Return the reserve of the fewest units that must stay on for the requirement to hold.

    A stop caps the period before it at `shutdown_limit`, reserve included. Only the system's own
    requirement can spare some: an award, or reserve that other rules count on, is always kept.
    """
    case, awarded = operation.case, operation.by_device.held(True)[:, period]
    units, reserve = case.units, operation.reserve[:, period] + awarded
    if_stopping = units.shutdown_limit[:, period] - operation.power[:, period]
    stays_on = ~units.committable | units.must_run | (held < units.min_up)
    stays_on |= if_stopping < -FEASIBILITY
    at_stake = np.where(stays_on, 0.0, np.maximum(reserve - if_stopping.clip(0), 0.0))
    spare = max(operation.by_device.provided(PLAIN)[period] - case.reserve[period], 0.0)
    if awarded.any() or case._counts_on_reserve:
        spare = 0.0
    order = np.argsort(at_stake, kind="stable")
    needed = np.zeros(len(order), dtype=bool)
    needed[order] = at_stake[order].cumsum() > spare + FEASIBILITY / 2
    return reserve * needed
