"""DC line limits, in the intact grid and after each outage."""

import warnings
from typing import Any

import numpy as np

from scuc_pyomo._arrays import Floats, Ints
from scuc_pyomo._errors import InputError, InputWarning
from scuc_pyomo.blocks._components import is_read_by_another_solver
from scuc_pyomo.blocks._family import FamilyData, case_at, custom_block
from scuc_pyomo.blocks._formulation import ABSENT, Formulation, as_labels
from scuc_pyomo.case import Case
from scuc_pyomo.network._flows import network_of
from scuc_pyomo.network._screening import flow_ranges, has_line_limits, outage_pairs

_MODES = ("screened", "all", "lazy")
_SIGNS = np.array([1, -1]).reshape(2, 1, 1)
_NO_SHARE = 1e-9
_MOST_ROWS = 10_000_000


def check_lines(lines: Any) -> None:
    if not isinstance(lines, str) or lines not in _MODES:
        raise InputError(f"lines must be 'screened', 'all' or 'lazy', not {lines!r}")


def add_overloads(form: Formulation, case: Case) -> Ints:
    """Add the priced slacks, which are all that a model with lazy line rows holds."""
    lines = case.lines
    soft = np.isfinite(lines.overload_price + np.minimum(lines.limit, lines.emergency_limit))
    overload = form.add_columns("overload", soft[:, None], (as_labels(lines.names), form.periods))
    form.add_cost(case.settings.period_hours * lines.overload_price[:, None], overload)
    return overload


def add_flows(form: Formulation, case: Case) -> Ints:
    """Add angles and flows, with as many equations as determine them."""
    network, lines = network_of(case), case.lines
    labels = as_labels(lines.names), form.periods
    free = np.isin(np.arange(len(case.bus_names)), network.angle_buses)[:, None] & bool(lines.names)
    angle = form.add_columns("angle", free, form.bus_periods, lower=-np.inf)
    flow = form.add_columns("flow", True, labels, lower=-np.inf)

    shift = -case.settings.base_mva * np.radians(lines.phase_shift)[:, None]
    susceptance = network.susceptance[:, None]
    terms = [(1, flow), (-susceptance, angle[lines.from_bus]), (susceptance, angle[lines.to_bus])]
    side = susceptance * shift
    form.add_rows("line_flow", True, labels, terms=terms, lower=side, upper=side)

    rows = form.add_rows("bus_flow", free, form.bus_periods, lower=case.demand, upper=case.demand)
    leaving = [(-1.0, flow, lines.from_bus), (1.0, flow, lines.to_bus)]
    for sign, columns, buses in form.injections(case) + leaving:
        rows.add(sign, columns, at=buses)
    return flow


def _add_limits(form: Formulation, case: Case, flow: Ints, overload: Ints) -> None:
    limit = case.lines.limit[:, None]
    labels = as_labels(case.line_names), form.periods, _SIGNS
    terms = [(_SIGNS, flow), (-1, overload)]
    form.add_rows("limit", np.isfinite(limit), labels, terms=terms, upper=limit)


def _add_outage_limits(
    form: Formulation, case: Case, flow: Ints, overload: Ints, screened: bool
) -> None:
    low, high = _flow_bounds(form, case, screened)
    pairs = outage_pairs(network_of(case), np.maximum(-low, high).max(axis=1))
    # Outages that move no flow onto a line all give it the same row, so the first stands for all.
    kept = np.abs(pairs.share) > _NO_SHARE
    idle = np.flatnonzero(~kept)
    kept[idle[np.unique(pairs.line[idle], return_index=True)[1]]] = True
    line, outage = pairs.line[kept], pairs.outage[kept]
    if 2 * len(line) * case.periods > 10 * _MOST_ROWS:
        raise _too_many_rows(case)
    share = np.where(np.abs(pairs.share) > _NO_SHARE, pairs.share, 0.0)[kept, None]
    limit = case.lines.emergency_limit[line, None]
    with np.errstate(invalid="ignore"):
        moved = np.nan_to_num(
            [share * low[outage], share * high[outage]], posinf=np.inf, neginf=-np.inf
        )
    binds = np.stack([high[line] + moved.max(axis=0), -low[line] - moved.min(axis=0)]) > limit
    if binds.sum() > _MOST_ROWS:
        raise _too_many_rows(case)
    names = as_labels(case.line_names)
    labels = names[line], names[outage], form.periods, _SIGNS
    terms = [(_SIGNS, flow[line]), (_SIGNS * share, flow[outage]), (-1, overload[line])]
    form.add_rows("outage_limit", binds, labels, terms=terms, upper=limit)


