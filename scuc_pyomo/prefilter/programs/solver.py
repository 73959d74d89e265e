"""Solve one program for batches of candidates. Each thread borrows a workspace."""

from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.compiling import without_typing
from scuc_pyomo.deadlines import check_time
from scuc_pyomo.model.dispatch import DispatchModel
from scuc_pyomo.prefilter.dual import Clash, Ray, filter_model, windows_in
from scuc_pyomo.prefilter.kernel.data import NONE, Windows
from scuc_pyomo.prefilter.kernel.restart import data
from scuc_pyomo.prefilter.kernel.restart.candidates import solve_batch
from scuc_pyomo.prefilter.layout import writable
from scuc_pyomo.prefilter.programs.layout import Layout
from scuc_pyomo.prefilter.programs.workspace import allocate
from scuc_pyomo.prefilter.windows import easings_of
from scuc_pyomo.tolerances import SOLVER

USUAL_PRECISION = 1e-4
FINEST_GAP = 1e-9
"""Sums of costs are no more exact than this."""
ANY_DISPATCH = data.Request(np.inf, 0.0, np.inf, USUAL_PRECISION, False)

_MOST_PRECISIONS, _MOST_PROGRAMS = 4, 400
_MOST_ROOM = 64
_WORTH_A_MEAN = 16

_NO_INTS, _NO_FLOATS, _NO_BOOLS = np.empty(0, np.int64), np.empty((0, 0)), np.empty(0, dtype=bool)
_NO_BATCH = data.Candidates(
    np.empty((0, 0, 0), dtype=bool), _NO_FLOATS, Windows(*[_NO_FLOATS] * 4), _NO_INTS, _NO_FLOATS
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
        candidates: Bools | States,
        given: Mapping[str, Floats],
        request: data.Request,
        columns: Ints = _NO_INTS,
        slopes: bool = False,
    ) -> data.Answers:
        """Answer each candidate, with the values of some of the program's columns."""
        batch = self._batch(candidates, given)
        count, units = (
            max(len(batch.schedules), len(batch.shares)),
            len(self.layout.case.unit_names),
        )
        answers = self._blank(count, columns, units * data.QUANTITIES * slopes)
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

    def _batch(self, candidates: Bools | States, given: Mapping[str, Floats]) -> data.Candidates:
        if isinstance(candidates, States):
            if_on = Windows._make(writable(each, float) for each in candidates.if_on)
            batch = _NO_BATCH._replace(shares=writable(candidates.shares, float), if_on=if_on)
        else:
            batch = _NO_BATCH._replace(schedules=writable(candidates, bool))
        if not given:
            return batch
        days, places, values = max(map(len, given.values())), [], []
        for name, own in given.items():
            at, periods = self.layout.places(name), self.layout.periods
            if own.shape[-1] < at.shape[-1]:
                at = at[..., periods.start : periods.stop]
            flat, kept = own.reshape(len(own), -1), at.ravel() != NONE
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


class Programs:
    """The solvers of one case, each laid out when it is first needed."""

    def __init__(self, case: Case, tolerance: float) -> None:
        self.case, self._tolerance = case, tolerance
        self._solvers: dict[tuple[int | None, str | None], Restarter] = {}
        self.least_violation = cheapest(FINEST_GAP)._replace(least_gap=max(tolerance / 4, SOLVER))

    @property
    def model(self) -> DispatchModel:
        return filter_model(self.case)

    def solver(self, period: int | None = None, easing: str | None = None) -> Restarter:
        if (solver := self._solvers.get((period, easing))) is None:
            eased = None if easing is None else easings_of(self.case)[easing]
            solver = Restarter(Layout(self.case, period, eased), self._tolerance)
            kept = list(self._solvers.items())
            if len(kept) > _MOST_PROGRAMS:  # The first ones stay, so a sweep reuses them.
                kept.pop()
            self._solvers = dict([*kept, ((period, easing), solver)])
        return solver
