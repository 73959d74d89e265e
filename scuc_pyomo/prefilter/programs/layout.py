"""Cut a program from the filter's model: the horizon or one period, at least cost or violation."""

from typing import Any

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_pyomo.model.dispatch import Easing
from scuc_pyomo.model.formulation import ABSENT, Formulation
from scuc_pyomo.model.modes import MODE
from scuc_pyomo.model.transmission import LineKeys
from scuc_pyomo.network.network import network_of
from scuc_pyomo.prefilter.dual import Ray, filter_model, ray_of_rows
from scuc_pyomo.prefilter.kernel.data import NONE
from scuc_pyomo.prefilter.kernel.restart import data
from scuc_pyomo.prefilter.layout import as_indices
from scuc_pyomo.prefilter.programs.arrays import (
    LOWER,
    UPPER,
    Injections,
    costs_in,
    injections_of,
    kernel_costs,
    sides_of,
    violation_costs,
)

_BY_PERIOD = ("p_min", "p_max", "available", "demand")


class Layout:
    """The kernel's `program` and `ports`, with the model's number of each of `columns` and `rows`.

    With an `easing`, one more column minimises the violation, and is numbered `ABSENT`. That
    program is linear, as is one in which `penalties_alone` cost something.
    """

    def __init__(
        self,
        case: Case,
        period: int | None = None,
        easing: Easing | None = None,
        penalties_alone: bool = False,
        with_modes: bool = True,
    ) -> None:
        self._has_true_costs = easing is None and not penalties_alone
        self._has_modes = self._has_true_costs and with_modes
        self.case, self.model, self._easing = case, filter_model(case), easing
        self.periods = range(case.periods) if period is None else range(period, period + 1)
        self.is_whole, self._sides = period is None, derived(case, sides_of)
        self._places: dict[str, Ints] = {}
        self._choose_rows()
        injections = self._injections()
        self._choose_columns(injections)
        self._choose_given()
        self.ports = self._ports(injections)
        self.program = self._program()
        power = self.model.form.power[:, self.periods.start : self.periods.stop]
        self.outputs = self.position(power)
        """The columns of the (unit, period) outputs."""

    def places(self, name: str) -> Ints:
        """Return where the program has each of some given values, or NONE."""
        if name not in self._places:
            places = self._sides.places[name]
            at = np.searchsorted(self._given, places).clip(max=len(self._given) - 1)
            self._places[name] = np.where(self._given[at] == places, at, NONE)
        return self._places[name]

    def position(self, columns: Ints) -> Ints:
        """Return where the program has some of the model's columns, or NONE."""
        at = np.searchsorted(self._sorted, columns).clip(max=len(self._sorted) - 1)
        return np.where((self._sorted[at] == columns) & (columns != ABSENT), self._order[at], NONE)

    def point_of(self, x: Floats) -> Floats:
        """Return the program's columns as a point of the model."""
        point = np.zeros(self.model.form.width + 1)
        point[self.columns] = x
        return point[:-1]

    def ray_of(self, proof: data.Records) -> Ray:
        own, lines = proof[proof["row"] != NONE], proof[proof["row"] == NONE]
        stated = ray_of_rows(self.model, self.rows[own["row"]], own["weight"], own["side"])
        period = lines["period"] + self.periods.start
        keys = LineKeys(lines["line"], lines["outage"], lines["direction"], period)
        return stated.joined(Ray.of_lines(keys, -lines["weight"]))

    def _choose_rows(self) -> None:
        """A row that is eased gets a copy for each side, as the violation widens it both ways."""
        model, (rows, first) = self.model, derived(self.case, _rows_by_period)
        rows = rows[first[self.periods.start] : first[self.periods.stop]]
        if not self.is_whole:
            rows = rows[model.alone[rows]]
        shares = np.zeros(len(rows)) if self._easing is None else self._easing.rows[rows]
        has_side = np.isfinite([model.row_lower[rows], model.row_upper[rows]]).T
        is_eased = (shares > 0) & np.isfinite(shares)
        at, side = np.nonzero(np.where(is_eased[:, None], has_side, np.outer(shares == 0, [1, 0])))
        self.rows: Ints = rows[at]
        self._relief = shares[at] * np.where(side == LOWER, 1.0, -1.0)
        self._matrix = model.matrix[self.rows]

    def _injections(self) -> Injections:
        every, first = derived(self.case, _injections_by_period)
        part = slice(first[self.periods.start], first[self.periods.stop])
        drops_lines = self._easing is not None and np.isinf(self._easing.lines)
        return Injections._make(each[slice(0) if drops_lines else part] for each in every)

    def _choose_columns(self, injections: Injections) -> None:
        """In each period, those that inject come first, group by group."""
        model, periods = self.model, self.periods
        every, first = derived(self.case, _own_columns_by_period)
        in_span = every[first[periods.start] : first[periods.stop]]
        columns = _distinct(np.r_[in_span, self._matrix.indices, injections.column])
        columns = columns[(columns != ABSENT) & derived(self.case, _is_needed)[columns]]
        group = np.full(len(columns), 1 + len(model.form.after_loss))
        np.minimum.at(group, np.searchsorted(columns, injections.column), injections.group)
        period = model.column_period[columns].clip(periods.start, periods.stop - 1) - periods.start
        order = np.lexsort((group, period))
        self._sorted, self._order = columns, np.argsort(order)
        self._period, self._group = period[order], group[order]
        easing = [] if self._easing is None else [ABSENT]
        self.columns: Ints = np.r_[columns[order], easing].astype(int)

    def _choose_given(self) -> None:
        sides, part = self._sides, slice(self.periods.start, self.periods.stop)
        variables = np.r_[self.columns, self.model.form.width + self.rows]
        self._constants = sides.constants[variables]
        self._terms = sides.terms[(2 * variables[:, None] + [LOWER, UPPER]).ravel().clip(0)]
        if self._easing is not None:
            self._constants[len(self.columns) - 1] = 0.0, np.inf
            self._constants[len(self.columns) :][self._relief < 0, LOWER] = -np.inf
            self._constants[len(self.columns) :][self._relief > 0, UPPER] = np.inf
        modes = self.model.modes
        is_own = (modes.period >= part.start) & (modes.period < part.stop)
        wanted = [sides.places[name][:, part].ravel() for name in ("by_unit", *_BY_PERIOD)]
        wanted += [sides.places["fixed_cost"], sides.places["is_open"][is_own].ravel()]
        self._given = _distinct(np.concatenate([*wanted, self._terms.indices]))
        self.given: Floats = sides.values[self._given]
        self.modes = modes.select(is_own & self._has_modes)

    def _ports(self, injections: Injections) -> data.Ports:
        network, form, count = network_of(self.case), self.model.form, len(self.periods)
        part, groups = slice(self.periods.start, self.periods.stop), 1 + len(form.after_loss)
        period = self.model.column_period[injections.column] - part.start
        keys = np.arange(count)[:, None] * (groups + 1) + np.arange(groups + 1)
        edges = np.searchsorted(self._period * (groups + 1) + self._group, keys)
        overload = self.position(form.overload[:, part].T)
        if self._easing is not None and self._easing.lines:
            overload[overload == NONE] = len(self.columns) - 1
        return data.Ports(
            stage=network.stage_of[part if len(injections.column) else slice(0)].copy(),
            first=np.searchsorted(period * (groups + 1) + injections.group, keys),
            column=as_indices(self.position(injections.column)),
            bus=as_indices(injections.bus),
            factor=injections.factor.copy(),
            spans=np.stack([edges[:, :-1], edges[:, 1:]], axis=2),
            limit=network.limit[:, part].T.copy(),
            emergency_limit=network.emergency_limit[:, part].T.copy(),
            overload=np.ascontiguousarray(overload),
        )

    def _program(self) -> data.DispatchLP:
        columns, places, first = len(self.columns), self._sides.places, self.periods.start
        costs = costs_in(derived(self.case, kernel_costs), self.columns, self.periods)
        if not self._has_true_costs:
            paid = 1.0 * (self.columns == ABSENT)
            if self._easing is None:
                paid = costs.linear * self.model.form.of_kind("penalty")[self.columns]
            costs = violation_costs(costs, paid, self._constants[:columns, UPPER])
        firsts = [places[name][0, first] for name in _BY_PERIOD] + [places["fixed_cost"][0]]
        starts = np.searchsorted(self._given, firsts).tolist()
        sides, dependents = self._bounds()
        return data.DispatchLP(
            columns=columns,
            first_line=columns + len(self.rows),
            entries=self._entries(),
            constants=self._constants,
            sides=sides,
            dependents=dependents,
            places=data.Places(*starts, is_open=starts[-1] + len(places["fixed_cost"])),  # type: ignore[misc]
            costs=costs,
            modes=self.position(np.column_stack([self.modes.first, self.modes.second])),
            penalty=self._penalties(),
            easing=np.r_[np.zeros(columns), derived(self.case, _easing_shares)[self.rows]],
            can_wait=np.r_[np.zeros(columns, dtype=bool), derived(self.case, _can_wait)[self.rows]],
            flow_period=self._flow_periods(),
        )

    def _entries(self) -> data.Matrix:
        terms, columns, eased = (
            self._matrix.tocoo(),
            len(self.columns),
            np.flatnonzero(self._relief),
        )
        row, column = (
            np.r_[terms.row, eased],
            np.r_[self.position(terms.col), 0 * eased + columns - 1],
        )
        row, column, value = (
            each[column != NONE]
            for each in (row + columns, column, np.r_[terms.data, self._relief[eased]])
        )
        size = columns + len(self.rows)
        return _matrix(np.r_[value, value], np.r_[row, column], np.r_[column, row], size, size)

    def _bounds(self) -> tuple[data.Matrix, data.Matrix]:
        terms, sides = self._terms.tocoo(), self._constants.size
        kept = np.isfinite(self._constants.ravel()[terms.row])
        if self._easing is not None:
            kept &= terms.row // 2 != len(self.columns) - 1
        side, value = terms.row[kept], terms.data[kept]
        place, given = np.searchsorted(self._given, terms.col[kept]), len(self._given)
        dependents = _matrix(np.abs(value), place, side // 2, given, sides // 2)
        return _matrix(value, side, place, sides, given), dependents

    def _penalties(self) -> Ints:
        sums = np.full(len(self.columns), NONE)
        for kind, columns in enumerate(penalty_columns(self.model.form)):
            at = self.position(columns[:, self.periods.start : self.periods.stop])
            sums[at[at != NONE]] = kind * len(self.periods) + self._period[at[at != NONE]]
        return sums

    def _flow_periods(self) -> Ints:
        periods, ports = np.full(len(self.columns), NONE), self.ports
        if len(ports.stage):
            periods[ports.column] = self._period[ports.column]
            periods[ports.overload[ports.overload != NONE]] = np.nonzero(ports.overload != NONE)[0]
        return periods


def penalty_columns(form: Formulation) -> list[Ints]:
    """Return the (subject, period) columns of each of `PENALTIES`."""
    products = form.columns.get("product_shortfall")
    shortfall = np.vstack([form.shortfall, *([] if products is None else [products.index])])
    return [form.unserved, form.surplus, shortfall, form.overload]


def _distinct(numbers: Ints) -> Ints:
    """Numbers that are nearly in order are sorted far sooner than `np.unique` hashes them."""
    ordered = np.sort(numbers, kind="stable")
    return ordered[np.r_[True, ordered[1:] != ordered[:-1]]]


def _matrix(values: Floats, lines: Ints, indices: Ints, count: int, width: int) -> data.Matrix:
    matrix = sparse.csr_array((values, (lines, indices)), shape=(count, width))
    return data.Matrix(as_indices(matrix.indptr), as_indices(matrix.indices), matrix.data)


def _is_needed(case: Case) -> Bools:
    """Mark the columns but the commitment's, and reserve that cannot be held or is of no use."""
    model = filter_model(case)
    needed, reserve, terms = ~model.is_commitment, model.form.reserve, model.matrix.tocoo()
    helps = np.isfinite(
        np.where(terms.data > 0, model.row_lower[terms.row], model.row_upper[terms.row])
    )
    is_of_use = np.bincount(terms.col, helps, len(needed)) > 0
    needed[reserve] = (is_of_use & (model.upper > 0))[reserve]
    return needed


def _easing_shares(case: Case) -> Floats:
    """A device's own rows are eased less, as many of them add up in one row of the system."""
    model = filter_model(case)
    return np.where(model.coupling | model.having("ramp", "storage"), 1.0, 1.0 / 16.0)


def _can_wait(case: Case) -> Bools:
    """Most ramps and modes that an early point breaks hold once the other rows do."""
    return filter_model(case).having("ramp", MODE)


def _own_columns_by_period(case: Case) -> tuple[Ints, Ints]:
    """Return those that may cost something without being in any row that a program keeps."""
    model = filter_model(case)
    is_own = np.bincount(model.matrix.indices, minlength=model.form.width) == 0
    is_own[model.form.power] = True
    if case.links.names:  # a lossless one is not in the balance
        is_own[model.form.link_flow] = True
    columns = np.flatnonzero(is_own & derived(case, _is_needed))
    columns = columns[np.argsort(model.column_period[columns], kind="stable")]
    return columns, np.searchsorted(model.column_period[columns], np.arange(case.periods + 1))


def _rows_by_period(case: Case) -> tuple[Ints, Ints]:
    """Return the rows that the windows do not imply, and where each period's begin."""
    model = filter_model(case)
    others = derived(case, _is_needed).copy()
    others[model.form.power] = False
    rows = np.flatnonzero(~model.having("output") | (abs(model.matrix) @ others > 0))
    rows = rows[np.argsort(model.period[rows], kind="stable")]
    return rows, np.searchsorted(model.period[rows], np.arange(case.periods + 1))


def _injections_by_period(case: Case) -> tuple[Injections, Any]:
    every = injections_of(case)
    every = Injections._make(part[derived(case, _is_needed)[every.column]] for part in every)
    period = filter_model(case).column_period[every.column]
    return every, np.searchsorted(period, np.arange(case.periods + 1))