def _flow_bounds(form: Formulation, case: Case, screened: bool) -> tuple[Floats, Floats]:
    """Bound each (line, period) flow by what the rest of an unchanged model implies."""
    hard = screened & np.isinf(case.lines.overload_price)
    high = np.repeat(np.where(hard, case.lines.limit, np.inf)[:, None], case.periods, axis=1)
    only_units = all((columns == ABSENT).all() for _, columns, _ in form.injections(case)[1:])
    if not (screened and only_units and len(network_of(case).outages)):
        return -high, high
    least, most = flow_ranges(network_of(case))
    return np.maximum(least, -high), np.minimum(most, high)


def _too_many_rows(case: Case) -> InputError:
    return InputError(
        f"{case.name}: lines: the outages need more than {_MOST_ROWS:,} rows; build with "
        "lines='lazy' and use the 'scuc' solver, which adds only the rows that bind"
    )


class TransmissionBlockData(FamilyData):
    """Equation (4) and its N-1 form, over `flow` [line, period] and `angle` [bus, period].

        line_flow[line, t]:  flow = (angle[from] - angle[to] - base_mva * shift) / reactance
        bus_flow[bus, t]:    what enters the bus - flows out + flows in = demand
        limit[line, t, s]:   s * flow <= limit + overload                       for s = 1 and -1
        outage_limit[line, outage, t, s]:
                             s * (flow + share * flow[outage]) <= emergency_limit + overload
        cost:                period_hours * overload_price * overload

    Angles are radians times `base_mva`. Each island's first bus has angle 0 and no `bus_flow`
    row: the balance block closes the sum. `share` is the line outage distribution factor.

    `lines="screened"` leaves out the outage rows that the line limits, the balance and the units'
    ranges keep from binding. `"all"` keeps them. `"lazy"` builds no rows at all and leaves them to
    the `scuc` solver.
    """

    _has_cost = True

    def _build(
        self, *index: Any, case: Any, variables: Any = None, lines: str = "screened"
    ) -> None:
        check_lines(lines)
        self._lines = lines
        case = case_at(case, index)
        self._limits_flows = has_line_limits(case)
        self._materialise(case, variables)

    @property
    def active(self) -> bool:
        """Every solver asks this, so it is the moment to say what that solver would get wrong."""
        if self._active and getattr(self, "_limits_flows", False) and is_read_by_another_solver():
            if self._lines == "lazy":
                message = (
                    f"{self.name} was built with lines='lazy', so this solver or file gets no line "
                    "limits; use the 'scuc' solver, or build with lines='screened'"
                )
                warnings.warn(message, InputWarning, stacklevel=1)
            else:
                self._warn_of_changed_balance()
        return self._active

    def _warn_of_changed_balance(self) -> None:
        families = getattr(self.parent_block(), "_families", {})
        changed = "balance" in families and not self.parent_block()._holds("balance")
        if changed and self._limits_flows and self._is_intact():
            message = (
                f"the balance of {self.parent_block().name} was changed, but the line limits still "
                "use the case's demand; change the case, or add your terms through injection_buses"
            )
            warnings.warn(message, InputWarning, stacklevel=1)

    def _formulate(self, form: Formulation, case: Case) -> None:
        overload = add_overloads(form, case)
        if self._lines != "lazy":
            flow = add_flows(form, case)
            _add_limits(form, case, flow, overload)
            _add_outage_limits(form, case, flow, overload, self._lines == "screened")


TransmissionBlock = custom_block(TransmissionBlockData)
