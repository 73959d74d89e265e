"""A case's bounds, costs and grids, as the restarting kernel reads them."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import sheds_its_demand
from scuc_pyomo.model.costs import costs_of
from scuc_pyomo.model.dispatch import DispatchModel
from scuc_pyomo.model.formulation import ABSENT, Formulation
from scuc_pyomo.model.offers import UNIT_AWARDS, unit_awards
from scuc_pyomo.network.flows import FlowMap
from scuc_pyomo.network.network import has_line_limits, network_of
from scuc_pyomo.prefilter.dual import filter_model
from scuc_pyomo.prefilter.kernel.data import NONE
from scuc_pyomo.prefilter.kernel.restart import data
from scuc_pyomo.prefilter.kernel.restart.data import Costs, Grids
from scuc_pyomo.prefilter.layout import as_indices, flattened_solve, uneven_costs, writable

LOWER, UPPER = range(2)


class Sides(NamedTuple):
    """The variables are the model's columns, then its rows; a side is `2 * variable + upper`."""

    constants: Floats
    """(variable, lower or upper)"""
    terms: Any
    """The sparse map from the given values to the sides."""
    places: dict[str, Ints]
    """Where each kind of given value lies, in the order in which the kernel wants the kinds."""
    values: Floats
    """The case's own."""


def sides_of(case: Case) -> Sides:
    return _Builder(case, filter_model(case)).sides()


class _Builder:
    def __init__(self, case: Case, model: DispatchModel) -> None:
        self._case, self._model, self._form = case, model, model.form
        on_demand = model.form.on_demand
        rows = np.array([model.row_lower, model.row_upper]) - on_demand @ case.demand.ravel()
        self._constants = np.hstack([[model.lower, model.upper], rows]).T.copy()
        self._terms: list[tuple[Any, ...]] = []
        self._replaced = np.zeros(self._constants.size, dtype=bool)
        self._places: dict[str, Ints] = {}
        self._values: list[Floats] = []

    def sides(self) -> Sides:
        case, form, modes = self._case, self._form, self._model.modes
        by_unit = self._give("by_unit", np.zeros((*form.on.shape, data.QUANTITIES)))
        self._give("p_min", case.units.p_min, by_period=True)
        self._give("p_max", case.units.p_max, by_period=True)
        self._give("available", np.ones(form.on.shape), by_period=True)
        demand = self._give("demand", case.demand, by_period=True)
        self._give("fixed_cost", np.zeros(len(form.on)))
        ways = np.column_stack([modes.first, modes.second])
        self._scale(ways, self._give("is_open", np.ones(ways.shape)))
        self._replace(np.where(sheds_its_demand(case), form.unserved, ABSENT), UPPER, demand)
        self._bound_units(np.moveaxis(by_unit, 2, 0))
        self._bound_devices()
        self._shift_rows(np.moveaxis(by_unit, 2, 0), demand)
        values, (factors, *at) = (
            np.concatenate(self._values),
            map(np.concatenate, zip(*self._terms, strict=True)),
        )
        terms = sparse.csr_array((factors, at), shape=(self._constants.size, len(values)))
        terms.eliminate_zeros()
        return Sides(self._constants, terms, self._places, values)

    def _give(self, name: str, values: Floats, by_period: bool = False) -> Ints:
        laid = values.T if by_period else values
        places = sum(map(len, self._values)) + np.arange(laid.size).reshape(laid.shape)
        self._values.append(laid.ravel())
        self._places[name] = places.T if by_period else places
        return self._places[name]

    def _rows(self, index: Ints) -> Ints:
        return np.where(index == ABSENT, ABSENT, index + self._form.width)

    def _replace(self, variables: Ints, side: int, places: Ints, factor: Any = 1.0) -> None:
        variables, places, factor = np.broadcast_arrays(variables, places, factor)
        present = variables != ABSENT
        self._terms.append((factor[present], 2 * variables[present] + side, places[present]))
        self._constants[variables[present], side] = 0.0
        self._replaced[2 * variables[present] + side] = True

    def _scale(self, columns: Ints, places: Ints) -> None:
        self._replace(columns, UPPER, places, self._constants[columns, UPPER])

    def _give_sides(self, name: str, variables: Ints, side: int) -> None:
        constants = np.where(variables == ABSENT, 0.0, self._constants[variables, side])
        self._replace(variables, side, self._give(name, constants))

    def _bound_units(self, given: Ints) -> None:
        form = self._form
        self._replace(form.power, LOWER, given[data.LO])
        self._replace(form.power, UPPER, given[data.HI])
        usable = np.where(self._model.upper[form.reserve] > 0, form.reserve, ABSENT)
        self._replace(usable, UPPER, given[data.RESERVE_MAX])
        for upward, name in UNIT_AWARDS:
            status = given[data.ON if name == "award" else data.OFF]
            self._scale(unit_awards(form, upward, name), status)
        wholes = {
            "capacity": (UPPER, data.CAP),
            "floor": (LOWER, data.FLOOR),
            "offline": (UPPER, data.IDLE_ROOM),
        }
        for rows in (rows for rows in self._model.groups if rows.rule == "output"):
            side, quantity = wholes[rows.name]
            self._replace(self._rows(rows.index), side, given[quantity])

    def _bound_devices(self) -> None:
        form = self._form
        self._give_sides("reserve", self._rows(form.rows_of("reserve").index), LOWER)
        if self._case.reserve_products.names:
            self._give_sides("requirements", self._rows(form.rows_of("product").index), LOWER)
        if self._case.storage.names:
            for name, side in ("level", UPPER), ("stock", LOWER):
                self._give_sides(name, self._rows(form.rows["storage", name].index), side)
            if "spill" in form.columns:
                self._give_sides("spilt", self._rows(form.rows["storage", "spilt"].index), LOWER)
                self._give_sides("most_spill", form.spill, UPPER)
            self._give_sides("least_energy", form.energy, LOWER)
            self._give_sides("most_energy", form.energy, UPPER)

    def _shift_rows(self, given: Ints, demand: Ints) -> None:
        """Move the commitment's terms and the demand to the sides of the other rows."""
        model, width = self._model, self._form.width
        terms, loads = model.on_commitment, self._form.on_demand.tocoo()
        statuses = given[[data.ON, data.START, data.STOP]].ravel()
        shifts = [
            (-terms.data, terms.row, statuses[terms.col]),
            (loads.data, loads.row, demand.ravel()[loads.col]),
        ]
        # An outage in either period widens a ramp row by more than all its terms can come to.
        ramps = np.flatnonzero(model.having("ramp"))
        sizes = np.nan_to_num(np.maximum(np.abs(model.lower), np.abs(model.upper)), posinf=0.0)
        widest = abs(model.matrix[ramps]) @ sizes
        widest += np.bincount(terms.row, np.abs(terms.data), len(model.period))[ramps]
        for lag in range(2):
            shifts.append(
                (widest, ramps, given[data.OUT, model.subject[ramps], model.period[ramps] - lag])
            )
        factors, rows, places = map(np.concatenate, zip(*shifts, strict=True))
        for side in LOWER, UPPER:
            sides = 2 * (rows.astype(np.int64) + width) + side
            kept = np.isfinite(self._constants.ravel()[sides]) & ~self._replaced[sides]
            self._terms.append((factors[kept], sides[kept], places[kept]))


