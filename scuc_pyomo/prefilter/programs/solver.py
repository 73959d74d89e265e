"""Solve one program for batches of candidates. Each thread borrows a workspace."""

from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_pyomo.compiling import without_typing
from scuc_pyomo.deadlines import check_time
from scuc_pyomo.model.dispatch import DispatchModel
from scuc_pyomo.model.transmission import LineKeys
from scuc_pyomo.prefilter.dual import Clash, Ray, filter_model, windows_in
from scuc_pyomo.prefilter.kernel.data import NONE, Windows
from scuc_pyomo.prefilter.kernel.restart import data
from scuc_pyomo.prefilter.kernel.restart.candidates import solve_batch
from scuc_pyomo.prefilter.layout import lay_out_fleet, writable
from scuc_pyomo.prefilter.programs.arrays import grids_of
from scuc_pyomo.prefilter.programs.layout import Layout
from scuc_pyomo.prefilter.windows import easings_of
from scuc_pyomo.tolerances import SOLVER

USUAL_PRECISION = 1e-4
FINEST_GAP = 1e-9
"""Sums of costs are no more exact than this."""
PENALTIES_ALONE = "penalties"
ANY_DISPATCH = data.Request(np.inf, 0.0, np.inf, USUAL_PRECISION, False)

_MOST_PRECISIONS, _MOST_PROGRAMS = 4, 400
_MOST_ROOM = 64
_WORTH_A_MEAN = 16

_NO_INTS, _NO_FLOATS, _NO_BOOLS = np.empty(0, np.int64), np.empty((0, 0)), np.empty(0, dtype=bool)
_NO_BATCH = data.Candidates(
    np.empty((0, 0, 0), dtype=bool),
    _NO_FLOATS,
    Windows(*[_NO_FLOATS] * 4),
    _NO_INTS,
    _NO_FLOATS,
    np.empty(0),
)
_NO_PROOF = np.empty(0, data.PROOF_ROW)


def cheapest(gap: float, cutoff: float = np.inf) -> data.Request:
    return data.Request(gap, gap, cutoff, min(gap, USUAL_PRECISION), False)


class States(NamedTuple):
    """(candidate, unit) statuses from 0 to 1, and the windows of units that are on."""

    shares: Any
    if_on: Windows

    def part(self, which: Any) -> "States":
        is_shared = len(self.if_on.lo) == 1
        return States(
            self.shares[which], self.if_on if is_shared else windows_in(self.if_on, which)
        )


class Proof(NamedTuple):
    """What the kernel found for one candidate."""

    outcome: int
    pivots: int
    cost: float
    bound: float
    branched: float
    """How much of the bound is owed to branching on the modes."""
    point: Floats | None
    ray: Ray | None
    """A certificate, or the duals of the linear program."""
    clash: Clash | None


