"""Lay the filter's model out as the sparse kernel reads it, and allocate its workspace."""

from typing import Any

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.model.dispatch import DispatchModel
from scuc_pyomo.model.formulation import ABSENT, Columns, earlier
from scuc_pyomo.model.offers import UNIT_AWARDS, unit_awards
from scuc_pyomo.prefilter.dual import filter_model
from scuc_pyomo.prefilter.kernel.data import NONE, Days, Fleet, Windows
from scuc_pyomo.prefilter.kernel.sparse import data
from scuc_pyomo.prefilter.layout import as_indices, uneven_costs

MOST_TIGHT_ROWS, MOST_LINE_ROWS = 4000, 1000
"""How many limits may bind at once. Beyond that HiGHS takes over."""

_STARTS = 16
_MODE_WEIGHT = 30.0
"""So that no tie between costs is broken by using both ways of a mode."""


class Layout:
    """The kernel's `model`, with the model's own number of each of its `columns` and `rows`."""

    def __init__(self, case: Case, pieces: int) -> None:
        self.case, self.source, self._pieces = case, filter_model(case), pieces
        source, groups, periods = self.source, self.source.form.columns.values(), case.periods
        column_rank = 2 * source.column_period + source.form.carried_columns()
        self.columns = _in_order(column_rank, ~source.is_commitment)
        self.position = np.full(source.form.width + 1, NONE)
        """Of each of the model's columns, and of `ABSENT`."""
        self.position[self.columns] = np.arange(len(self.columns))
        column_rank = column_rank[self.columns]
        firsts = np.searchsorted(column_rank, np.arange(2 * periods + 1))

        rank = _row_ranks(source)
        self.rows = np.argsort(rank, kind="stable")
        self._row_period = rank[self.rows] // 2
        row_firsts = np.searchsorted(rank[self.rows], np.arange(2 * periods + 3))
        self.matrix = source.matrix[self.rows][:, self.columns].sorted_indices()
        self._at = _given_places(case)
        scale, at = self._column_bounds()
        row_bounds, shifts = self._row_bounds()
        unit = np.full(source.form.width, NONE)
        unit[source.form.power] = np.arange(len(case.unit_names))[:, None]
        modes = self.position[np.array([source.modes.first, source.modes.second])]
        weight = uneven_costs(len(self.columns))
        weight[modes] *= _MODE_WEIGHT
        self.model = data.Model(
            first_column=firsts[::2].copy(),
            first_carried=firsts[1::2].copy(),
            column_period=as_indices(column_rank // 2),
            previous=self.position[np.concatenate([_previous(g) for g in groups])[self.columns]],
            unit=unit[self.columns],
            cost=source.form.cost()[self.columns],
            weight=weight,
            modes=modes,
            bound_scale=scale[:, self.columns].copy(),
            bound_at=as_indices(at[:, self.columns]),
            first_row=row_firsts[::2].copy(),
            end_alone=row_firsts[1::2].copy(),
            row_bounds=row_bounds[:, self.rows].copy(),
            first_shift=as_indices((shifts := shifts[self.rows]).indptr),
            shift_at=as_indices(shifts.indices),
            shift_factor=shifts.data,
        )

    def point_of(self, space: data.Space) -> Floats:
        """Return the kernel's point in the model's own columns."""
        x = np.zeros(self.source.form.width)
        x[self.columns] = space.point.x
        return x

    def _column_bounds(self) -> tuple[Floats, Ints]:
        source, form, given = self.source, self.source.form, self._at.by_unit.swapaxes(1, 2)
        scale = np.array([source.lower, source.upper])
        at = np.full(scale.shape, self._at.values[-1])
        scale[:, form.power], at[:, form.power] = 1.0, given[[data.LO, data.HI]]
        scale[1, form.reserve] = source.upper[form.reserve] > 0
        at[1, form.reserve] = given[data.RESERVE_MAX]
        for upward, name in UNIT_AWARDS:
            columns = unit_awards(form, upward, name)
            status = given[data.ON if name == "award" else data.OFF] + 0 * columns
            at[1, columns[columns != ABSENT]] = status[columns != ABSENT]
        return scale, at

    def _row_bounds(self) -> tuple[Floats, Any]:
        """Write each row's bounds as constants, and a sparse map from what is given."""
        source, form, at = self.source, self.source.form, self._at
        given, on_demand, terms = at.by_unit.swapaxes(1, 2), form.on_demand, source.on_commitment
        bounds = (
            np.array([source.row_lower, source.row_upper]) - on_demand @ self.case.demand.ravel()
        )
        # These rows take their whole bound from a window or from a candidate's own conditions.
        whole = {"capacity": data.CAP, "floor": data.FLOOR, "offline": data.IDLE_ROOM}
        own = [(g, given[whole[g.name]]) for g in source.groups if g.rule == "output"]
        own.append((form.rows_of("reserve"), at.reserve))
        replaced = np.concatenate([group.pick(group.index) for group, _ in own])
        bounds[:, replaced] = np.where(np.isfinite(bounds[:, replaced]), 0.0, bounds[:, replaced])
        kept, demand = ~np.isin(terms.row, replaced), on_demand.tocoo()
        statuses = given[[data.ON, data.START, data.STOP]].ravel()
        parts = [
            (-terms.data[kept], terms.row[kept], statuses[terms.col[kept]]),
            (demand.data, demand.row, at.demand.T.ravel()[demand.col]),
            *((np.ones(g.size), g.pick(g.index), g.pick(places)) for g, places in own),
        ]
        values, *places = map(np.concatenate, zip(*parts, strict=True))
        return bounds, sparse.csr_array((values, places), shape=(form.height, len(at.values)))

    def allocate(self, grids: data.Grids, fleet: Fleet, days: Days) -> data.Space:
        """Reserve room for the worst case; pages that are never written cost no memory."""
        case, model, columns = self.case, self.model, len(self.columns)
        most, periods = min(columns, MOST_TIGHT_ROWS) + 1, case.periods
        given, slots = _given(case, np.ones(len(self._at.values))), min(most, MOST_LINE_ROWS) + 1
        tally, (lower, upper) = np.zeros(len(data.TALLIES), np.int64), model.bound_scale.copy()
        tally[data.FREE_SLOTS] = slots
        room = np.where(model.unit == NONE, 4, max(self._pieces, 4)) + 1
        first_edge, last_edge, place = (as_indices(room.cumsum() - room) for _ in range(3))
        x, price, gain = np.zeros((3, columns))
        is_basic, is_touched = np.zeros((2, columns), dtype=bool)
        edges = first_edge, last_edge, *np.zeros((2, room.sum())), place
        touched = np.zeros(columns + 1, np.uint32)
        point = data.Point._make(
            [x, lower, upper, *edges, is_basic, price, gain, is_touched, touched]
        )
        tight = data.ActiveSet._make(
            [
                *(np.zeros(most, np.int64), *np.zeros((2, most)), np.zeros(most, dtype=bool)),
                *(*np.zeros((2, most)), np.zeros(most, np.int64), np.zeros(most)),
                np.empty((most, most)),
            ]
        )
        items, queued = columns + most + 1, np.diff(model.first_row).max() + 1
        search = data.Scratch._make(
            [
                *(np.zeros(items), np.zeros(items, np.int64)),
                *(np.zeros(queued, np.int64), np.zeros(queued)),
                *(np.zeros(len(case.bus_names)), np.zeros(len(case.line_names))),
                np.zeros((2, columns)),
                *(*np.ones((2, periods), dtype=bool), np.ones(periods + 1, dtype=bool)),
            ]
        )
        proof = data.Proof._make([*np.zeros((4, most + 1), np.int64), *np.zeros((2, most + 1))])
        rows = self._row_store(slots, np.diff(grids.first_port).max())
        statuses = np.zeros((_STARTS, *given.on.shape), dtype=bool)
        used = np.zeros((_STARTS, periods), np.int64)
        starts = data.Starts(np.zeros((_STARTS, columns)), statuses, used)
        found = given, tally, rows, point, tight, search, proof, starts
        return data.Space(model, grids, fleet, days, *found)

    def _row_store(self, slots: int, width: int) -> data.RowStore:
        matrix, stated = self.matrix, len(self.rows)
        starts = matrix.nnz + width * np.arange(slots)
        column, value = (np.zeros(starts[-1] + width + 1, kind) for kind in (np.uint32, float))
        column[: matrix.nnz], value[: matrix.nnz] = matrix.indices, matrix.data
        return data.RowStore(
            start=as_indices(np.r_[matrix.indptr[:-1], starts]),
            end=as_indices(np.r_[matrix.indptr[1:], starts]),
            column=column,
            value=value,
            lower=np.zeros(stated + slots),
            upper=np.zeros(stated + slots),
            share=np.zeros(stated + 1),
            period=np.r_[self._row_period, np.zeros(slots, np.int64)],
            is_tight=np.zeros(stated + slots, dtype=bool),
            line=np.zeros(slots, np.int64),
            outage=np.zeros(slots, np.int64),
            free_slots=stated + np.arange(slots),
        )


def _in_order(rank: Ints, kept: Any) -> Ints:
    order = np.argsort(rank, kind="stable")
    return order[kept[order]]


def _row_ranks(source: DispatchModel) -> Ints:
    """Rank the rows by period: those that judge it alone, then those that reach one back."""
    terms, periods = source.matrix.tocoo(), source.form.case.periods
    lag = source.period[terms.row] - source.column_period[terms.col]
    far = source.lasting | (np.bincount(terms.row, (lag < 0) | (lag > 1), len(source.period)) > 0)
    return np.where(
        source.alone, 2 * source.period, np.where(far, 2 * periods, 2 * source.period + 1)
    )


def _previous(group: Columns) -> Ints:
    return group.pick(earlier(group.index, 1))


def _given(case: Case, values: Any) -> data.Given:
    (units, periods), buses = case.units.status.shape, len(case.bus_names)
    sizes = np.cumsum([len(data.BY_UNIT) * units, buses, 1]) * periods
    by_unit, demand, reserve, _ = np.split(values, sizes)
    by_unit, on = by_unit.reshape(-1, periods, units), np.zeros((periods, units), dtype=bool)
    windows = Windows(*by_unit[data.LO :])
    return data.Given(values, by_unit, windows, demand.reshape(periods, buses), reserve, on)


def _given_places(case: Case) -> Any:
    """Return a `Given` that holds the position of each of its values."""
    by_period = len(data.BY_UNIT) * len(case.unit_names) + len(case.bus_names) + 1
    return _given(case, np.arange(by_period * case.periods + 1))