_BY_PERIOD = "no_load", "tier_cost", "shutdown"


def kernel_costs(case: Case) -> Costs:
    """Return them by the model's own columns. An output of 0 costs nothing but `no_load`."""
    model, units, costs = filter_model(case), case.units, costs_of(case)
    power, hours = model.form.power, case.settings.cost_hours
    linear = model.form.cost()
    linear[power] = hours * costs.linear
    size = np.maximum(np.maximum(np.abs(units.p_min), np.abs(units.p_max)), 1e-3)
    full_load = np.abs(costs.hourly(size))
    per_mw = (full_load / size)[full_load > 0]
    typical = hours * (float(np.median(per_mw)) if len(per_mw) else 1.0)

    # There is a curve for each unit or, if some change, for each (unit, period).
    quadratic, kinks, rises = costs.bends()
    is_bent = (quadratic > 0) | (rises > 0).any(axis=0)
    curve = np.full(model.form.width, NONE)
    curve[power] = np.where(is_bent, np.arange(is_bent.size).reshape(is_bent.shape), NONE)
    # A chord of length h lies at most quadratic * h^2 / 4 above its parabola.
    squared = np.maximum(full_load / np.where(quadratic > 0, quadratic, 1.0), size**2)
    chord = np.sqrt(squared.mean(axis=1, keepdims=True) if is_bent.shape[1] == 1 else squared)
    at_zero = (rises * np.maximum(-kinks, 0.0)).sum(axis=0)

    def by_curve(of_first: float, of_others: Any) -> Any:
        return np.moveaxis(np.insert(of_others, 0, of_first, axis=0), 0, 2)

    is_piece = by_curve(True, rises > 0)
    starts = by_curve(-np.inf, kinks)[is_piece]
    intercepts = by_curve(0.0, -(rises * kinks).cumsum(axis=0)) - at_zero[..., None]
    return Costs(
        linear=linear,
        perturbation=_perturbation(linear, model.upper, typical),
        curve=curve,
        quadratic=hours * quadratic.ravel(),
        chord=chord.ravel(),
        first_piece=np.r_[np.flatnonzero(starts == -np.inf), len(starts)],
        piece_end=np.r_[np.where(starts[1:] == -np.inf, np.inf, starts[1:]), np.inf],
        piece_slope=hours * by_curve(0.0, rises.cumsum(axis=0))[is_piece],
        piece_intercept=hours * intercepts[is_piece],
        no_load=writable(hours * (costs.no_load + at_zero), float),
        tier_from=costs.tier_from.copy(),
        tier_cost=costs.tier_costs.copy(),
        shutdown=costs.shutdown.copy(),
    )


