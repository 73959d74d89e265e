"""The table of stores."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case.devices.table import ADDED_LATER, DeviceTable, Fault, crossed, name_column
from scuc_pyomo.case.records import MOST_POWER, Column, cost_column, power_column


def _energy(name: str, meaning: str, default: float | None = 0) -> Column:
    return Column(name, "number", "MWh", meaning, default, "", 0, MOST_POWER)


def _share(name: str, meaning: str, default: float) -> Column:
    return Column(name, "number", "", meaning, default, "", 0, 1)


@dataclass(frozen=True, eq=False, repr=False)
class Storage(DeviceTable):
    """Batteries, pumped hydro and reservoirs. The limits and the inflow are (store, period)."""

    bus: Ints
    charge_max: Floats
    discharge_max: Floats
    energy_max: Floats
    energy_min: Floats
    initial_energy: Floats
    final_energy: Floats
    cyclic: Bools
    charge_efficiency: Floats
    discharge_efficiency: Floats
    standing_loss: Floats
    inflow: Floats
    charge_cost: Floats
    discharge_cost: Floats
    fuel: tuple[str, ...]
    area: tuple[str, ...]
    simultaneous: Bools = ADDED_LATER

    _SERIES = ("charge_max", "discharge_max", "energy_max", "energy_min", "inflow")
    _COLUMNS = (
        name_column("store", "The store's name, which no unit may have."),
        name_column("bus", "Its bus. Required in a case with lines.", "the first bus"),
        power_column("charge_max", "The most that it takes from the grid.", least=0),
        power_column("discharge_max", "The most that it gives to the grid.", least=0),
        _energy("energy_max", "The most that it holds at the end of a period.", None),
        _energy("energy_min", "The least that it holds at the end of a period."),
        _energy("initial_energy", "What it holds before period 1."),
        _energy("final_energy", "The least that it holds at the end of the last period."),
        Column("cyclic", "flag", "", "1 if it starts with what it ends with.", 0),
        _share("charge_efficiency", "The share of a charge that is stored, above 0.", 1),
        _share("discharge_efficiency", "The share of what is drawn that is given, above 0.", 1),
        _share("standing_loss", "The share of its energy that it loses in an hour.", 0),
        power_column("inflow", "What it gains without the grid, and may spill.", 0, least=0),
        cost_column("charge_cost", "$/MWh", "Cost per unit taken from the grid."),
        cost_column("discharge_cost", "$/MWh", "Cost per unit given to the grid."),
        name_column("fuel", "A label for its energy in results.", "storage"),
        name_column("area", "A label for its place in results.", "none"),
        Column("simultaneous", "flag", "", "1 if it may charge and discharge in one period.", 0),
    )

    def _sliced(self, periods: slice) -> Self:
        part = super()._sliced(periods)
        return replace(part, final_energy=np.minimum(part.final_energy, part.energy_max[:, -1]))

    def _faults(self) -> Iterator[Fault]:
        yield crossed(self, "energy_min", "energy_max")
        for name in "charge_efficiency", "discharge_efficiency":
            yield name, getattr(self, name) == 0, lambda _: "it must be above 0 and at most 1"
        last, most = self.final_energy, self.energy_max[:, -1]
        yield "final_energy", last > most, lambda k: f"{last[k]:g} is above energy_max {most[k]:g}"
