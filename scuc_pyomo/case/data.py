"""A case as read-only arrays. Axes run (unit, period), (bus, period) or (line,), from 0."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import InitVar, dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case.clock import Clock
from scuc_pyomo.case.devices import DEVICE_TABLES, PLAIN, Devices, Lines
from scuc_pyomo.case.records import ElementTable, among, positions_in
from scuc_pyomo.case.units import Units


@dataclass(frozen=True)
class Settings:
    """What holds for the whole case. A price of `inf` makes its constraint hard."""

    period_hours: float = 1.0
    base_mva: float = 100.0
    reserve_within_ramp: bool = False
    unserved_price: float = np.inf
    surplus_price: float = np.inf
    reserve_shortfall_price: float = np.inf
    overload_price: float = np.inf
    cost_weight: float = 1.0
    time_zone: str = field(default="", compare=False)
    """The IANA name of the zone of `Case.times`, or "". Equality ignores it, as it does those."""
    co2_price: float = 0.0
    currency: str = field(default="", compare=False)
    """A label for results. Equality ignores it."""

    @property
    def cost_hours(self) -> float:
        """The hours for which a period's running costs and prices are paid."""
        return self.period_hours * self.cost_weight


class _SharedGrid(NamedTuple):
    """What was built from a grid, for all the cases that are derived from one and keep its grid."""

    key: tuple[Any, ...]
    built: dict[Any, Any]


@dataclass(frozen=True, eq=False, repr=False)
class CaseData(Devices):
    """All that a `Case` holds."""

    name: str = field(compare=False)
    """A label for messages and reports. Equality ignores it."""
    units: Units
    """Like every table of elements, it has `names` and an array or a tuple for each other column.

    A column that a profile table has is (row, period), but for the lines. Buses are positions in
    `bus_names`. An unlimited value, or the price of a hard limit, is `inf`.
    """
    lines: Lines
    bus_names: tuple[str, ...]
    """In file order, like the other names. All arrays follow it."""
    demand: Floats
    """(bus, period). Without lines or links, all buses form one island."""
    reserve: Floats
    """(period,)"""
    settings: Settings
    _clock: Clock = field(default=Clock(), kw_only=True, compare=False)
    _notes: tuple[str, ...] = field(default=(), kw_only=True, compare=False)
    """What was dropped or doubted while it was read."""
    _grid: InitVar[_SharedGrid | None] = field(default=None, kw_only=True)
    """Not a field, so `dataclasses.replace` hands it on, while pickles and equality ignore it."""

    def __post_init__(self, grid: _SharedGrid | None) -> None:  # type: ignore[override]
        super().__post_init__()
        lines = self.lines
        arrays = lines.from_bus, lines.to_bus, lines.reactance, lines.phase_shift, lines.outage
        labels = lines.names, self.bus_names, bool(self.links.names), self.settings.base_mva
        key = *labels, *(array.tobytes() for array in arrays)
        vars(self)["_grid"] = grid if grid and grid.key == key else _SharedGrid(key, {})

    @property
    def unit_names(self) -> tuple[str, ...]:
        return self.units.names

    @property
    def line_names(self) -> tuple[str, ...]:
        return self.lines.names

    @property
    def periods(self) -> int:
        """The number of periods."""
        return len(self.reserve)

    @property
    def times(self) -> pd.DatetimeIndex | None:
        """Each period's start, or None in a case without dates. Equality ignores it."""
        return self._clock.times(self.periods)

    @property
    def _tables(self) -> dict[str, ElementTable]:
        """The device tables that have rows."""
        return {name: table for name in DEVICE_TABLES if (table := getattr(self, name)).names}

    @property
    def _devices(self) -> dict[str, ElementTable]:
        """Those that make it more than units on one grid.

        Units' outages do not, nor the tables that only bear on costs.
        """
        tables = {
            name: t for name, t in self._tables.items() if name not in ("fuels", "bus_limits")
        }
        if "line" not in self.planned_outages.kind:
            tables.pop("planned_outages", None)
        return tables

    @property
    def _counts_on_reserve(self) -> bool:
        """Whether the units' `reserve` serves anything beside its own requirement."""
        is_summed = "reserve" in self.constraint_terms.quantity
        return (
            is_summed
            or any(self.contingencies.unit)
            or bool(self.reserve_products._chain(PLAIN)[1:])
        )

    def __repr__(self) -> str:
        return (
            f"<Case {self.name!r}: {len(self.unit_names)} units, {len(self.bus_names)} buses, "
            f"{len(self.line_names)} lines, {self.periods} periods>"
        )