def _perturbation(linear: Floats, upper: Floats, typical: float) -> Floats:
    """A column without a bound is made cheaper, so that no dual pays more than its true cost."""
    return uneven_costs(len(linear)) * np.where(
        np.isinf(upper), -np.minimum(linear, typical), typical
    )


def costs_in(costs: Costs, columns: Ints, periods: range) -> Costs:
    by_column = {
        name: getattr(costs, name)[columns] for name in ("linear", "perturbation", "curve")
    }
    for name in _BY_PERIOD:
        by_column[name] = writable(getattr(costs, name)[..., periods.start : periods.stop], float)
    return costs._replace(**by_column)


def violation_costs(costs: Costs, paid: Floats, upper: Floats) -> Costs:
    """Return costs under which only the columns that ease some limit count."""
    return costs._replace(
        linear=paid,
        perturbation=uneven_costs(len(upper)) * np.isfinite(upper),
        curve=np.full(len(upper), NONE),
        **{name: 0.0 * getattr(costs, name) for name in _BY_PERIOD},
    )


class Injections(NamedTuple):
    """Each way in which a column enters the grid: always in group 0, else after one contingency."""

    column: Ints
    bus: Ints
    factor: Floats
    group: Ints


def injections_of(case: Case) -> Injections:
    """Return them by period, of which there are none if no line has a limit."""
    model = filter_model(case)
    form, found = model.form, [(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0, int))]
    groups = [form.injections, *form.after_loss.values()] if has_line_limits(case) else []
    for group, injections in enumerate(groups):
        for columns, buses, coefficient in injections:
            parts = np.broadcast_arrays(columns, buses[:, None], coefficient, group)
            found.append(tuple(part[columns != ABSENT] for part in parts))  # type: ignore[arg-type]
    every = Injections._make(map(np.concatenate, zip(*found, strict=True)))
    order = np.lexsort((every.group, model.column_period[every.column]))
    return Injections._make(part[order] for part in every)


def grids_of(case: Case) -> Grids:
    network, form = network_of(case), filter_model(case).form
    checks = [[(NONE, stage.grid), *stage.after.items()] for stage in network.stages]
    grids = list(dict.fromkeys(grid for entry in checks for _, grid in entry))
    lines, nothing = np.arange(len(case.line_names)), np.zeros((len(case.bus_names), 1))
    solves = [flattened_solve(case, grid, lines, every_bus=True) for grid in grids]
    stacked = "bus_node", "from_node", "to_node", "from_gain", "to_gain"
    steps = "step_target", "step_source", "step_factor"
    arrays: dict[str, Any] = {name: np.array([entry[name] for entry in solves]) for name in stacked}
    arrays |= {name: np.concatenate([entry[name] for entry in solves]) for name in steps}
    outages = [number for entry in checks for number, _ in entry]
    return Grids(
        **arrays,
        first_step=_firsts([len(solve["step_factor"]) for solve in solves]),
        shift_flow=np.array([grid.flows(nothing)[:, 0] for grid in grids]),
        from_bus=as_indices(case.lines.from_bus),
        to_bus=as_indices(case.lines.to_bus),
        first_check=_firsts([len(entry) for entry in checks]),
        check_grid=np.array([grids.index(grid) for entry in checks for _, grid in entry]),
        check_outage=np.array(outages),
        check_ports=np.array([_group_of(form, number) for number in outages]),
        **_single_outages([stage.grid for stage in network.stages], has_line_limits(case)),
    )


def _firsts(counts: Any) -> Ints:
    return np.cumsum([0, *counts])


def _group_of(form: Formulation, contingency: int) -> int:
    return 1 + list(form.after_loss).index(contingency) if contingency in form.after_loss else 0


def _single_outages(stages: list[FlowMap], are_limited: bool) -> dict[str, Any]:
    lines = len(stages[0].susceptance) * (are_limited and any(len(s.outages) for s in stages))
    far_effect, loading, amplification = np.zeros((3, len(stages), lines))
    first_pair = np.zeros((len(stages), lines + 1), np.int64)
    pairs = [(np.empty(0, int), np.empty(0), np.empty(0))]
    for k, grid in enumerate(stages):
        first_pair[k] = sum(len(each[0]) for each in pairs)
        if lines and len(lost := grid.outages):
            line, outage, share, scale, far_effect[k] = grid.outage_shares.screened()
            loading[k, lost] = 1.0 / scale[lost]
            amplification[k, lost] = 1.0 / grid.outage_shares.elsewhere
            effect = np.abs(share) * scale[outage]
            order = np.lexsort((-effect, line))
            first_pair[k] += np.searchsorted(line[order], np.arange(lines + 1))
            pairs.append((outage[order], share[order], effect[order]))
    outage, share, effect = map(np.concatenate, zip(*pairs, strict=True))
    return {
        "first_pair": as_indices(first_pair),
        "pair_outage": as_indices(outage),
        "pair_share": share,
        "pair_effect": effect,
        "far_effect": far_effect,
        "loading": loading,
        "amplification": amplification,
    }
