"""Run the kernel on checked arrays, and settle what it leaves undecided."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo._arrays import Bools, Floats, Ints
from scuc_pyomo._errors import InputError
from scuc_pyomo.case import Case
from scuc_pyomo.case._data import FREE
from scuc_pyomo.network._flows import INTACT, network_of
from scuc_pyomo.prefilter import _layout
from scuc_pyomo.prefilter._dual import Ray, slopes_of, windows_in
from scuc_pyomo.prefilter._fallback import Span, find_proof
from scuc_pyomo.prefilter._kernel import data, entries
from scuc_pyomo.prefilter._kernel.subgradient import descend_states
from scuc_pyomo.prefilter._windows import windows_of_state

# Who decided, beside the kernel.
KERNEL, SUBGRADIENT, HIGHS = range(3)


class Finding(NamedTuple):
    """How one candidate's test ended, with its proof: (period, unit) outputs, or a ray."""

    outcome: int
    pivots: int = 0
    decider: int = KERNEL
    power: Floats | None = None
    ray: Ray | None = None
    trace: Floats | None = None


class _Desk(NamedTuple):
    windows: data.Windows
    narrowed: data.Windows
    work: data.Workspace


class Engine:
    """One case, laid out for the kernel. Any number of threads may use it.

    Batch methods return one row per candidate: outcome, pivots, decider.
    """

    def __init__(self, case: Case, tolerance: float) -> None:
        self.case, self.tolerance = case, tolerance
        self.network = network_of(case)
        self.fleet = _layout.lay_out_fleet(case)
        self._grid, self._lines = _layout.lay_out_grid(self.network, tolerance)
        self._leeway = data.Leeway(tolerance, 0.0, 0.0)
        self._free_desks: list[_Desk] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self.case, self.tolerance)

    def judge_states(self, states: Bools, if_on: data.Windows, t: int) -> Ints:
        with self._desk() as desk:
            results = self._run_states(self.fleet, desk, states, if_on, t, self._leeway)
        for index in np.flatnonzero(results[:, 0] == data.UNDECIDED):
            own = windows_in(if_on, [min(index, len(if_on.lo) - 1)])
            results[index] = self.prove_state(states[index], own, t)[:3]
        return results

    def judge_schedules(self, schedules: Bools, exact: bool) -> Ints:
        with self._desk() as desk:
            results = self._run_schedules(desk, schedules, exact)
        for index in np.flatnonzero(results[:, 0] == data.UNDECIDED):
            results[index] = self.prove_schedule(schedules[index], exact)[:3]
        return results

    def prove_state(self, state: Bools, if_on: data.Windows, t: int, trace: int = 0) -> Finding:
        finding = self._prove_period(self.fleet, state, if_on, t, self._leeway, trace)
        if finding.outcome != data.UNDECIDED:
            return finding
        return self._hand_over(finding, Span(t, windows_of_state(if_on, state), state[None]))

    def prove_window(self, window: data.Windows, t: int, overload: float = 0.0) -> Finding:
        """Judge one period's (1, unit) window as it stands, with lines allowed some overload."""
        everyone = np.ones(len(self.case.unit_names), dtype=bool)
        leeway = self._leeway._replace(lines=overload)
        finding = self._prove_period(self._unfixed_fleet, everyone, window, t, leeway, 0)
        if finding.outcome != data.UNDECIDED or overload > 0.0:
            return finding
        return self._hand_over(finding, Span(t, window, everyone[None]))

    def prove_schedule(self, schedule: Bools, exact: bool) -> Finding:
        with self._desk() as desk:
            outcome, pivots, _ = self._run_schedules(desk, schedule[None], exact)[0].tolist()
            finding = self._read_proof(desk, Finding(outcome, pivots), slice(0, -1))
        if outcome != data.UNDECIDED:
            return finding
        windows = self.windows(schedule)
        if exact:
            return self._hand_over(finding, Span(0, windows, schedule.T))
        findings = [self.prove_window(windows_in(windows, [t]), t) for t in range(len(windows.lo))]
        order = data.PERIOD_FAILS, data.UNDECIDED, data.FEASIBLE
        worst = min(findings, key=lambda each: order.index(each.outcome))
        return worst._replace(decider=HIGHS, power=None)

    def descend(
        self, states: Bools, if_on: data.Windows, t: int, start: Ray, steps: int
    ) -> tuple[Ints, Finding]:
        """Run the subgradient method on some states; return their results and the last's proof."""
        results = np.full((len(states), 3), SUBGRADIENT)
        rows, trace = self._kernel_rows(start), np.empty(steps + 1)
        with self._desk() as desk:
            work = desk.work._replace(trace=trace)
            arguments = _writable(states), if_on, t, self.tolerance, rows, results
            descend_states(self._grid, self.fleet, desk.windows, work, *arguments)
            outcome, taken, _ = results[-1].tolist()
            evaluated = 0 if outcome == data.BREAKS_UNIT_RULE else taken + 1
            last = Finding(outcome, taken, SUBGRADIENT, trace=trace[:evaluated])
            return results, self._read_proof(desk, last, slice(t, t + 1))

    def windows(self, schedule: Bools, *, past: bool = True, future: bool = True) -> data.Windows:
        """Return the outputs that each unit can reach, given its run's past and future."""
        windows = _layout.empty_windows(self.case)
        entries.reachable_windows(self.fleet, schedule.T.copy(), windows, past, future)
        rounding = windows.lo <= windows.hi + self.tolerance
        np.minimum(windows.lo, windows.hi, out=windows.lo, where=rounding)
        return windows

    @cached_property
    def _unfixed_fleet(self) -> data.Fleet:
        return self.fleet._replace(status=np.full_like(self.fleet.status, FREE))

    @contextmanager
    def _desk(self) -> Iterator[_Desk]:
        try:
            desk = self._free_desks.pop()
        except IndexError:
            windows, narrowed = _layout.empty_windows(self.case), _layout.empty_windows(self.case)
            desk = _Desk(windows, narrowed, _layout.allocate_workspace(self.case, self._grid))
        yield desk
        self._free_desks.append(desk)

    def _run_states(
        self,
        fleet: data.Fleet,
        desk: _Desk,
        states: Bools,
        if_on: data.Windows,
        t: int,
        leeway: data.Leeway,
    ) -> Ints:
        results = np.zeros((len(states), 3), np.int64)
        arguments = _writable(states), if_on, t, leeway, results
        entries.judge_states(self._grid, fleet, desk.windows, desk.work, *arguments)
        return results

    def _run_schedules(self, desk: _Desk, schedules: Bools, exact: bool) -> Ints:
        results = np.zeros((len(schedules), 3), np.int64)
        arguments = desk.work, _writable(schedules), exact, self._leeway, results
        entries.judge_schedules(self._grid, self.fleet, desk.windows, desk.narrowed, *arguments)
        return results

    def _prove_period(
        self,
        fleet: data.Fleet,
        state: Bools,
        if_on: data.Windows,
        t: int,
        leeway: data.Leeway,
        trace: int,
    ) -> Finding:
        with self._desk() as desk:
            if trace:
                desk = desk._replace(work=desk.work._replace(trace=np.empty(trace)))
            results = self._run_states(fleet, desk, state[None], if_on, t, leeway)
            outcome, pivots, _ = results[0].tolist()
            finding = Finding(outcome, pivots, trace=desk.work.trace[:pivots])
            return self._read_proof(desk, finding, slice(t, t + 1))

    def _read_proof(self, desk: _Desk, finding: Finding, periods: slice) -> Finding:
        work = desk.work
        if finding.outcome in (data.FEASIBLE, data.HORIZON_FEASIBLE):
            return finding._replace(power=work.power[periods, : work.on.shape[1]].copy())
        if finding.outcome not in (data.PERIOD_FAILS, data.HORIZON_FAILS):
            return finding
        used = np.flatnonzero(work.rows.weight[: work.tally[data.ROWS]])
        ray = Ray._make(getattr(work.rows, name)[used] for name in Ray._fields)
        lines, outages = ray.kind == data.LINE, ray.outage != data.NONE
        ray.subject[lines] = self._lines[ray.subject[lines]]
        ray.outage[outages] = self._lines[ray.outage[outages]]
        return finding._replace(ray=ray)

    def _kernel_rows(self, ray: Ray) -> data.Rows:
        """Number a ray's lines as the kernel does. Those it does not watch cannot bind, and go."""
        watched = np.isin(ray.subject, self._lines) & np.isin(ray.outage, [*self._lines, INTACT])
        ray = ray.select(watched | (ray.kind != data.LINE))
        slopes = slopes_of(self.network, ray)
        if not np.isfinite(slopes.constant).all():
            raise InputError("multipliers: a line without a limit cannot have a weight")
        if (ray.kind == data.LINE).sum() >= _layout.MOST_ROWS:
            raise InputError(f"multipliers: at most {_layout.MOST_ROWS - 1} lines may have weights")
        line, outage = np.searchsorted(self._lines, [ray.subject, ray.outage])
        return data.Rows(
            kind=ray.kind,
            period=ray.period,
            subject=np.where(ray.kind == data.LINE, line, ray.subject),
            outage=np.where(ray.outage == INTACT, data.NONE, outage),
            direction=ray.direction,
            constant=slopes.constant,
            weight=ray.weight,
            residual=np.empty(0),
            coefficients=slopes.power,
        )

    def _hand_over(self, finding: Finding, span: Span) -> Finding:
        np.minimum(span.windows.lo, span.windows.hi, out=span.windows.lo)
        proof = find_proof(self.network, span, self.tolerance)
        finding = finding._replace(decider=HIGHS)
        if isinstance(proof, Ray):
            coupled = len(np.unique(proof.period)) > 1 or (proof.kind > data.LINE).any()
            outcome = data.HORIZON_FAILS if coupled else data.PERIOD_FAILS
            return finding._replace(outcome=outcome, ray=proof)
        if proof is None:
            return finding
        outcome = data.HORIZON_FEASIBLE if len(proof) == self.case.periods else data.FEASIBLE
        return finding._replace(outcome=outcome, power=proof)


def _writable(array: Bools) -> Bools:
    """Give the kernel the one kind of array that it is compiled for. It writes nothing to it."""
    return array if array.flags.carray else array.copy()
