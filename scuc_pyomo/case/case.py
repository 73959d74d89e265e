"""The case as users hold it: its data, with the ways to make one and to derive another."""

from __future__ import annotations

import builtins
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.case.column import LONG, MOST_POWER
from scuc_pyomo.case.commitments import as_numbers, as_outputs, period_span, positions
from scuc_pyomo.case.conditions import (
    checked_conditions,
    checked_linear_costs,
    scaled_demand,
    with_prices,
    with_values,
)
from scuc_pyomo.case.data import CaseData
from scuc_pyomo.case.devices import Constraints, ConstraintTerms, Storage
from scuc_pyomo.case.tables.assembly import case_from_frames
from scuc_pyomo.case.tables.writing import case_tables
from scuc_pyomo.errors import InputError
from scuc_pyomo.text import listing

_STATE = ("initial_status", "initial_power")


class Case(CaseData):
    """A unit commitment problem. Make one with `read_case` or `Case.from_tables`."""

    @classmethod
    def from_tables(cls, *, name: str = "case", **tables: Any) -> Case:
        """Check DataFrames named as the case tables are, and build their case."""
        return case_from_frames(cls, tables, str(name))

    def to_tables(self) -> dict[str, pd.DataFrame]:
        """Return copies of the tables that have rows. `from_tables` makes an equal case of them."""
        return case_tables(self)

    def replace(
        self,
        *,
        demand: Any = None,
        reserve: Any = None,
        p_min: Any = None,
        p_max: Any = None,
        cost_linear: Any = None,
        fuel_prices: Any = None,
        co2_price: float | None = None,
        demand_scale: Any = None,
    ) -> Case:
        """Return the case with copies of other values. It shares this case's factorised grid.

        Each is an array shaped as in the case, or a frame by name and period, in which units that
        are left out keep their values. A number, or a dict or an array with one for each unit,
        holds in every period; that array is refused if there are as many units as periods.
        Nothing else changes: a `p_max` of 0 needs a `p_min` of 0, and fixes no unit off.

        `fuel_prices` are given likewise, by fuel. `demand_scale` is a number, or one for each
        period, by which the demand of every bus is multiplied.
        """
        if demand_scale is not None:
            demand = scaled_demand(self, demand, demand_scale)
        new: Any = checked_conditions(
            self, demand=demand, reserve=reserve, p_min=p_min, p_max=p_max
        )
        if cost_linear is not None:
            new["cost_linear"] = checked_linear_costs(self, cost_linear)
        return with_prices(with_values(self, new), fuel_prices, co2_price)

    def slice(self, first: Any, last: Any) -> Case:
        """Return the case for the periods `first` to `last`, inclusive, renumbered from 1.

        Each is the number of a period or, in a case with `times`, the time at which it starts.

        The slice keeps this case's initial state even where it starts after period 1.
        `with_initial_state` gives it the state in which the periods before it ended. Each
        limit over the horizon holds for the slice as it stands, and so does each store's
        `final_energy`, as far as the store can then hold it.
        """
        part = self._periods(period_span(self, first, last))
        limits = part.constraints._on_calendar(part._clock, self.settings.period_hours)
        return replace(part, constraints=limits)

    def _periods(self, span: builtins.slice) -> Case:
        """As `slice`, but days and weeks stay where they were, even without dates."""
        sliced: Any = {name: table._sliced(span) for name, table in self._tables.items()}
        sliced["units"] = self.units._sliced(span)
        sliced |= {"demand": self.demand[:, span], "reserve": self.reserve[span]}
        return replace(self, _clock=self._clock.later(span.start), **sliced)

    def with_initial_state(self, state: pd.DataFrame) -> Case:
        """Return the case with another state before period 1, such as `Solution.final_state`.

        `state` has a row for every unit, indexed by name, and the columns `initial_status` and
        `initial_power` (NaN where unknown). It may have `initial_reserve`; absent or NaN is 0.
        Each store has a row too, with its `initial_energy`, and is then no longer cyclic.
        """
        if not isinstance(state, pd.DataFrame) or any(list(state).count(c) != 1 for c in _STATE):
            raise InputError(
                f"initial state: expected a DataFrame with the columns {listing(_STATE)}"
            )
        state = state.set_index("unit") if "unit" in state.columns else state
        is_store = state.index.astype(str).isin(self.storage.names)
        storage, state = self._storage_from(state[is_store]), state[~is_store]
        status = as_outputs(self, state["initial_status"].fillna(0), "initial_status")[0]
        unknown = as_outputs(self, state["initial_power"].isna(), "initial_power")[0] > 0
        power = as_outputs(self, state["initial_power"].fillna(0), "initial_power")[0]
        held = state.get("initial_reserve", pd.Series(0.0, state.index))
        if held.ndim > 1:
            raise InputError("initial state: the column initial_reserve is given twice")
        reserve = as_outputs(self, held.fillna(0), "initial_reserve")[0]

        status = np.where(self.units.committable, status.clip(-LONG, LONG), LONG)
        faults = {
            "initial_status must be a whole number other than 0": (status == 0) | (status % 1 != 0),
            f"initial_power must lie within {MOST_POWER:g} MW of 0": np.abs(power) > MOST_POWER,
            f"initial_reserve must lie from 0 to {MOST_POWER:g} MW": (
                (reserve < 0) | (reserve > MOST_POWER)
            ),
        }
        for rule, wrong in faults.items():
            if wrong.any():
                raise InputError(
                    f"initial state: {listing(np.array(self.unit_names)[wrong])}: {rule}"
                )
        units = replace(
            self.units,
            initial_status=status.astype(np.int64),
            initial_power=np.where(unknown, np.nan, power),
            initial_reserve=reserve,
        )
        return replace(self, units=units, storage=storage)

    def _storage_from(self, state: pd.DataFrame) -> Storage:
        if not (names := self.storage.names):
            return self.storage
        rows = positions(state.index, names, "initial state", "stores")
        if list(state).count("initial_energy") != 1 or (rows < 0).any():
            missing = [name for name, row in zip(names, rows, strict=True) if row < 0] or names
            raise InputError(f"initial state: initial_energy is missing for {listing(missing)}")
        energy = as_numbers(state["initial_energy"], "initial_energy")[rows].astype(float)
        if (wrong := ~((energy >= 0) & (energy <= MOST_POWER))).any():
            rule = f"initial_energy must lie from 0 to {MOST_POWER:g} MWh"
            raise InputError(f"initial state: {listing(np.array(names)[wrong])}: {rule}")
        return replace(self.storage, initial_energy=energy, cyclic=np.zeros(len(names), bool))

    def _with_constraints(self, constraints: Constraints, terms: ConstraintTerms) -> Case:
        return replace(
            self,
            constraints=self.constraints._joined(constraints),
            constraint_terms=self.constraint_terms._joined(terms),
        )

    def _on_one_bus(self, units: Iterable[int]) -> Case:
        """Keep some units, on one bus without demand, lines or other devices."""
        kept = self.units._rows(list(units))
        kept = replace(kept, bus=np.zeros_like(kept.bus))
        grid = self.lines._rows([]), self.bus_names[:1], np.zeros((1, self.periods))
        return Case(
            self.name,
            kept,
            *grid,
            self.reserve,
            self.settings,
            fuels=self.fuels,
            _clock=self._clock,
        )


def require_case(case: object) -> Case:
    if not isinstance(case, Case):
        raise InputError(f"expected a Case, as read_case returns, not {type(case).__name__}")
    return case
