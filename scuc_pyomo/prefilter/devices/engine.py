"""Judge a case with devices, in the sparse kernel."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.errors import InputError
from scuc_pyomo.model.commitment import commitment_values
from scuc_pyomo.prefilter.conditions import NO_DAYS, Conditions
from scuc_pyomo.prefilter.devices.grids import lay_out_grids
from scuc_pyomo.prefilter.devices.layout import Layout
from scuc_pyomo.prefilter.dual import Ray, ray_of_rows
from scuc_pyomo.prefilter.engine import Engine, Finding, writable
from scuc_pyomo.prefilter.kernel import data
from scuc_pyomo.prefilter.kernel.sparse import data as sparse
from scuc_pyomo.prefilter.kernel.sparse import judging
from scuc_pyomo.prefilter.layout import lay_out_costs
from scuc_pyomo.prefilter.windows import Easing, Span

_MOST_ENVELOPES = 4


class DeviceEngine(Engine):
    """An `Engine` whose kernel reads the rows of `filter_model`."""

    def _lay_out(self) -> None:
        self.costs = lay_out_costs(self.case)
        self.layout = Layout(self.case, len(self.costs.slope))
        self._grids = lay_out_grids(self.layout, self.tolerance, every_pair=False)
        self._free_spaces: list[sparse.Space] = []
        self._unscreened: list[sparse.Grids | None] = []
        self._envelopes: dict[bytes, DeviceEngine] = {}

    def under(self, conditions: Conditions | None) -> DeviceEngine:
        if conditions is None:
            return self
        limits = conditions.envelope(self.case)
        if (wide := self._envelopes.get(key := limits.tobytes())) is None:
            wide = DeviceEngine(_for_any_day(self.case, *limits), self.tolerance)
            self._envelopes = dict([*self._envelopes.items(), (key, wide)][-_MOST_ENVELOPES:])
        engine = copy.copy(wide)
        engine.case, engine.conditions, units = self.case, conditions, self.case.units
        engine.fleet = wide.fleet._replace(p_min=units.p_min.T.copy(), p_max=units.p_max.T.copy())
        return engine

    @contextmanager
    def space(self, count: int = 0, grading: bool = False) -> Iterator[sparse.Space]:
        """Lend a workspace for some candidates. For `grading`, the system's rows can be eased."""
        try:
            space = self._free_spaces.pop()
        except IndexError:
            space = self.layout.allocate(self._grids, self.fleet, NO_DAYS)
        space.given.demand[:], space.given.reserve[:] = self.case.demand.T, self.case.reserve
        space.rows.share[:] = np.r_[self.layout.source.coupling[self.layout.rows], 1]
        days = self.conditions and self.conditions.for_kernel(self.case, count, every=True)
        grids = self.grids_for_grades if grading else self._grids
        yield space._replace(grids=grids, fleet=self.fleet, days=days or NO_DAYS)
        self._free_spaces.append(space)

    @property
    def grids_for_grades(self) -> Any:
        """Those with every line row, as any limit may be missed; None if they are too many."""
        if not self._unscreened:  # A list, which the copies for conditions share.
            try:
                self._unscreened.append(lay_out_grids(self.layout, self.tolerance, every_pair=True))
            except InputError:
                self._unscreened.append(None)
        return self._unscreened[0]

    def _states_in_kernel(self, states: Bools, if_on: data.Windows, t: int) -> Ints:
        results = np.zeros((len(states), 3), np.int64)
        with self.space(len(states)) as space:
            judging.judge_sparse_states(space, writable(states), if_on, t, self.tolerance, results)
        return results

    def judge_in_kernel(self, schedules: Bools, exact: bool) -> Ints:
        results = np.zeros((len(schedules), 3), np.int64)
        with self.space(len(schedules)) as space:
            judging.judge_sparse_schedules(
                space, writable(schedules), exact, self.tolerance, results
            )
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
        results = np.zeros((1, 3), np.int64)
        with self.space() as space:
            arguments = writable(state[None]), if_on, t, self.tolerance, results
            judging.judge_sparse_states(space._replace(fleet=fleet), *arguments)
            return self._finding(space, results, slice(t, t + 1))

    def _prove_in_kernel(self, schedule: Bools, exact: bool) -> Finding:
        results = np.zeros((1, 3), np.int64)
        with self.space() as space:
            arguments = writable(schedule[None]), exact, self.tolerance, results
            judging.judge_sparse_schedules(space, *arguments)
            return self._finding(space, results, slice(None))

    def _finding(self, space: sparse.Space, results: Ints, periods: slice) -> Finding:
        outcome, pivots, _ = results[0].tolist()
        if outcome in (data.FEASIBLE, data.HORIZON_FEASIBLE):
            outputs = {name: table[:, periods] for name, table in self.outputs(space).items()}
            return Finding(outcome, pivots, power=outputs["power"].T, outputs=outputs)
        fails = outcome in (data.PERIOD_FAILS, data.HORIZON_FAILS)
        return Finding(outcome, pivots, ray=self.ray_in(space) if fails else None)

    def outputs(self, space: sparse.Space) -> dict[str, Floats]:
        return self.layout.source.form.outputs(self.layout.point_of(space))

    def ray_in(self, space: sparse.Space) -> Ray:
        row, period, line, outage, weight, side = (
            array[: space.tally[sparse.PROOF_ROWS]] for array in space.proof
        )
        stated, sign = row != data.NONE, np.sign(weight)
        own = ray_of_rows(
            self.layout.source, self.layout.rows[row[stated]], sign[stated], side[stated]
        )
        own = own._replace(weight=own.weight * np.abs(weight[stated]))
        lines = Ray._make([0 * row + data.LINE, period, line, outage, -sign, abs(weight), 0 * side])
        ray = Ray._make(map(np.concatenate, zip(own, lines.select(~stated), strict=True)))
        return ray.select(ray.weight != 0)

    def least_violation(self, span: Span, easing: Easing | None = None) -> tuple[float, Ray]:
        eases_lines = easing is None or 0 < easing.lines < np.inf
        if eases_lines and self.grids_for_grades is None:
            return super().least_violation(span, easing)
        with self.space(grading=eases_lines) as space:
            self._give(space.given.by_unit[:, span.periods], span)
            if easing is not None:
                space.rows.share[:] = np.r_[easing.rows[self.layout.rows], easing.lines]
            periods = span.periods.start, span.periods.stop
            least = judging.grade_sparse_span(space, *periods, not span.whole, self.tolerance)
            ray = self.ray_in(space)
        return super().least_violation(span, easing) if np.isnan(least) else (least, ray)

    def _give(self, by_unit: Floats, span: Span) -> None:
        on, (lo, hi, cap, reserve_max) = 1.0 * span.on, span.windows
        by_unit[[sparse.ON, sparse.OFF]] = on, 1 - on
        by_unit[sparse.FLOOR] = on * self.fleet.p_min[span.periods]
        by_unit[sparse.IDLE_ROOM] = (1 - on) * self.fleet.p_max[span.periods]
        by_unit[sparse.LO :] = np.minimum(lo, hi), hi, cap, reserve_max
        if span.whole:
            switches = commitment_values(self.case, span.on.T)[1:]
            by_unit[[sparse.START, sparse.STOP]] = switches.swapaxes(1, 2)

    def dual_value(self, span: Span, ray: Ray) -> float:
        from scuc_pyomo.prefilter.fallback import dual_value  # Most programs never need HiGHS.

        return dual_value(self.case, span, ray, self.tolerance)


def _for_any_day(case: Case, p_min: Floats, p_max: Floats) -> Case:
    """Return a case that has every row and column that a day within these limits needs."""
    units = replace(case.units, p_min=p_min, p_max=p_max)
    return replace(case, units=units, demand=1 + 0 * case.demand, reserve=1 + 0 * case.reserve)
