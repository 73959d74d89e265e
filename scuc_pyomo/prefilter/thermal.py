"""The paper's dense test, which answers first where a case has only units on one grid."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.errors import InputError
from scuc_pyomo.model import thermal
from scuc_pyomo.model.formulation import ABSENT
from scuc_pyomo.network.flows import INTACT
from scuc_pyomo.prefilter import layout
from scuc_pyomo.prefilter.conditions import NO_DAYS, Conditions
from scuc_pyomo.prefilter.dual import STATED, Ray, filter_model, prices_of, system_terms
from scuc_pyomo.prefilter.engine import SUBGRADIENT, Engine, Finding
from scuc_pyomo.prefilter.kernel import data, entries
from scuc_pyomo.prefilter.kernel.grading import Grading, grade_schedules, grade_statuses
from scuc_pyomo.prefilter.kernel.subgradient import descend_states
from scuc_pyomo.prefilter.layout import writable
from scuc_pyomo.prefilter.windows import Span

# The states from which a batch is worth learning from.
_LEARNS_FROM = 16

_Given = tuple[data.Grid, data.Fleet, data.Days]


class _Buffers(NamedTuple):
    windows: data.Windows
    narrowed: data.Windows
    work: data.Workspace
    failing: data.FailingRows


class _DenseGrid:
    """A grid with its workspaces. `lay_out_grid` says what the `scope` is."""

    def __init__(self, engine: Engine, scope: str) -> None:
        self._case, self._free = engine.case, list[_Buffers]()
        self.grid, self.watched = layout.lay_out_grid(engine.network, engine.tolerance, scope)

    @contextmanager
    def buffers(self) -> Iterator[_Buffers]:
        try:
            buffers = self._free.pop()
        except IndexError:
            windows, narrowed = layout.empty_windows(self._case), layout.empty_windows(self._case)
            work = layout.allocate_workspace(self._case, self.grid)
            buffers = _Buffers(windows, narrowed, work, layout.allocate_failing_rows(self._case))
        yield buffers
        self._free.append(buffers)


class ThermalEngine(Engine):
    """It needs no reference, so it is quick on any candidate. What it leaves open goes on."""

    def __init__(self, case: Case, tolerance: float, *others: Any) -> None:
        super().__init__(case, tolerance, *others)
        self.margins, self._own = data.Margins(tolerance, 0.0, 0.0, 0.0), _DenseGrid(self, "case")
        self.grid, self.watched, self.buffers = self._own.grid, self._own.watched, self._own.buffers

    def judge_in_kernel(
        self, schedules: Bools, exact: bool, conditions: Conditions | None = None
    ) -> Ints:
        results = self._judge_chains(schedules, exact, conditions, self.margins)
        if len(at := np.flatnonzero(results[:, 0] == data.UNDECIDED)):
            given = conditions and conditions.part(at)
            results[at] = super().judge_in_kernel(schedules[at], exact, given)
        return results

    def check(self, schedule: Bools, exact: bool) -> Finding:
        finding = self._prove_chain(schedule, exact)
        return super().check(schedule, exact) if finding.outcome == data.UNDECIDED else finding

    def prove_schedule(self, schedule: Bools, exact: bool) -> Finding:
        finding = self._prove_chain(schedule, exact)
        undecided = finding.outcome == data.UNDECIDED
        return super().prove_schedule(schedule, exact) if undecided else finding

    def prove_state(self, state: Bools, if_on: data.Windows, t: int, trace: int = 0) -> Finding:
        results = np.zeros((1, 3), np.int64)
        with self.buffers() as buffers:
            work = buffers.work._replace(trace=np.empty(trace)) if trace else buffers.work
            arguments = writable(state[None]), if_on, t, self.margins, layout.NO_POOL, results
            entries.judge_states(self.grid, self.fleet, NO_DAYS, buffers.windows, work, *arguments)
            outcome, pivots, _ = results[0].tolist()
            finding = Finding(outcome, pivots, trace=work.trace[:pivots])
            finding = self._read_proof(buffers, finding, slice(t, t + 1))
        return super().prove_state(state, if_on, t) if outcome == data.UNDECIDED else finding

    def quick_rejections(self, schedules: Bools, conditions: Conditions | None) -> Ints | None:
        lax = self.margins._replace(tolerance=self.tolerance / data.CLEARLY_FEASIBLE)
        return self._judge_chains(schedules, False, conditions, lax)

    def quick_grades(
        self, schedules: Bools, conditions: Conditions | None
    ) -> tuple[Floats, Ints] | None:
        if (whole := self._with_every_row) is None or _has_outages(conditions):
            return None
        values, broken = np.empty(schedules.shape[::2]), np.zeros(len(schedules), np.int64)
        with self._grading(whole, conditions, len(schedules)) as grading:
            grade_schedules(grading, writable(schedules), self.tolerance, values, broken)
        return values, broken

    def quick_slopes(
        self, shares: Floats, conditions: Conditions | None
    ) -> tuple[Floats, Floats] | None:
        if (whole := self._with_every_row) is None or _has_outages(conditions):
            return None
        statuses = shares.swapaxes(1, 2).copy()
        values, gradients = np.empty(statuses.shape[:2]), np.zeros(statuses.shape)
        with self._grading(whole, conditions, len(shares)) as grading:
            grade_statuses(grading, statuses, self.tolerance, values, gradients)
        return values, gradients.swapaxes(1, 2)

    def dual_value(self, span: Span, ray: Ray) -> float:
        return float(span.terms(prices_of(self.case, ray)).sum())

    def descend(
        self, states: Bools, if_on: data.Windows, t: int, start: Ray, steps: int
    ) -> tuple[Ints, Finding]:
        """Run the subgradient method on some states; return their results and the last's proof."""
        results = np.full((len(states), 3), SUBGRADIENT)
        rows, trace = self._kernel_rows(start), np.empty(steps + 1)
        with self.buffers() as buffers:
            work = buffers.work._replace(trace=trace)
            arguments = writable(states), if_on, t, self.tolerance, rows, results
            descend_states(self.grid, self.fleet, buffers.windows, work, *arguments)
            outcome, taken, _ = results[-1].tolist()
            evaluated = 0 if outcome == data.BREAKS_UNIT_RULE else taken + 1
            last = Finding(outcome, taken, SUBGRADIENT, trace=trace[:evaluated])
            return results, self._read_proof(buffers, last, slice(t, t + 1))

    @cached_property
    def _for_any_day(self) -> _DenseGrid:
        return _DenseGrid(self, "conditions")

    @cached_property
    def _with_every_row(self) -> _DenseGrid | None:
        try:
            return _DenseGrid(self, "violation")
        except InputError:  # too many rows to list
            return None

    @contextmanager
    def _grading(
        self, whole: _DenseGrid, conditions: Conditions | None, count: int
    ) -> Iterator[Grading]:
        with (
            self._under(conditions, count) as ((grid, fleet, days), mine),
            whole.buffers() as other,
        ):
            every = whole.grid if conditions is None else _for_days(whole.grid)
            yield Grading(
                fleet,
                days,
                windows=mine.windows,
                grid=grid,
                work=mine.work,
                whole_grid=every,
                whole_work=other.work,
            )

    @contextmanager
    def _under(
        self, conditions: Conditions | None, count: int
    ) -> Iterator[tuple[_Given, _Buffers]]:
        """The kernel writes each day into the grid and the fleet, so those are copies."""
        if conditions is None:
            with self.buffers() as buffers:
                yield (self.grid, self.fleet, NO_DAYS), buffers
            return
        grid, fleet = _for_days(self._for_any_day.grid), self.fleet_for(conditions)
        fleet = fleet._replace(**_copies(fleet, "p_min", "p_max"))
        with self._for_any_day.buffers() as buffers:
            yield (grid, fleet, conditions.days_for_kernel(self.case, count)), buffers

    def _states_in_kernel(
        self, states: Bools, if_on: data.Windows, t: int, conditions: Conditions | None
    ) -> Ints:
        if _has_outages(conditions):
            return super()._states_in_kernel(states, if_on, t, conditions)
        results, pool = np.zeros((len(states), 3), np.int64), layout.NO_POOL
        if len(states) >= _LEARNS_FROM:
            is_linear = len(if_on.lo) == 1 and (conditions is None or conditions.days == 1)
            pool = layout.empty_pool(if_on, is_linear)
        with self._under(conditions, len(states)) as ((grid, fleet, days), buffers):
            arguments = writable(states), if_on, t, self.margins, pool, results
            entries.judge_states(grid, fleet, days, buffers.windows, buffers.work, *arguments)
        return results

    def _judge_chains(
        self, schedules: Bools, exact: bool, conditions: Conditions | None, margins: data.Margins
    ) -> Ints:
        results = np.zeros((len(schedules), 3), np.int64)
        if not _has_outages(conditions):
            with self._under(conditions, len(schedules)) as ((grid, fleet, days), buffers):
                arguments = *buffers[:3], writable(schedules), exact, margins, results
                entries.judge_schedules(grid, fleet, days, *arguments)
        return results

    def _prove_chain(self, schedule: Bools, exact: bool) -> Finding:
        results = np.zeros((1, 3), np.int64)
        with self.buffers() as buffers:
            arguments = *buffers[:3], writable(schedule[None]), exact, self.margins, results
            entries.judge_schedules(self.grid, self.fleet, NO_DAYS, *arguments)
            return self._read_proof(buffers, Finding(*results[0].tolist()), slice(None))

    def _read_proof(self, buffers: _Buffers, finding: Finding, periods: slice) -> Finding:
        work = buffers.work
        if finding.outcome in (data.FEASIBLE, data.HORIZON_FEASIBLE):
            return finding._replace(power=work.power[periods].copy())
        if finding.outcome not in (data.PERIOD_FAILS, data.HORIZON_FAILS):
            return finding
        return finding._replace(ray=self.read_ray(work))

    def read_ray(self, work: data.Workspace) -> Ray:
        used = np.flatnonzero(work.rows.weight[: work.tally[data.ROWS]])
        ray = Ray._make(getattr(work.rows, name)[used] for name in Ray._fields)
        lines, outages = ray.kind == data.LINE, ray.outage != data.NONE
        ray.subject[lines] = self.watched[ray.subject[lines]]
        ray.outage[outages] = self.watched[ray.outage[outages]]
        return self._with_stated_ramps(ray)

    def _with_stated_ramps(self, ray: Ray) -> Ray:
        """Number the kernel's ramp rows as the model does. One that it lacks cannot bind."""
        if not (ramps := ray.kind > data.LINE).any():
            return ray
        rows, at = filter_model(self.case).form.rows, (ray.subject[ramps], ray.period[ramps])
        up, down = (rows[thermal.ramps.name, name].index[at] for name in ("ramp_up", "ramp_down"))
        ray.subject[ramps] = np.where(ray.kind[ramps] == data.RAMP_DOWN, down, up)
        ray.kind[ramps], ray.direction[ramps] = STATED, -1.0
        return ray.select(ray.subject != ABSENT)

    def _kernel_rows(self, ray: Ray) -> data.RowPool:
        """Number a ray's lines as the kernel does. Those it does not watch cannot bind, and go."""
        watched = np.isin(ray.subject, self.watched) & np.isin(ray.outage, [*self.watched, INTACT])
        ray = ray.select(watched | (ray.kind != data.LINE))
        factors, constant = system_terms(self.case, ray)
        if not np.isfinite(constant).all():
            raise InputError("multipliers: a line without a limit cannot have a weight")
        if (ray.kind == data.LINE).sum() >= layout.MOST_ROWS:
            raise InputError(f"multipliers: at most {layout.MOST_ROWS - 1} lines may have weights")
        line, outage = np.searchsorted(self.watched, [ray.subject, ray.outage])
        return data.RowPool(
            kind=ray.kind,
            period=ray.period,
            subject=np.where(ray.kind == data.LINE, line, ray.subject),
            outage=np.where(ray.outage == INTACT, data.NONE, outage),
            direction=ray.direction,
            constant=constant,
            weight=ray.weight,
            residual=np.empty(0),
            coefficients=np.ascontiguousarray(factors[:, self.case.units.bus]),
        )


def _has_outages(conditions: Conditions | None) -> bool:
    return conditions is not None and "available" in conditions.arrays


def _for_days(grid: data.Grid) -> data.Grid:
    return grid._replace(**_copies(grid, "demand", "requirement", "idle_flow"))


def _copies(arrays: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(arrays, name).copy() for name in names}