class Restarter:
    """`given` maps the names of given values to arrays with a leading axis of 1 or N."""

    def __init__(self, layout: Layout, tolerance: float) -> None:
        self.layout, self._tolerance, self._room = layout, tolerance, 1
        self._free: dict[float, deque[data.Space]] = {}
        self._free_for_proofs: deque[data.Space] = deque()
        self._has_penalties = bool((layout.program.penalty != NONE).any())

    def solve(
        self,
        candidates: Bools | States | None,
        given: Mapping[str, Floats],
        request: data.Request,
        columns: Ints = _NO_INTS,
        slopes: bool = False,
    ) -> data.Answers:
        """Answer each candidate, with the values of some of the program's columns.

        Without candidates, `given` has "by_unit" too.
        """
        batch = self._batch(candidates, given)
        count = len(batch.conditions) if candidates is None else 0
        count = max(count, len(batch.schedules), len(batch.shares))
        answers = self._blank(count, columns, self.layout.outputs.size * data.QUANTITIES * slopes)
        if not count:
            return answers
        space = self._borrow(free := self._free_for(request))
        if len(batch.places) and count >= _WORTH_A_MEAN:
            typical = self._blank(1, _NO_INTS, 0), request._replace(cutoff=np.inf, adopts=True)
            space = self._run(space, self._typical(batch), *typical)
        free.append(self._run(space, batch, answers, request))
        return answers

    def prove(
        self, candidate: Bools | States, given: Mapping[str, Floats], request: data.Request
    ) -> Proof:
        """Solve from a cold start, in a workspace of its own."""
        layout, batch = self.layout, self._batch(candidate, given)
        answers = self._blank(1, np.arange(len(layout.columns)), 0)._replace(
            proof=np.empty(2 * layout.program.first_line + 1, data.PROOF_ROW),
            branched=np.zeros(len(layout.program.modes), dtype=bool),
        )
        space = self._borrow(self._free_for_proofs)
        space.state.has_reference = False
        space = self._run(space, batch, answers, request)
        rows, depth = space.state.proof_rows, float(space.state.depth)
        self._free_for_proofs.append(space)
        (outcome, pivots, by_branching), figures = answers.results[0].tolist(), answers.figures[0]
        point = ray = clash = None
        if outcome == data.OPTIMAL:
            point = layout.point_of(answers.values[0])
        if outcome == data.INFEASIBLE and by_branching:
            clash = Clash(depth, layout.modes.select(answers.branched))
        elif outcome in (data.OPTIMAL, data.INFEASIBLE):
            ray = layout.ray_of(answers.proof[:rows])
        cost, bound, linear_bound = figures.tolist()
        branched = max(bound - linear_bound, 0.0) if by_branching else 0.0
        return Proof(outcome, pivots, cost, bound, branched, point, ray, clash)

    def _free_for(self, request: data.Request) -> deque[data.Space]:
        """A reference serves one precision."""
        if (free := self._free.get(request.precision)) is None:
            kept = list(self._free.items())[1 - _MOST_PRECISIONS :]
            self._free = dict([*kept, (request.precision, free := deque())])
        return free

    def _borrow(self, free: deque[data.Space]) -> data.Space:
        try:
            return free.pop()
        except IndexError:
            return allocate(self.layout, self._tolerance, self._room)

    def _run(
        self,
        space: data.Space,
        batch: data.Candidates,
        answers: data.Answers,
        request: data.Request,
    ) -> data.Space:
        """Return the workspace that it ended in."""
        # A workspace is typed on its first call. All else is made in this class, always alike.
        done, kernel = 0, without_typing(solve_batch) if space.state["clock"] else solve_batch
        while (done := kernel(space, batch, request, answers, done)) < len(answers.results):
            check_time()
            if answers.results[done, 0] == data.PAUSED:
                continue
            if self._room < _MOST_ROOM:
                self._room *= 2
            else:
                answers.results[done, 0], answers.figures[done, :2] = (
                    data.GAVE_UP,
                    (np.inf, -np.inf),
                )
                done += 1
            space = allocate(self.layout, self._tolerance, self._room)
        return space

    def _batch(self, candidates: Any, given: Mapping[str, Floats]) -> data.Candidates:
        batch = _NO_BATCH
        if isinstance(candidates, States):
            if_on = Windows._make(writable(each, float) for each in candidates.if_on)
            batch = _NO_BATCH._replace(shares=writable(candidates.shares, float), if_on=if_on)
        elif candidates is not None:
            batch = _NO_BATCH._replace(schedules=writable(candidates, bool))
        if not given:
            return batch
        days, places, values = max(map(len, given.values())), [], []
        for name, array in given.items():
            at, periods = self.layout.places(name), self.layout.periods
            if array.shape[-1] < at.shape[-1]:
                at = at[..., periods.start : periods.stop]
            flat, kept = array.reshape(len(array), -1), at.ravel() != NONE
            places.append(at.ravel()[kept])
            values.append(
                np.broadcast_to(flat if kept.all() else flat[:, kept], (days, kept.sum()))
            )
        conditions = writable(np.concatenate(values, axis=1), float)
        return batch._replace(places=np.concatenate(places, dtype=np.int64), conditions=conditions)

    def _typical(self, batch: data.Candidates) -> data.Candidates:
        """Return the first candidate under the mean conditions, which lie nearest to them all."""
        mean, places = batch.conditions.mean(axis=0, keepdims=True), self.layout.program.places
        is_flag = (batch.places >= places.available) & (batch.places < places.demand)
        return batch._replace(conditions=np.where(is_flag, mean.round(), mean))

    def _blank(self, count: int, columns: Ints, slopes: int) -> data.Answers:
        sums = len(data.PENALTIES) * len(self.layout.periods)
        return data.Answers(
            results=np.zeros((count, 3), np.int64),
            figures=np.zeros((count, 3)),
            penalties=np.zeros((count, sums)) if self._has_penalties else _NO_FLOATS,
            columns=writable(columns, np.int64),
            values=np.zeros((count, len(columns))),
            slopes=np.zeros((count, slopes)) if slopes else _NO_FLOATS,
            proof=_NO_PROOF,
            branched=_NO_BOOLS,
        )


