"""Run the kernel on checked arrays, and settle what it leaves undecided."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import FREE
from scuc_pyomo.errors import InputError
from scuc_pyomo.model import thermal
from scuc_pyomo.model.formulation import ABSENT
from scuc_pyomo.network.flows import INTACT
from scuc_pyomo.network.network import network_of
from scuc_pyomo.prefilter import layout
from scuc_pyomo.prefilter.conditions import NO_DAYS, Conditions
from scuc_pyomo.prefilter.dual import (
    STATED,
    Clash,
    Ray,
    filter_model,
    prices_of,
    system_terms,
    ties_periods,
    windows_in,
)
from scuc_pyomo.prefilter.kernel import data, entries
from scuc_pyomo.prefilter.kernel.subgradient import descend_states
from scuc_pyomo.prefilter.windows import Easing, Span, windows_of_state

# Who decided, beside the kernel.
KERNEL, SUBGRADIENT, HIGHS, BRANCHING = DECIDERS = range(4)
# The states from which a batch is worth learning from.
_LEARNS_FROM = 16


class Finding(NamedTuple):
    """How one candidate's test ended, with its proof: (period, unit) outputs, or a ray."""

    outcome: int
    pivots: int = 0
    decider: int = KERNEL
    power: Floats | None = None
    ray: Ray | None = None
    trace: Floats | None = None
    outputs: Mapping[str, Floats] | None = None
    """From HiGHS, or with devices: the dispatch's tables by (subject, period)."""
    clash: Clash | None = None
    """In place of a ray, from branching."""


class _Buffers(NamedTuple):
    windows: data.Windows
    narrowed: data.Windows
    work: data.Workspace
    notes: data.Notes


