"""Check the pre-filter's proofs with the reference's own arithmetic."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_validation.reference.devices import devices_in
from scuc_validation.reference.grid import grid_of
from scuc_validation.reference.matrix import Matrix
from scuc_validation.reference.program import NONE, Program
from scuc_validation.reference.rules import Limits

if TYPE_CHECKING:
    from scuc_pyomo.prefilter import Certificate, Multipliers

_ROUNDING = 1e-9
"""The error allowed in a sum, relative to the size of its terms."""


class Auditor:
    """Each method returns what is wrong with a proof, or None. Periods count from 0."""

    def __init__(self, case: Case, tolerance: float) -> None:
        self.case, self.grid = case, grid_of(case, 0)
        self._allowed = (
            tolerance + _ROUNDING * max(1.0, np.abs(case.demand).sum(axis=0).max()) / 100
        )
        self._line = {name: position for position, name in enumerate(case.line_names)}
        self._outage = {case.line_names[line]: k for k, line in enumerate(self.grid.outages)}

    def dispatch_fault(
        self, limits: Limits, periods: Ints, power: Floats, reserve: Floats, **outputs: Floats
    ) -> str | None:
        """Check (unit, k) outputs and reserves, and the devices' outputs, against every row."""
        case, units, grid = self.case, self.case.units, self.grid
        injections = grid.injections(power, periods)
        misses = {}
        for device in devices_in(case):
            amounts = outputs[device.output]
            misses[device.output] = np.maximum(device.low - amounts, amounts - device.high)
            for buses, share in device.ends:
                np.add.at(injections, buses, share * amounts)
        imbalance = np.zeros((len(grid.first_buses), len(periods)))
        np.add.at(imbalance, grid.island, injections)
        misses |= {
            "an output limit": np.maximum(limits.low - power, power - limits.high),
            "a reserve limit": np.maximum(-reserve, reserve - limits.reserve),
            "a unit's capacity": power + reserve - limits.cap,
            "the demand": np.abs(imbalance),
            "the reserve": case.reserve[periods] - reserve.sum(axis=0),
        }
        if len(periods) > 1:
            rise, ramping = np.diff(power), limits.ramping[:, 1:]
            held = reserve[:, 1:] * case.settings.reserve_within_ramp
            beyond = rise + held - units.ramp_up[:, None], -rise - units.ramp_down[:, None]
            misses["a ramp"] = np.maximum(*beyond)[ramping]
        if case.line_names:
            excess = [grid.excess(flow, 0, 0.0).excess for flow in grid.flows(injections).T]
            misses["a line limit"] = np.concatenate(excess)
        for what, miss in misses.items():
            if not (worst := miss.max(initial=0.0)) <= self._allowed:
                return f"the dispatch misses {what} by {worst:.3g} MW"
        return None

    def certificate_fault(
        self, limits: Limits, periods: Ints, certificate: Certificate
    ) -> str | None:
        """Check that no output within the units' own rules lifts the weighted sum to 0."""
        alpha, mu = np.zeros(limits.low.shape), np.zeros(len(periods))
        constant = size = 0.0
        for period, multipliers in certificate.multipliers.items():
            if (fault := self._form_fault(period, periods, multipliers)) is not None:
                return fault
            k = period - 1 - periods[0]
            alpha[:, k], terms = self._weights(multipliers, period - 1)
            mu[k] = multipliers.reserve
            constant, size = constant + terms.sum(), size + np.abs(terms).sum()
        best = _best_outputs if len(periods) == 1 else self._best_trajectories
        value = constant + best(limits, alpha, mu)
        # The value claimed may be a bound on c from above.
        error = value - certificate.value
        if not (value < 0 and certificate.value < 0 and error <= 100 * _ROUNDING * max(1.0, size)):
            return f"the certificate claims c = {certificate.value:.6g}, but c = {value:.6g}"
        return None

    def _form_fault(self, period: int, periods: Ints, multipliers: Multipliers) -> str | None:
        if period - 1 not in periods:
            return f"the certificate weighs period {period}, which was not asked about"
        if not multipliers.reserve >= 0:
            return "the certificate gives the reserve a negative weight"
        if len(multipliers.balance) not in (0, len(self.grid.first_buses)):
            return "the certificate does not have one balance weight for each island"
        for line, outage in multipliers.lines:
            if line not in self._line or (outage is not None and outage not in self._outage):
                return f"the certificate weighs line {line} with outage {outage}, which is no limit"
        return None

    def _weights(self, multipliers: Multipliers, t: int) -> tuple[Floats, Floats]:
        """Return the weight of each unit's output, and the terms that no unit can change."""
        case, grid = self.case, self.grid
        price = np.zeros(len(grid.island))
        if len(multipliers.balance):
            price += np.array(multipliers.balance)[grid.island]
        terms = [-multipliers.reserve * case.reserve[t]]
        on_flow = np.zeros(len(case.line_names))
        for (name, outage), weight in multipliers.lines.items():
            line, limits = self._line[name], case.lines.limit
            on_flow[line] += weight
            if outage is not None:
                on_flow[self._line[outage]] += weight * grid.shares[line, self._outage[outage]]
                limits = case.lines.emergency_limit
            terms.append(abs(weight) * limits[line] if weight else 0.0)
        if on_flow.any():
            # The admittance matrix is symmetric, so one solve gives every bus's weighted factor.
            factors = grid.angles((grid.per_angle.T @ on_flow)[:, None])[:, 0]
            price -= factors
            terms.append(factors @ grid.shift_outflow - on_flow @ grid.shift_flow)
        for device in devices_in(case):
            worth = sum(share * price[buses, None] for buses, share in device.ends)
            terms.append(np.maximum(worth * device.low, worth * device.high).sum())
        return price[case.units.bus], np.append(terms, -price * case.demand[:, t])

    def _best_trajectories(self, limits: Limits, alpha: Floats, mu: Floats) -> float:
        program = self._trajectories
        program.set_limits(limits)
        program.matrix.set_costs(program.power, -alpha)
        program.matrix.set_costs(program.reserve, -mu)
        if (values := program.matrix.solve()) is None:
            return -np.inf
        return float((alpha * values[program.power] + mu * values[program.reserve]).sum())

    @cached_property
    def _trajectories(self) -> Program:
        program = Program(self.case, np.arange(self.case.periods), Matrix())
        program.add_ramps(NONE)
        return program


def _best_outputs(limits: Limits, alpha: Floats, mu: Floats) -> float:
    """Try the corners of each unit's region of output and reserve."""
    low, high, cap, reserve = limits[:4]
    power = np.array([low, high, np.minimum(np.maximum(cap - reserve, low), high)])
    return float((alpha * power + mu * np.minimum(reserve, cap - power)).max(axis=0).sum())