class Walker(Restarter):
    """One workspace, whose reference is the schedule that a search stands on.

    Its sums drift, so its costs only guide. The reference stays behind where modes clash.
    """

    def __init__(self, case: Case, tolerance: float, gap: float, most: int, modes: bool) -> None:
        super().__init__(Layout(case, with_modes=modes), tolerance)
        self._space, self._request = allocate(self.layout, tolerance, self._room), cheapest(gap)
        self._answers = self._blank(most, _NO_INTS, 0)

    @property
    def x(self) -> Floats:
        """The reference's value of each of the layout's columns."""
        return self._space.reference.x

    @property
    def penalties(self) -> Floats:
        """The reference's MW by (penalty, period)."""
        return self._space.known.penalties.reshape(len(data.PENALTIES), -1)

    def line_keys(self) -> LineKeys:
        lines, grids = self._space.lines, self._space.grids
        room = len(lines.rows) // max(len(lines.counts), 1)
        period, slot = np.nonzero(np.arange(room) < lines.counts[:, None])
        rows = lines.rows[period * room + slot]
        outage = np.where(rows["outage"] == NONE, grids.check_outage[rows["check"]], rows["outage"])
        return LineKeys(rows["line"], outage, rows["direction"].astype(np.int64), period)

    def step(self, schedules: Bools, cutoffs: Floats) -> tuple[int, float]:
        """Move to the first schedule within its cutoff. Return its index, or NONE, and its cost."""
        costs = self._try(schedules, cutoffs)[:, 0]
        taken = np.flatnonzero((costs <= cutoffs) & (costs < np.inf))
        return (int(taken[0]), float(costs[taken[0]])) if len(taken) else (NONE, np.inf)

    def bounds(self, schedules: Bools) -> Floats:
        """Return the least that each schedule can cost, by the reference's duals alone."""
        return self._try(schedules, np.full(len(schedules), -np.inf))[:, 1].copy()

    def _try(self, schedules: Bools, cutoffs: Floats) -> Floats:
        self._answers.results[:], self._answers.figures[:] = 0, np.inf
        answers = self._answers._replace(results=self._answers.results[: len(schedules)])
        batch = _NO_BATCH._replace(schedules=schedules, cutoffs=cutoffs)
        self._space = self._run(self._space, batch, answers, self._request)
        return answers.figures[: len(schedules)]


class Programs:
    """The solvers of one case, each laid out when it is first needed."""

    def __init__(self, case: Case, tolerance: float) -> None:
        self.case, self._tolerance = case, tolerance
        self._solvers: dict[tuple[int | None, str | None], Restarter] = {}
        self.least_violation = cheapest(FINEST_GAP)._replace(least_gap=max(tolerance / 4, SOLVER))

    @property
    def model(self) -> DispatchModel:
        return filter_model(self.case)

    def solver(self, period: int | None = None, aim: str | None = None) -> Restarter:
        """The least cost is sought, unless `aim` is `PENALTIES_ALONE` or the name of an easing."""
        if (solver := self._solvers.get((period, aim))) is None:
            eased = None if aim in (None, PENALTIES_ALONE) else easings_of(self.case)[str(aim)]
            layout = Layout(self.case, period, eased, penalties_alone=aim == PENALTIES_ALONE)
            solver = Restarter(layout, self._tolerance)
            kept = list(self._solvers.items())
            if len(kept) > _MOST_PROGRAMS:  # The first ones stay, so a sweep reuses them.
                kept.pop()
            self._solvers = dict([*kept, ((period, aim), solver)])
        return solver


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
            terms=np.zeros(variables),
            penalties=np.zeros(len(data.PENALTIES) * periods),
            violated=_set(variables),
            unchecked_periods=_set(periods),
            digest=np.zeros(units, np.int64),
            streak=np.zeros(units, np.int64),
            last_seen=np.zeros(units, np.int64),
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
        by_column=_matrix(steps, entries),
        by_row=_matrix(steps, entries),
        variables=np.zeros((2, steps), np.int64),
        partner=np.zeros((2, steps), np.int64),
        counts=np.zeros(steps, np.int64),
        stack=np.zeros(steps, np.int64),
        order=np.zeros(steps, np.int64),
        step_of_row=np.zeros(steps, np.int64),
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
