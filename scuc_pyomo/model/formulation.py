"""Columns, rows and costs as whole arrays, and the families that write them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.deadlines import check_time
from scuc_pyomo.errors import InputError

ABSENT = -1
"""Stands in an array of column or row numbers where there is none."""

COST_TOLERANCE = 1e-4

Terms = Sequence[tuple[Any, Ints]]
"""Pairs of coefficients and columns."""


def earlier(values: Any, lag: int, fill: Any = ABSENT) -> Any:
    """Return the (..., period) values of `lag` periods before; a negative lag looks ahead."""
    moved = np.full_like(values, fill)
    kept = max(values.shape[-1] - abs(lag), 0)
    if lag >= 0:
        moved[..., lag:] = values[..., :kept]
    else:
        moved[..., :kept] = values[..., -lag:]
    return moved


def values_at(x: Floats, columns: Ints) -> Floats:
    return np.where(columns == ABSENT, 0.0, x[columns]) if len(x) else 0.0 * columns + 0.0


class RowSet(NamedTuple):
    """`lower <= matrix @ x <= upper`"""

    matrix: Any
    lower: Floats
    upper: Floats

    @classmethod
    def stacked(cls, parts: Sequence[RowSet], width: int) -> RowSet:
        if not parts:
            return cls(sparse.csr_array((0, width)), np.empty(0), np.empty(0))
        matrices, lowers, uppers = zip(*parts, strict=True)
        return cls(sparse.vstack(matrices, "csr"), np.concatenate(lowers), np.concatenate(uppers))

    def placed(self, columns: Ints, width: int) -> RowSet:
        """Return the rows for a program of `width` columns, in which theirs are `columns`."""
        old = self.matrix
        entries = old.data, columns[old.indices], old.indptr
        return self._replace(matrix=sparse.csr_array(entries, shape=(old.shape[0], width)))


class Group:
    """Columns or rows of one name, over the true entries of a (..., subject, period) mask.

    `index` numbers them from `first`, and `labels` are the parts of their Pyomo index.
    """

    def __init__(
        self, where: Any, labels: Sequence[Any], lower: Any, upper: Any, first: int = 0
    ) -> None:
        self.where: Bools = np.broadcast_to(where, np.broadcast(where, *labels).shape)
        self.labels, self.size = labels, int(self.where.sum())
        self.span = slice(first, first + self.size)
        self.lower: Floats = self.pick(lower).astype(float)
        self.upper: Floats = self.pick(upper).astype(float)
        self.index: Ints = np.full(self.where.shape, ABSENT)
        self.index[self.where] = np.arange(first, first + self.size)

    def pick(self, values: Any) -> Any:
        """Return the values that belong to members, in their order."""
        return np.broadcast_to(values, self.where.shape)[self.where]

    def keys(self) -> list[Any]:
        parts = [self.pick(label).tolist() for label in self.labels]
        return parts[0] if len(parts) == 1 else list(zip(*parts, strict=True))

    def places(self) -> Ints:
        """Return each member's subject and period, from 0."""
        return np.array(np.nonzero(np.atleast_2d(self.where))[-2:])


class Columns(Group):
    """Variables of one name."""

    kind = "dispatch"
    """Or "commitment" or "mode" for binaries, or "penalty" for those that ease a priced limit."""
    carried = False
    """Whether they are a state, which a period judged alone takes over within its bounds."""