class Engine:
    """One case, laid out for the kernel. Any number of threads may use it.

    Batch methods return one row per candidate: outcome, pivots, decider.
    """

    def __init__(self, case: Case, tolerance: float, scope: str = "case") -> None:
        self.case, self.tolerance, self.scope = case, tolerance, scope
        self.network, self.fleet = network_of(case), layout.lay_out_fleet(case)
        self.margins = data.Margins(tolerance, 0.0, 0.0, 0.0)
        self._free_buffers: list[_Buffers] = []
        self.conditions: Conditions | None = None
        self._lay_out()

    def _lay_out(self) -> None:
        self.grid, self.watched = layout.lay_out_grid(self.network, self.tolerance, self.scope)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.case, self.tolerance, self.scope)

    def under(self, conditions: Conditions | None) -> "Engine":
        """Return an engine for one thread's batch, whose kernel overwrites its own grid and fleet.

        It gives verdicts only. The proofs come from `for_candidate`.
        """
        if conditions is None:
            return self
        engine = copy.copy(self._for_any_day if self.scope == "case" else self)
        grid, fleet, engine.conditions = engine.grid, engine.fleet, conditions
        engine.grid = grid._replace(**_copies(grid, "demand", "requirement", "idle_flow"))
        most = np.minimum(self.case.units.reserve_max, conditions.widest_range(self.case))
        engine.fleet = fleet._replace(**_copies(fleet, "p_min", "p_max"), reserve_max=most)
        return engine

    def for_candidate(self, conditions: Conditions | None, index: int) -> "Engine":
        if conditions is None:
            return self
        return type(self)(conditions.case_of(self.case, index), self.tolerance)

    def days(self, count: int) -> data.Days:
        return NO_DAYS if self.conditions is None else self.conditions.for_kernel(self.case, count)

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def judge_states(self, states: Bools, if_on: data.Windows, t: int) -> Ints:
        results = self._states_in_kernel(states, if_on, t)
        for index in np.flatnonzero(results[:, 0] == data.UNDECIDED).tolist():
            own = windows_in(if_on, [min(index, len(if_on.lo) - 1)])
            engine = self.for_candidate(self.conditions, index)
            results[index] = engine.prove_state(states[index], own, t)[:3]
        return results

    def judge_in_kernel(self, schedules: Bools, exact: bool) -> Ints:
        with self.buffers() as buffers:
            return self._run_schedules(buffers, schedules, exact)

    def judge_schedules(self, schedules: Bools, exact: bool) -> Ints:
        results = self.judge_in_kernel(schedules, exact)
        for index in np.flatnonzero(results[:, 0] == data.UNDECIDED).tolist():
            engine = self.for_candidate(self.conditions, index)
            results[index] = engine.prove_schedule(schedules[index], exact)[:3]
        return results

    def prove_state(self, state: Bools, if_on: data.Windows, t: int, trace: int = 0) -> Finding:
        finding = self._prove_period(self.fleet, state, if_on, t, self.margins, trace)
        if finding.outcome != data.UNDECIDED:
            return finding
        return self._hand_over(finding, Span(t, windows_of_state(if_on, state), state[None]))

    def prove_window(self, span: Span, overload: float = 0.0) -> Finding:
        """Judge one period's window as it stands, with lines allowed some overload."""
        margins = self.margins._replace(lines=overload)
        finding = self._prove_period(
            self._unfixed_fleet, span.on[0], span.windows, span.first, margins, 0
        )
        undecided = finding.outcome == data.UNDECIDED
        return self._hand_over(finding, span, overload) if undecided else finding

    def passes(self, span: Span) -> bool:
        """Tell whether the kernel finds a dispatch for one period's window as it stands."""
        unfixed = copy.copy(self)
        unfixed.fleet = self._unfixed_fleet
        return unfixed._states_in_kernel(span.on, span.windows, span.first)[0, 0] == data.FEASIBLE

    def prove_schedule(self, schedule: Bools, exact: bool) -> Finding:
        if (finding := self._prove_in_kernel(schedule, exact)).outcome != data.UNDECIDED:
            return finding
        windows = self.windows(schedule)
        if exact:
            return self._hand_over(finding, Span(0, windows, schedule.T, whole=True))
        findings = [
            self.prove_window(Span(t, windows_in(windows, [t]), on[None]))
            for t, on in enumerate(schedule.T)
        ]
        order = data.PERIOD_FAILS, data.UNDECIDED, data.FEASIBLE, data.HORIZON_FEASIBLE
        worst = min(findings, key=lambda each: order.index(each.outcome))
        return worst._replace(decider=max(worst.decider, HIGHS), power=None)

    def least_violation(self, span: Span, easing: Easing | None = None) -> tuple[float, Ray]:
        """Return the least violation and its certificate, in which the eased rows weigh 1."""
        from scuc_pyomo.prefilter.fallback import least_violation

        return least_violation(self.case, span, self.tolerance, easing)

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

    def windows(self, schedule: Bools, *, past: bool = True, future: bool = True) -> data.Windows:
        """Return the outputs that each unit can reach, given its run's past and future."""
        windows, on = layout.empty_windows(self.case), schedule.T.copy()
        entries.reachable_windows(self.fleet, on, windows, past, future, self.tolerance)
        return windows

    @property
    def _has_one_day(self) -> bool:
        return self.conditions is None or self.conditions.days == 1

    @cached_property
    def _for_any_day(self) -> "Engine":
        return Engine(self.case, self.tolerance, "conditions")

    @cached_property
    def _unfixed_fleet(self) -> data.Fleet:
        return self.fleet._replace(status=np.full_like(self.fleet.status, FREE))

    @contextmanager
    def buffers(self) -> Iterator[_Buffers]:
        try:
            buffers = self._free_buffers.pop()
        except IndexError:
            windows, narrowed = layout.empty_windows(self.case), layout.empty_windows(self.case)
            work = layout.allocate_workspace(self.case, self.grid)
            buffers = _Buffers(windows, narrowed, work, layout.allocate_notes(self.case))
        yield buffers
        self._free_buffers.append(buffers)

    def _states_in_kernel(self, states: Bools, if_on: data.Windows, t: int) -> Ints:
        with self.buffers() as buffers:
            return self._run_states(self.fleet, buffers, states, if_on, t, self.margins)

    def _prove_in_kernel(self, schedule: Bools, exact: bool) -> Finding:
        with self.buffers() as buffers:
            outcome, pivots, _ = self._run_schedules(buffers, schedule[None], exact)[0].tolist()
            return self._read_proof(buffers, Finding(outcome, pivots), slice(None))

    def _run_states(
        self,
        fleet: data.Fleet,
        buffers: _Buffers,
        states: Bools,
        if_on: data.Windows,
        t: int,
        margins: data.Margins,
    ) -> Ints:
        results = np.zeros((len(states), 3), np.int64)
        lessons = layout.NO_LESSONS
        if len(states) >= _LEARNS_FROM:
            lessons = layout.blank_lessons(if_on, len(if_on.lo) == 1 and self._has_one_day)
        arguments = buffers.work, writable(states), if_on, t, margins, lessons, results
        entries.judge_states(self.grid, fleet, self.days(len(states)), buffers.windows, *arguments)
        return results

    def _run_schedules(self, buffers: _Buffers, schedules: Bools, exact: bool) -> Ints:
        results = np.zeros((len(schedules), 3), np.int64)
        arguments = *buffers[:3], writable(schedules), exact, self.margins, results
        entries.judge_schedules(self.grid, self.fleet, self.days(len(schedules)), *arguments)
        return results

    def _prove_period(
        self,
        fleet: data.Fleet,
        state: Bools,
        if_on: data.Windows,
        t: int,
        margins: data.Margins,
        trace: int,
    ) -> Finding:
        with self.buffers() as buffers:
            if trace:
                buffers = buffers._replace(work=buffers.work._replace(trace=np.empty(trace)))
            results = self._run_states(fleet, buffers, state[None], if_on, t, margins)
            outcome, pivots, _ = results[0].tolist()
            finding = Finding(outcome, pivots, trace=buffers.work.trace[:pivots])
            return self._read_proof(buffers, finding, slice(t, t + 1))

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

    def _hand_over(self, finding: Finding, span: Span, overload: float = 0.0) -> Finding:
        from scuc_pyomo.prefilter.fallback import find_proof  # Most programs never need HiGHS.

        np.minimum(span.windows.lo, span.windows.hi, out=span.windows.lo)
        proof = find_proof(self.case, span, self.tolerance, overload)
        finding = finding._replace(decider=HIGHS)
        if isinstance(proof, Ray):
            outcome = data.HORIZON_FAILS if ties_periods(self.case, proof) else data.PERIOD_FAILS
            return finding._replace(outcome=outcome, ray=proof)
        if isinstance(proof, Clash):
            outcome = data.HORIZON_FAILS if span.whole else data.PERIOD_FAILS
            return finding._replace(outcome=outcome, decider=BRANCHING, clash=proof)
        if proof is None:
            return finding
        outcome = data.HORIZON_FEASIBLE if span.whole else data.FEASIBLE
        return finding._replace(outcome=outcome, power=proof["power"].T, outputs=proof)


def writable(array: Bools) -> Bools:
    """Give the kernel the one kind of array that it is compiled for. It writes nothing to it."""
    return array if array.flags.carray else array.copy()


def _copies(arrays: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(arrays, name).copy() for name in names}
