"""A random case in the making, and the one way to run it that its limits are fitted round."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.errors import InputWarning

Row = dict[str, Any]


def stream(key: list[int], feature: str = "") -> np.random.Generator:
    """Return a feature's own random numbers, so that drawing it changes no other draw.

    The features of the first release share the stream without a name, which is frozen.
    """
    return np.random.default_rng([*key, *feature.encode()])


def quiet_case(tables: dict[str, Any], name: str = "case") -> Case:
    """Odd data is what these cases are for, so it earns no warning."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return Case.from_tables(name=name, **tables)


@dataclass
class Plant:
    """The arrays are by element and period. Whatever moves an injection moves `demand` with it."""

    tables: dict[str, Any]
    settings: dict[str, Any]
    bus_names: list[str]
    unit_bus: Ints
    on: Bools
    power: Floats
    demand: Floats
    rows: dict[str, list[Row]] = field(default_factory=dict)
    """The tables that are still growing."""
    sent: dict[str, Floats] = field(default_factory=dict)
    """By link."""
    stores: dict[str, Floats] = field(default_factory=dict)
    """By store: its charge, discharge and energy."""
    fed: list[tuple[int, Floats]] = field(default_factory=list)
    """A bus, and what a store or a link gives it."""

    @property
    def periods(self) -> int:
        return self.on.shape[1]

    def add(self, table: str, **row: Any) -> None:
        self.rows.setdefault(table, []).append(row)

    def feed(self, bus: int, amounts: Floats) -> None:
        self.demand[bus] += amounts
        self.fed.append((bus, amounts))

    def injections(self) -> Floats:
        injections = -self.demand
        for bus, amounts in (*zip(self.unit_bus, self.power, strict=True), *self.fed):
            injections[bus] += amounts
        return injections

    def lower_output(self, unit: int, power: Floats) -> None:
        """Let a unit give less than was planted. Its ramps would no longer fit, so they go."""
        self.demand[self.unit_bus[unit]] += power - self.power[unit]
        self.power[unit] = power
        self.set_unit(unit, ramp_up=np.nan, ramp_down=np.nan)

    def set_unit(self, unit: int, **values: Any) -> None:
        units = self.tables["units"]
        for column, value in values.items():
            units[column] = np.where(units.index == unit, value, units.get(column, np.nan))

    def profile(self, column: str) -> Floats:
        """Return a copy of a column of `profiles`, which has every unit and period."""
        table = self.tables["profiles"]
        values = table[column] if column in table else np.full(len(table), np.nan)
        return np.array(values, dtype=float).reshape(self.on.shape)

    def set_profile(self, column: str, values: Floats) -> None:
        self.tables["profiles"][column] = values.ravel()

    def case(self, name: str = "case", extra_demand: Any = 0.0) -> Case:
        demand = pd.DataFrame((self.demand + extra_demand).T, columns=self.bus_names)
        demand.insert(0, "period", np.arange(1, self.periods + 1))
        settings = pd.DataFrame(self.settings.items(), columns=["setting", "value"])
        grown = {table: pd.DataFrame(rows) for table, rows in self.rows.items()}
        return quiet_case(self.tables | grown | {"demand": demand, "settings": settings}, name)


def stretch(rng: np.random.Generator, periods: int) -> slice:
    first = int(rng.integers(periods))
    return slice(first, first + 1 + int(rng.integers(min(3, periods - first))))


def some_periods(rng: np.random.Generator, periods: int) -> list[int]:
    """Draw about two periods in three, and at least one."""
    chosen = rng.random(periods) < 0.6
    chosen[rng.integers(periods)] = True
    return np.flatnonzero(chosen).tolist()