class Rows(Group):
    """Constraints of one name: `lower <= sum of terms <= upper`, with their tag."""

    family: Family
    name: str
    rule = ""
    """What kind of limit they are, by which prices and reasons find them."""
    coupling = False
    """Whether a row ties several devices together, or belongs to its subject alone."""
    slack: Ints | None = None
    """The columns that ease the rows at their penalty price."""
    lasting: Any = False
    """Marks the rows that no period is judged by alone, even if their terms all lie in it."""
    on_demand: tuple[Any, Ints] | None = None
    """By how much each (..., bus, period) MW of demand raises the sides of a row, and that row."""

    def __init__(self, *layout: Any) -> None:
        super().__init__(*layout)
        self.terms = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
        self.follows: list[tuple[str, float, Ints | None]] = []

    def follow(self, data: str, sign: float, columns: Ints | None = None) -> None:
        """Say that the case's `p_min`, `p_max` or `reserve`, with this sign, is the coefficient of
        some columns, or else the rows' side. Mutable models put a parameter there.
        """
        self.follows.append((data, sign, columns))

    def add(self, coefficient: Any, columns: Ints, at: Any = ...) -> None:
        """Add `coefficient * column` to the rows `index[at]`; all three broadcast."""
        check_time()
        if self.size:
            values, rows, columns = np.broadcast_arrays(coefficient, self.index[at], columns)
            kept = (rows != ABSENT) & (columns != ABSENT) & (values != 0)
            self.terms.append((values[kept], rows[kept], columns[kept]))

    def as_set(self, width: int) -> RowSet:
        check_time()
        values, rows, columns = map(np.concatenate, zip(*self.terms, strict=True))
        matrix = sparse.csr_array((values, (rows - self.span.start, columns)), (self.size, width))
        matrix.eliminate_zeros()
        return RowSet(matrix, self.lower, self.upper)


class Injection(NamedTuple):
    """Each row of (subject, period) `columns`, times its coefficient, enters the grid at a bus."""

    columns: Ints
    buses: Ints
    coefficient: Floats
    """(subject, 1)"""


@dataclass(frozen=True, eq=False)
class Family:
    """One part of the model. The docstring of `add` holds its equations."""

    name: str
    add: Callable[[Formulation], None]
    """Adds its rows, its costs and the columns that no other family sees."""
    block: str
    """The name of its Pyomo block."""
    declare: Callable[[Formulation], None] | None = None
    """Adds the columns that other families see, and says what they inject or provide."""
    tables: tuple[str, ...] = ()
    """The device tables that it reads. Where none of them has rows, the family is left out."""
    has_cost: bool = False
    essential: bool = False
    """Without it, the variables do not mean what the case says they do."""
    unit_data: Mapping[str, Any] = field(default_factory=dict)
    """The columns of `units` behind it, each with the value at which it rules out nothing."""
    without: Callable[[Case], Case] | None = None
    """Returns a case that lacks its limits, if `unit_data` does not say how."""
    unpriced: Callable[[Case], Case] | None = None
    """Returns a case in which its priced limits do not bind: the same case if there are none."""
    outputs: Mapping[str, str | Callable[[Formulation, Floats], Floats]] = field(
        default_factory=dict
    )
    """The name of each table of results, with the columns that it shows or what works it out."""
    index: Callable[[Case], Any] | None = None
    """Returns the pandas index of a device's tables of results."""
    words: str = ""
    """What a reason calls its limits."""


def family(block: str, **traits: Any) -> Callable[[Callable[[Formulation], None]], Family]:
    """Make a family of the function that adds its rows, and name it after that function."""
    return lambda add: Family(add.__name__, add, block, **traits)


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    lines: str = "lazy"
    """Or "screened" or "all", which state the line rows."""
    cost_tolerance: float = COST_TOLERANCE
    injection_buses: Sequence[str] = ()
    injection_limits: Floats | None = None
    """The least and the most injection, as (2, bus, period)."""
    mutable: bool = False
    """Whether the demand and the availabilities may change, so that no screening rests on them."""
    penalties: bool = True
    """False makes every limit hard."""
    modes: str = "stated"
    """Or "lazy", which holds their rows back, or "hull" for their linear relaxation alone."""

    def __post_init__(self) -> None:
        if not isinstance(self.lines, str) or self.lines not in ("screened", "all", "lazy"):
            raise InputError(f"lines must be 'screened', 'all' or 'lazy', not {self.lines!r}")
        value: Any = self.cost_tolerance
        number = isinstance(value, Real) and not isinstance(value, bool)
        if not number or not (value == 0 or 1e-7 <= value <= 1):
            raise InputError(f"cost_tolerance must be 0 or a number from 1e-07 to 1, not {value!r}")


