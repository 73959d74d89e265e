"""Columns, rows and costs as whole arrays, with no Pyomo object behind them.

Each constraint family writes its equations once, into a `Formulation`. A Pyomo block turns that
into components; the solvers hand it to HiGHS as it is.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from scuc_pyomo._arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case

ABSENT = -1
"""Stands in an array of column or row numbers where there is none."""


def earlier(values: Any, lag: int, fill: Any = ABSENT) -> Any:
    """Return the (..., period) values of `lag` periods before; a negative lag looks ahead."""
    moved = np.full_like(values, fill)
    kept = max(values.shape[-1] - abs(lag), 0)
    if lag >= 0:
        moved[..., lag:] = values[..., :kept]
    else:
        moved[..., :kept] = values[..., -lag:]
    return moved


def as_labels(names: Sequence[str]) -> Any:
    """Return names as a column that broadcasts over periods."""
    return np.array(names, dtype=object).reshape(-1, 1)


class Group:
    """Columns or rows of one name, laid out over the true entries of `where`."""

    def __init__(self, where: Bools, labels: Sequence[Any], lower: Any, upper: Any) -> None:
        self.where = np.broadcast_to(where, np.broadcast(where, *labels).shape)
        self.labels = labels
        self.size = int(self.where.sum())
        self.lower: Floats = self.pick(lower).astype(float)
        self.upper: Floats = self.pick(upper).astype(float)
        self.index: Ints = np.full(self.where.shape, ABSENT)
        self.index[self.where] = np.arange(self.size)

    def pick(self, values: Any) -> Any:
        """Return the values that belong to members, in their order."""
        return np.broadcast_to(values, self.where.shape)[self.where]

    def keys(self) -> list[Any]:
        """Return each member's Pyomo index."""
        parts = [self.pick(label).tolist() for label in self.labels]
        return parts[0] if len(parts) == 1 else list(zip(*parts, strict=True))


class Columns(Group):
    """Variables of one name. `index` holds their numbers in the whole formulation."""

    first = 0
    binary = False

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.size)


class Rows(Group):
    """Constraints of one name: `lower <= sum of terms <= upper`."""

    def __init__(self, where: Bools, labels: Sequence[Any], lower: Any, upper: Any) -> None:
        super().__init__(where, labels, lower, upper)
        self._terms = [(np.empty(0), np.empty(0, int), np.empty(0, int))]

    def add(self, coefficient: Any, columns: Ints, at: Any = ...) -> None:
        """Add `coefficient * column` to the rows `index[at]`; all three broadcast."""
        if self.size:
            values, rows, columns = np.broadcast_arrays(coefficient, self.index[at], columns)
            kept = (rows != ABSENT) & (columns != ABSENT) & (values != 0)
            self._terms.append((values[kept], rows[kept], columns[kept]))

    def matrix(self, width: int) -> Any:
        """Return the terms as a sparse matrix, by row."""
        values, rows, columns = map(np.concatenate, zip(*self._terms, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), shape=(self.size, width))
        matrix.eliminate_zeros()
        return matrix


class Formulation:
    """A mixed-integer linear model in the making. It starts with the variables all families share.

    `on`, `start`, `stop`, `power` and `reserve` are (unit, period) arrays of column numbers;
    `unserved`, `surplus` and `injection` are (bus, period) arrays, `ABSENT` where not needed.
    """

    def __init__(self, case: Case, injection_buses: Sequence[str] = ()) -> None:
        self.columns: dict[str, Columns] = {}
        self.rows: list[tuple[str, Rows]] = []
        self.width = 0
        self._costs: list[tuple[Floats, Ints]] = []

        units, settings = case.units, case.settings
        self.periods = np.arange(1, case.periods + 1)
        self.unit_periods = as_labels(units.names), self.periods
        self.bus_periods = as_labels(case.bus_names), self.periods
        self.least_power = np.minimum(units.p_min, 0.0)
        self.most_power = np.maximum(units.p_max, np.where(units.committable, 0, -np.inf)[:, None])
        self.most_reserve = np.minimum(units.reserve_max[:, None], units.p_max - self.least_power)

        switches = units.committable[:, None]
        self.on = self.add_columns("on", True, lower=~switches, upper=1, binary=True)
        self.start = self.add_columns("start", True, upper=switches, binary=True)
        self.stop = self.add_columns("stop", True, upper=switches, binary=True)
        self.power = self.add_columns("power", True, lower=self.least_power, upper=self.most_power)
        self.reserve = self.add_columns("reserve", True, upper=self.most_reserve)
        self.usable_reserve = np.where(self.most_reserve > 0, self.reserve, ABSENT)

        buses = self.bus_periods
        sheds = np.isfinite(settings.unserved_price) & (case.demand > 0)
        self.unserved = self.add_columns("unserved", sheds, buses, upper=case.demand)
        self.surplus = self.add_columns("surplus", np.isfinite(settings.surplus_price), buses)
        injects = np.isin(case.bus_names, list(injection_buses))[:, None]
        self.injection = self.add_columns("injection", injects, buses, lower=-np.inf)
        self.shared = tuple(self.columns)

    def add_columns(
        self,
        name: str,
        where: Any,
        labels: Sequence[Any] | None = None,
        *,
        lower: Any = 0.0,
        upper: Any = np.inf,
        binary: bool = False,
    ) -> Ints:
        """Add variables, by unit and period unless `labels` says otherwise."""
        group = self.columns[name] = Columns(where, labels or self.unit_periods, lower, upper)
        group.first, group.binary = self.width, binary
        group.index[group.where] += self.width
        self.width += group.size
        return group.index

    def add_rows(
        self,
        name: str,
        where: Any,
        labels: Sequence[Any] | None = None,
        *,
        terms: Sequence[tuple[Any, Ints]] = (),
        lower: Any = -np.inf,
        upper: Any = np.inf,
    ) -> Rows:
        """Add constraints, by unit and period unless `labels` says otherwise."""
        rows = Rows(where, labels or self.unit_periods, lower, upper)
        self.rows.append((name, rows))
        for coefficient, columns in terms:
            rows.add(coefficient, columns)
        return rows

    def add_cost(self, coefficient: Any, columns: Ints) -> None:
        """Add `coefficient * column` to the cost."""
        values, columns = np.broadcast_arrays(coefficient, columns)
        self._costs.append((values[columns != ABSENT], columns[columns != ABSENT]))

    def cost(self) -> Floats:
        """Return each column's cost."""
        total = np.zeros(self.width)
        for values, columns in self._costs:
            total += np.bincount(columns, values, self.width)
        return total

    def injections(self, case: Case) -> list[tuple[float, Ints, Ints]]:
        """List what enters the grid as (sign, columns by period, bus of each row of columns)."""
        buses = np.arange(len(case.bus_names))
        return [
            (1.0, self.power, case.units.bus),
            (1.0, self.injection, buses),
            (1.0, self.unserved, buses),
            (-1.0, self.surplus, buses),
        ]
