"""A case as read-only arrays. Axes run (unit, period), (bus, period) or (line,), from 0."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from scuc_pyomo._arrays import Bools, Floats, Ints
from scuc_pyomo._errors import InputError

if TYPE_CHECKING:
    import pandas as pd

FREE = -1
"""The `status` of a unit that may be on or off."""

LONG = 1_000_000
"""Periods that stand for "longer than any minimum time or start-up tier"."""

SERIES = ("p_min", "p_max", "status", "cost_linear")
"""The fields of `Units` that have a value for each period."""


class _Frozen:
    """Gives a frozen dataclass read-only arrays and equality by value."""

    def __post_init__(self) -> None:
        for name, value in self._values().items():
            if isinstance(value, np.ndarray):
                own = np.array(value, order="C")
                own.flags.writeable = False
                object.__setattr__(self, name, own)

    def _values(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}  # type: ignore[arg-type]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        compared = [each.name for each in fields(self) if each.compare]  # type: ignore[arg-type]
        pairs = ((getattr(self, name), getattr(other, name)) for name in compared)
        return self is other or all(
            np.array_equal(mine, theirs, equal_nan=True)
            if isinstance(mine, np.ndarray)
            else mine == theirs
            for mine, theirs in pairs
        )

    def _rows(self, kept: Any) -> Self:
        """Keep some units or lines, by position."""
        picked = (
            tuple(column[k] for k in kept) if isinstance(column, tuple) else column[kept]
            for column in self._values().values()
        )
        return type(self)(*picked)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self._values().values())

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


@dataclass(frozen=True, eq=False, repr=False)
class Units(_Frozen):
    """The units, with their profiles applied. An unlimited value is `inf`."""

    names: tuple[str, ...]
    bus: Ints
    """Position in `Case.bus_names`."""
    committable: Bools
    must_run: Bools
    status: Ints
    """(unit, period): 1 fixed on, 0 fixed off, -1 free; 1 for must-run and non-committable."""
    p_min: Floats
    """(unit, period)"""
    p_max: Floats
    """(unit, period)"""
    reserve_max: Floats
    ramp_up: Floats
    ramp_down: Floats
    startup_limit: Floats
    shutdown_limit: Floats
    min_up: Ints
    """At least 1, as is `min_down`."""
    min_down: Ints
    initial_status: Ints
    """Periods on (+) or off (-) before period 1; positive for a non-committable unit."""
    initial_power: Floats
    """NaN where unknown. It has no meaning for a unit that was off."""
    cost_no_load: Floats
    cost_linear: Floats
    """(unit, period)"""
    cost_quadratic: Floats
    shutdown_cost: Floats
    cost_curves: tuple[tuple[tuple[float, float], ...], ...]
    """Each unit's (power, hourly cost) points by rising power, extended by their end slopes.

    A unit with points has a zero polynomial; one point is a constant cost."""
    startup_costs: tuple[tuple[tuple[int, float], ...], ...]
    """Each unit's (periods off, cost) tiers by rising time off. Costs never fall."""
    fuel: tuple[str, ...] = ()
    """A label, or "", as is `area`."""
    area: tuple[str, ...] = ()
    initial_reserve: Floats = field(default_factory=lambda: np.zeros(0))
    """The reserve held in the period before period 1."""

    def __post_init__(self) -> None:
        # Older pickles end before these fields.
        count = len(self.names)
        blanks = {"fuel": ("",) * count, "area": ("",) * count, "initial_reserve": np.zeros(count)}
        for name, blank in blanks.items():
            if not len(getattr(self, name)):
                object.__setattr__(self, name, blank)
        super().__post_init__()


@dataclass(frozen=True, eq=False, repr=False)
class Lines(_Frozen):
    """The lines. An unlimited value, and the price of a hard limit, is `inf`."""

    names: tuple[str, ...]
    from_bus: Ints
    to_bus: Ints
    reactance: Floats
    limit: Floats
    emergency_limit: Floats
    phase_shift: Floats
    """Degrees."""
    outage: Bools
    overload_price: Floats
    """The line's own price, or else the setting's."""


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


@dataclass(frozen=True, eq=False, repr=False)
class Case(_Frozen):
    """A unit commitment problem. Make one with `read_case` or `Case.from_tables`."""

    name: str = field(compare=False)
    """A label for messages and reports. Equality ignores it."""
    units: Units
    lines: Lines
    bus_names: tuple[str, ...]
    demand: Floats
    """(bus, period). Without lines, all buses form one island."""
    reserve: Floats
    """(period,)"""
    settings: Settings

    @classmethod
    def from_tables(cls, *, name: str = "case", **tables: Any) -> Case:
        """Check DataFrames named as the case tables are, and build their case."""
        from scuc_pyomo.case._assembly import case_from_frames

        return case_from_frames(tables, str(name))

    def to_tables(self) -> dict[str, pd.DataFrame]:
        """Return copies of the tables that have rows. `from_tables` makes an equal case of them."""
        from scuc_pyomo.case._to_tables import case_tables

        return case_tables(self)

    def slice(self, first: int, last: int) -> Case:
        """Return the case for the periods `first` to `last`, inclusive, renumbered from 1.

        The slice keeps this case's initial state even where it starts after period 1.
        `with_initial_state` gives it the state in which the periods before it ended.
        """
        from scuc_pyomo.case._horizon import slice_case

        return slice_case(self, first, last)

    def with_initial_state(self, state: pd.DataFrame) -> Case:
        """Return the case with another state before period 1, such as `Solution.final_state`.

        `state` has a row for every unit, indexed by name, and the columns `initial_status` and
        `initial_power` (NaN where unknown). It may have `initial_reserve`; absent or NaN is 0.
        """
        from scuc_pyomo.case._horizon import with_initial_state

        return with_initial_state(self, state)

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

    def __repr__(self) -> str:
        return (
            f"<Case {self.name!r}: {len(self.unit_names)} units, {len(self.bus_names)} buses, "
            f"{len(self.line_names)} lines, {self.periods} periods>"
        )


def require_case(case: object) -> Case:
    if not isinstance(case, Case):
        raise InputError(f"expected a Case, as read_case returns, not {type(case).__name__}")
    return case