class Formulation:
    """A mixed-integer linear model in the making. It starts with the columns that families share.

    `form.on`, `form.power` and so on are the column numbers of the variables of that name.
    """

    def __init__(self, case: Case, families: Sequence[Family], options: ModelOptions) -> None:
        self.case, self.options = case, options
        self.columns: dict[str, Columns] = {}
        self.rows: dict[tuple[str, str], Rows] = {}
        """By the family's name and their own."""
        self.width = self.height = 0
        self.injections: list[Injection] = []
        self.providers: dict[str, list[Ints]] = {}
        """For each reserve product, the (subject, period) columns that hold it."""
        self.after_loss: dict[int, list[Injection]] = {}
        """For each contingency that loses a unit, by its number, how the injections then change."""
        self.modes: list[Any] = []
        """The `Modes` of each family that has some."""
        self.periods = np.arange(1, case.periods + 1)
        self._costs: list[tuple[Family, Floats, Ints]] = []
        self.families = [each for each in families if is_present(each, case)]
        for each in self.families:
            if each.declare is not None:
                self.add(each, each.declare)
        self.shared = tuple(self.columns)

    def __getattr__(self, name: str) -> Ints:
        if name not in vars(self).get("columns", ()):
            raise AttributeError(name)
        return self.columns[name].index

    def add(self, family: Family, writer: Callable[[Formulation], Any] | None = None) -> None:
        """Let a family add its rows, or let `writer` add others in its name."""
        self._family = family
        if is_present(family, self.case):
            (writer or family.add)(self)

    def by_period(self, names: Sequence[str]) -> tuple[Any, Ints]:
        """Return the labels of a (name, period) group."""
        return np.array(names, dtype=object).reshape(-1, 1), self.periods

    @cached_property
    def unit_periods(self) -> tuple[Any, Ints]:
        return self.by_period(self.case.unit_names)

    def add_columns(
        self,
        name: str,
        where: Any,
        labels: Sequence[Any] | None = None,
        *,
        lower: Any = 0.0,
        upper: Any = np.inf,
        kind: str = "dispatch",
        carried: bool = False,
    ) -> Ints:
        """Add variables, by unit and period unless `labels` says otherwise."""
        group = Columns(where, labels or self.unit_periods, lower, upper, self.width)
        self.columns[name], group.kind, self.width = group, kind, group.span.stop
        group.carried = carried
        return group.index

    def add_penalty(
        self, name: str, where: Any, labels: Sequence[Any], price: Any, upper: Any = np.inf
    ) -> Ints:
        """Add the variables that ease a limit, where it has a price per MW and hour."""
        priced = where & np.isfinite(price) & self.options.penalties
        columns = self.add_columns(name, priced, labels, upper=upper, kind="penalty")
        self.add_cost(self.case.settings.cost_hours * price, columns)
        return columns

    def add_rows(
        self,
        name: str,
        where: Any,
        labels: Sequence[Any] | None = None,
        *,
        terms: Terms = (),
        lower: Any = -np.inf,
        upper: Any = np.inf,
        rule: str = "",
        coupling: bool = False,
        slack: tuple[str, Any] | None = None,
    ) -> Rows:
        """Add constraints, by unit and period unless `labels` says otherwise.

        `slack` is the name and the price of the variables that let one-sided rows be missed.
        """
        rows = Rows(where, labels or self.unit_periods, lower, upper, self.height)
        rows.family, rows.name, rows.rule, rows.coupling = self._family, name, rule, coupling
        self.rows[self._family.name, name], self.height = rows, rows.span.stop
        for coefficient, columns in terms:
            rows.add(coefficient, columns)
        if slack is not None:
            rows.slack = self.add_penalty(slack[0], rows.where, rows.labels, slack[1])
            rows.add(np.where(np.isfinite(lower), 1, -1), rows.slack)
        return rows

    def add_cost(self, coefficient: Any, columns: Ints) -> None:
        """Add `coefficient * column` to the cost."""
        values, columns = np.broadcast_arrays(coefficient, columns)
        self._costs.append((self._family, values[columns != ABSENT], columns[columns != ABSENT]))

    def inject(self, columns: Ints, buses: Ints, coefficient: Any = 1.0) -> None:
        """Say that columns feed the grid. Balance, flows, cover and screening follow from this."""
        if (columns != ABSENT).any():
            per_subject = np.broadcast_to(coefficient, len(buses)).astype(float)
            self.injections.append(Injection(columns, buses, per_subject[:, None]))

    def provide(self, columns: Ints, product: str) -> None:
        """Say that columns count toward the requirement of a reserve product."""
        self.providers.setdefault(product, []).append(columns)

    def cost(self, of: Family | None = None) -> Floats:
        """Return each column's cost, or the part that one family charges."""
        total = np.zeros(self.width)
        for owner, values, columns in self._costs:
            if of in (None, owner):
                total += np.bincount(columns, values, self.width)
        return total

    def bounds(self) -> tuple[Floats, Floats]:
        groups = self.columns.values()
        return np.concatenate([g.lower for g in groups]), np.concatenate([g.upper for g in groups])

    def of_kind(self, kind: str) -> Bools:
        groups = self.columns.values()
        return np.repeat([group.kind == kind for group in groups], [g.size for g in groups])

    def carried_columns(self) -> Bools:
        groups = self.columns.values()
        return np.repeat([group.carried for group in groups], [group.size for group in groups])

    def rows_of(self, rule: str) -> Rows:
        """Return the coupling rows that have this rule."""
        return next(rows for rows in self.rows.values() if rows.coupling and rows.rule == rule)

    def stated_rows(self) -> RowSet:
        """Return all but the lazy rows."""
        lazy = "mode" if self.options.modes == "lazy" else None
        stated = [rows.as_set(self.width) for rows in self.rows.values() if rows.rule != lazy]
        return RowSet.stacked(stated, self.width)

    def net_injections(self, x: Floats) -> Floats:
        """Return what a point puts into each (bus, period), less the demand."""
        return (self.supply @ x).reshape(self.case.demand.shape) - self.case.demand

    @cached_property
    def supply(self) -> Any:
        """The sparse map from a point to each bus's injections, as `bus * periods + period`."""
        return self._by_bus(self.injections)

    def changes_after_loss(self, x: Floats) -> dict[int, Floats]:
        """Return how each (bus, period) injection of a point changes, as `after_loss` says."""
        return {k: (each @ x).reshape(self.case.demand.shape) for k, each in self._changes.items()}

    @cached_property
    def _changes(self) -> dict[int, Any]:
        return {number: self._by_bus(changes) for number, changes in self.after_loss.items()}

    def _by_bus(self, injections: Sequence[Injection]) -> Any:
        rows = Rows(np.ones(self.case.demand.shape, dtype=bool), (), 0.0, 0.0)
        for columns, buses, coefficient in injections:
            rows.add(coefficient, columns, at=buses)
        return rows.as_set(self.width).matrix

    @cached_property
    def on_demand(self) -> Any:
        """The sparse map from the demand, laid out as `supply` is, to the stated rows' sides."""
        every = Rows(np.ones(self.height, dtype=bool), (), 0.0, 0.0)
        place = np.arange(self.case.demand.size).reshape(self.case.demand.shape)
        for factors, rows in filter(None, (each.on_demand for each in self.rows.values())):
            every.add(np.where(rows == ABSENT, 0.0, factors), place, at=rows)
        return every.as_set(place.size).matrix

    def supply_windows(self) -> tuple[Ints, Floats, Floats]:
        """Return the bus, and the least and most by period, of each source that is no penalty."""
        bounds, penalty = self.bounds(), self.of_kind("penalty")
        found = []
        for columns, buses, coefficient in self.injections:
            if not penalty[columns.max()]:
                ends = [coefficient * values_at(bound, columns) for bound in bounds]
                found.append((buses, np.minimum(*ends), np.maximum(*ends)))
        buses, low, high = map(np.concatenate, zip(*found, strict=True))
        return buses, low, high

    def outputs(self, x: Floats) -> dict[str, Floats]:
        """Return the tables that the families show of a point."""
        tables = (item for each in self.families for item in each.outputs.items())
        return {
            table: values_at(x, self.columns[of].index) if isinstance(of, str) else of(self, x)
            for table, of in tables
        }


def is_present(family: Family, case: Case) -> bool:
    return not family.tables or any(getattr(case, name).names for name in family.tables)