_Case = TypeVar("_Case", bound=CaseData)
_Value = TypeVar("_Value")


class _Owner:
    """Holds a case's twin, and frees what was built on it the moment that the case is gone.

    Much of that refers back to its case. Built on the case itself, it would wait for a full `gc`,
    which knows nothing of the memory that HiGHS holds.
    """

    def __init__(self, case: CaseData) -> None:
        self.twin = object.__new__(type(case))
        vars(self.twin).update(vars(case), _original=weakref.ref(case), _derived={})

    def __del__(self) -> None:
        self.twin.__dict__["_derived"] = {}  # This may run when the module's names are gone.


def twin_of(case: _Case) -> _Case:
    """Return the case as a result keeps it: the same arrays, with no hold on what is derived."""
    attributes = vars(case)
    if "_original" in attributes:
        return case
    return (attributes.get("_owner") or attributes.setdefault("_owner", _Owner(case))).twin


def original_of(case: _Case) -> _Case:
    """Return the case that a twin stands for, or the twin once that is gone."""
    original = vars(case).get("_original")
    return (original and original()) or case


def derived(case: _Case, build: Callable[[_Case], _Value]) -> _Value:
    """Return `build(case)`, built once. Copies and pickles of the case do not carry it."""
    twin = twin_of(case)
    store = vars(twin)["_derived"]
    if build not in store:
        store[build] = build(twin)
    return store[build]


def forget_derived(case: CaseData) -> None:
    vars(twin_of(case))["_derived"] = {}


@contextmanager
def solving(case: CaseData) -> Iterator[None]:
    """Free the solvers of a case that was solved just once, when the next of its grid is done.

    So a list of scenarios stays light, and a case that is solved again and again stays warm.
    """
    twin = twin_of(case)
    vars(twin)["_is_reused"] = "_is_reused" in vars(twin)
    yield
    latest = derived_from_grid(case, _latest_solved)
    earlier, latest["case"] = latest.get("case"), twin
    if earlier is not None and earlier is not twin and not vars(earlier)["_is_reused"]:
        forget_derived(earlier)


def _latest_solved(_: CaseData) -> weakref.WeakValueDictionary[str, CaseData]:
    return weakref.WeakValueDictionary()


def derived_from_grid(case: _Case, build: Callable[[_Case], _Value]) -> _Value:
    """As `derived`, but shared by the cases made from one another that have the same grid.

    The value may not hold the case, nor depend on its units, demand, line limits or prices.
    """
    store = vars(case)["_grid"].built
    if build not in store:
        store[build] = build(case)
    return store[build]


def elements_of(case: CaseData, kind: str) -> tuple[str, ...]:
    """Name each "unit", "line", "link" or "store". A "provider" is a unit or a store."""
    if kind == "provider":
        return case.unit_names + case.storage.names
    return getattr(case, "storage" if kind == "store" else f"{kind}s").names


def fuel_terms(case: CaseData) -> tuple[Floats, Floats]:
    """Return what a MMBtu costs each (unit, period) with its CO2, and the (unit, 1) t of that."""
    fuels, units = case.fuels, case.units
    price, co2 = np.zeros(units.status.shape), units._co2_rates(fuels)[:, None]
    fuel = positions_in(fuels.names, units.fuel)
    price[fuel >= 0] = fuels.price[fuel[fuel >= 0]]
    return price + case.settings.co2_price * co2, co2


