"""Allocate what one thread writes. Pages that are never written cost no memory."""

from typing import Any

import numpy as np

from scuc_pyomo.case.data import derived
from scuc_pyomo.prefilter.kernel.data import NONE, Windows
from scuc_pyomo.prefilter.kernel.restart import data
from scuc_pyomo.prefilter.layout import lay_out_fleet
from scuc_pyomo.prefilter.programs.grids import grids_of
from scuc_pyomo.prefilter.programs.layout import Layout

_POOL = 24, 256
"""The least and the most line rows that a period has room for at first."""
_MOST_ETAS = 3000


def allocate(layout: Layout, tolerance: float, room: int) -> data.Space:
    """`room` multiplies the space for line rows and for the factors' fill."""
    case, program, ports = layout.case, layout.program, layout.ports
    periods, units, grid_periods = len(layout.periods), len(case.unit_names), len(ports.stage)
    pool = room * int(np.clip(len(case.line_names) // 12, *_POOL))
    lines = _lines(layout, pool * grid_periods)
    variables = program.first_line + len(lines.rows)
    steps = min(program.columns, variables - program.columns) + 2
    entries = room * (2 * len(program.entries.indices) + 64 * len(lines.rows) + 1000)
    point, reference = (_point(layout, variables, steps, entries) for _ in range(2))
    state = np.zeros(1, data.STATE)[0]
    state.tolerance = tolerance

    def given(first: int) -> Any:
        return point.given[first : first + periods * units].reshape(periods, units)

    limits = {
        name: given(getattr(program.places, name)) for name in ("p_min", "p_max", "available")
    }
    return data.Space(
        program=program,
        grids=derived(case, grids_of),
        ports=ports,
        fleet=derived(case, lay_out_fleet)._replace(**limits),
        state=state,
        point=point,
        reference=reference,
        changes=data.Changes(
            _set(variables), _set(variables), _set(len(layout.given)), _set(units)
        ),
        known=data.Known(
            np.zeros(variables),
            np.zeros(len(data.PENALTIES) * periods),
            _set(variables),
            _set(periods),
            *np.zeros((3, units), np.int64),
        ),
        traits=np.zeros(variables, np.uint8),
        etas=data.Etas(
            pivots=np.zeros(_MOST_ETAS, data.ETA),
            entries=np.empty(6 * variables + 50_000, data.ETA_ENTRY),
            latest=np.full(variables, NONE),
        ),
        lines=lines,
        scratch=_scratch(layout, variables, steps, entries),
    )


def _set(size: int) -> data.Sparse:
    index, is_listed = np.zeros(size + 1, np.uint32), np.zeros(size, dtype=bool)
    return data.Sparse(np.empty(0), index, is_listed, np.zeros(1, np.int64))


def _vector(size: int) -> data.Sparse:
    return _set(size)._replace(value=np.zeros(size))


def _matrix(steps: int, entries: int) -> data.Matrix:
    return data.Matrix(
        np.zeros(steps + 2, np.uint32), np.empty(entries, np.uint32), np.empty(entries)
    )


def _point(layout: Layout, variables: int, steps: int, entries: int) -> data.Point:
    triangles = "lower", "upper", "lower_by_row", "upper_by_row"
    factors = data.LU(
        size=np.zeros(1, np.int64),
        step=np.full(variables, NONE, np.int32),
        column=np.zeros(steps, np.int64),
        row=np.zeros(steps, np.int64),
        pivot=np.zeros(steps),
        **{name: _matrix(steps, entries) for name in triangles},
    )
    return data.Point(
        x=np.zeros(variables),
        price=np.zeros(variables),
        variables=np.zeros(variables, data.VARIABLE),
        given=layout.given.copy(),
        schedule=np.zeros((len(layout.case.unit_names), len(layout.periods)), dtype=bool),
        factors=factors,
    )


def _lines(layout: Layout, slots: int) -> data.LinePool:
    periods, (buses, lines) = (
        len(layout.ports.stage),
        map(len, (layout.case.bus_names, layout.case.line_names)),
    )
    widths = np.diff(layout.ports.spans)[..., 0].max(axis=0)
    return data.LinePool(
        counts=np.zeros(periods, np.int64),
        rows=np.zeros(slots, data.LINE_ROW),
        spans=np.zeros((slots, 3, 3), np.int64),
        values=np.empty(slots * (widths[0] + widths[1:].max(initial=0) + 1)),
        pool_is_stale=_set(periods),
        flows_are_stale=_set(periods),
        demand_is_new=_set(periods),
        injections=np.zeros(buses),
        nodes=np.zeros(buses),
        flows=np.zeros(lines),
        excess=np.zeros(lines),
        outage=np.zeros(lines, np.int64),
        share=np.zeros(lines),
        overloaded=_set(lines),
    )


def _scratch(layout: Layout, variables: int, steps: int, entries: int) -> data.Scratch:
    shape = len(layout.periods), len(layout.case.unit_names)
    elimination = data.Elimination(
        _matrix(steps, entries),
        _matrix(steps, entries),
        *np.zeros((2, 2, steps), np.int64),
        *np.zeros((4, steps), np.int64),
    )
    return data.Scratch(
        moves=_vector(variables),
        direction=_vector(variables),
        row_weights=_vector(variables),
        pivot_row=_vector(variables),
        steps=_vector(steps),
        marked=_set(variables),
        infeasible=_set(variables),
        queue=data.Queue(*(np.zeros((steps >> bits) + 1, np.uint64) for bits in (6, 12))),
        heap_ratio=np.zeros(variables + 1),
        heap_variable=np.zeros(variables + 1, np.int64),
        elimination=elimination,
        branches=np.zeros(len(layout.program.modes) + 1, data.BRANCH),
        on=np.zeros(shape, dtype=bool),
        windows=Windows(*np.zeros((4, *shape))),
    )