def paid_to_burn(case: CaseData) -> tuple[Bools, str, Floats]:
    """Mark the (1, unit, period) prices that would turn a convex heat into a concave cost."""
    prices = fuel_terms(case)[0][None]
    rule = "a heat curve or heat by tier needs a price from 0 up"
    cause = f"its fuel costs {{0:g}} with its CO2; {rule}"
    return case.units._has_bent_heat[:, None] & (prices < 0), cause, prices


def planned_out(case: CaseData, kind: str) -> Bools:
    """Mark by (element, period) the elements of one kind that are in a planned outage."""
    table, names = case.planned_outages, elements_of(case, kind)
    out, rows = np.zeros((len(names), case.periods), dtype=bool), among(table.kind, kind)
    if rows.any():
        out[positions_in(names, table.names)[rows]] = table.out[rows]
    return out


def bus_limit(case: CaseData, column: str) -> Floats:
    """Return a column of `bus_limits` by (bus, period), with its default where there is no row."""
    table = case.bus_limits
    values = np.full(case.demand.shape, table._columns[column].default)
    values[positions_in(case.bus_names, table.names)] = getattr(table, column)
    return values


def most_unserved(case: CaseData) -> Floats:
    stated = bus_limit(case, "unserved_max")
    return np.where(np.isnan(stated), case.demand.clip(0), stated)


def sheds_its_demand(case: CaseData) -> Bools:
    """Mark the (bus, period) entries at which `most_unserved` follows the demand."""
    return np.isnan(bus_limit(case, "unserved_max"))


def line_limits(case: CaseData) -> tuple[Floats, Floats]:
    """Return the (line, period) limits and emergency limits, with the profiles applied."""
    return derived(case, _line_limits)


def _line_limits(case: CaseData) -> tuple[Floats, Floats]:
    profiles, both = case.line_profiles, []
    for name in "limit", "emergency_limit":
        usual = getattr(case.lines, name)
        values = np.broadcast_to(usual[:, None], (len(usual), case.periods))
        if profiles.names:
            values = values.copy()
            values[positions_in(case.line_names, profiles.names)] = getattr(profiles, name)
        both.append(values)
    return both[0], both[1]


def outage_names(case: CaseData) -> tuple[str, ...]:
    """Outages are numbered by their line, and then come those of `contingencies`."""
    return case.line_names + case.contingencies._distinct


class Loss(NamedTuple):
    """The positions of the units, lines and links that one contingency takes out."""

    units: Ints
    lines: Ints
    links: Ints


def losses(case: CaseData) -> dict[int, Loss]:
    """Return what each of `contingencies` takes out, by its number among the outages."""
    return derived(case, _losses)


def _losses(case: CaseData) -> dict[int, Loss]:
    table = case.contingencies
    number = len(case.line_names) + positions_in(table._distinct, table.names)
    lost = (
        positions_in(case.unit_names, table.unit),
        positions_in(case.line_names, table.line),
        positions_in(case.links.names, table.link),
    )
    return {
        k: Loss(*(each[(number == k) & (each >= 0)] for each in lost))
        for k in np.unique(number).tolist()
    }


def unit_losses(case: CaseData) -> list[int]:
    """Return the numbers of the contingencies that lose a unit."""
    return [number for number, loss in losses(case).items() if len(loss.units)]


def deployment_rows(case: CaseData) -> tuple[Ints, Ints]:
    """Pair each contingency that loses a unit, by its number, with each bus that has a source."""
    numbers = np.array(unit_losses(case), dtype=np.int64)
    buses = np.union1d(case.units.bus, case.storage.bus)
    return numbers.repeat(len(buses)), np.tile(buses, len(numbers))


def first_stop_excess(case: CaseData) -> Floats:
    """Return the MW by which each unit's last output and reserve pass its shut-down limit."""
    units = case.units
    known = (units.initial_status > 0) & ~np.isnan(units.initial_power)
    excess = units.initial_power + units.initial_reserve - units._first_stop_limit
    return np.where(known, excess, -np.inf)
