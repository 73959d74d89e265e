"""A solved block as a `Solution`, with the duals of the model's own rows."""

from dataclasses import replace
from math import isclose
from typing import Any, NamedTuple

import numpy as np
from pyomo.repn import generate_standard_repn

from scuc_pyomo.arrays import Floats
from scuc_pyomo.blocks.handover import Handover, ModelContents
from scuc_pyomo.blocks.hooks import current_values
from scuc_pyomo.blocks.parts import BlockPart, lines_in
from scuc_pyomo.blocks.scuc import SCUCBlockData
from scuc_pyomo.blocks.variables import find_variables, injection_buses_of
from scuc_pyomo.case import Case
from scuc_pyomo.case.commitments import as_schedule
from scuc_pyomo.case.data import outage_names
from scuc_pyomo.errors import InputError
from scuc_pyomo.model import balance
from scuc_pyomo.model.costs import start_stop_cost
from scuc_pyomo.model.families import families_of, formulate, system_families, without_families
from scuc_pyomo.model.formulation import Formulation, RowSet, values_at
from scuc_pyomo.model.transmission import LineKeys, coefficients
from scuc_pyomo.network.flows import INTACT
from scuc_pyomo.results.checker import Operation
from scuc_pyomo.results.duals import Duals
from scuc_pyomo.results.solution import Solution, checked
from scuc_pyomo.solvers.dispatch import duals_of
from scuc_pyomo.solvers.milp.search import Search
from scuc_pyomo.solvers.options import SolveOptions
from scuc_pyomo.text import listing
from scuc_pyomo.tolerances import COEFFICIENT


class ModelDuals(NamedTuple):
    """All are of the minimisation."""

    x: Floats
    rows: dict[Any, float]
    columns: Floats
    lines: list[tuple[LineKeys, Floats]]
    """For each part, its lazy line rows and their shadow prices."""


class _Counted:
    """Notes which family gave each lazy row, as the search adds them all in one sequence."""

    def __init__(self, rows: Any, givers: list[Any]) -> None:
        self._rows, self._givers, self.settle = rows, givers, rows.settle

    def new_rows(self, x: Floats, margin: float = 0.0, negligible: float = 0.0) -> RowSet:
        found = self._rows.new_rows(x, margin, negligible)
        self._givers += [getattr(self._rows.rows, "source", None)] * len(found.lower)
        return found


def duals_at(handover: Handover, x: Floats, lazy_modes: bool = True) -> ModelDuals | None:
    """Solve that linear program. None means that it has no optimum.

    The modes are fixed only if it would break them, since an idle store's is arbitrary.
    """
    program, by_part, constraints, redundant = handover.with_own_rows(lazy_modes)
    givers: list[Any] = []
    lazy: Any = [_Counted(one, givers) for of_part in by_part for one in of_part]
    fixed = program.fixed(np.flatnonzero(program.integer), x[program.integer].round())
    search = Search(program, lazy, SolveOptions(gap=0.0))
    result, highs = search.relax(fixed)
    if search.has_modes:
        return duals_at(handover, x, lazy_modes=False)
    if result.outcome != "optimal" or result.x is None:
        return None
    solution = highs.getSolution()
    stated, added = np.split(np.array(solution.row_dual), [len(constraints)])
    lines = []
    for found in map(lines_in, by_part):
        of_part = np.array(
            [found is not None and giver is found[0] for giver in givers], dtype=bool
        )
        lines.append((LineKeys.of([]) if found is None else found[0].given, -added[of_part]))
    rows = dict.fromkeys(redundant, 0.0) | dict(zip(constraints, stated.tolist(), strict=True))
    return ModelDuals(result.x, rows, np.array(solution.col_dual), lines)


_EIGHTH_DIGIT = 1e-7


def solution_of(block: Any) -> Solution:
    """Return the values that an `SCUCBlock` holds as a checked `Solution`, whoever solved it.

    Its prices are the duals of the whole model with the integers fixed, so they count your own
    rows. Its cost is that of the block's case. A family that you changed is left out of the check.
    """
    if not isinstance(block, SCUCBlockData):
        hint = "; pass one of its members" if getattr(block, "is_indexed", bool)() else ""
        raise InputError(
            f"expected an SCUCBlock, such as model.uc, not {type(block).__name__}{hint}"
        )
    if block._is_rescaled():
        raise InputError(f"{block.name} was scaled; load the solution into the original model")
    block._require_built_bounds()
    case, intact = block.case, block._intact()
    form = formulate(case, injection_buses=injection_buses_of(block))
    x = _held_values(block, form)
    changed = [each for each in families_of(case) if each.name not in intact]
    waived = [f for f in changed if (f.unit_data or f.without) and f is not balance.balance]
    notes = []
    if waived:
        notes.append(f"Not checked, as the model changed it: {listing(f.name for f in waived)}.")
    judged = without_families(case, waived)
    solution = _checked_point(judged, form, x)
    if not solution.feasible and (exact := _unrounded(block, form, x)) is not None:
        solution = _checked_point(judged, form, exact)
    if solution.feasible:
        solution = replace(solution, _duals=_prices(block, notes))
    elif kept := [f.name for f in changed if f.essential or f is balance.balance]:
        raise InputError(
            f"{block.name}: the model changed {listing(kept)}, and its values are no solution of "
            f"the case. {solution.reasons[0]} Change the case instead, or build with mutable=True"
        )
    return replace(solution, _notes=tuple(notes))


def _checked_point(case: Case, form: Formulation, x: Floats) -> Solution:
    tables = form.outputs(x) | {"injections": values_at(x, form.injection)}
    return checked(Operation.of(case, as_schedule(case, x[form.on]), **tables))


def _unrounded(block: Any, form: Formulation, x: Floats) -> Floats | None:
    """Return a point of the model that has the same eight digits, which are all that CBC writes."""
    try:
        handover = Handover(ModelContents(block.model()))
    except InputError:
        return None
    if (part := next((one for one in handover.parts if one.block is block), None)) is None:
        return None
    program, lazy, _, _ = handover.with_own_rows(lazy_modes=False)
    columns = part.positions(form)
    room = np.where(form.of_kind("commitment"), 0.0, _EIGHTH_DIGIT * np.abs(x))
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[columns] = np.maximum(lower[columns], x - room)
    upper[columns] = np.minimum(upper[columns], x + room)
    search = Search(program, [one for of_part in lazy for one in of_part], SolveOptions(gap=0.0))
    found = search.relax(replace(program, lower=lower, upper=upper))[0].x
    return None if found is None else found[columns]


def _held_values(block: Any, form: Formulation) -> Floats:
    """A solver gives no value to a variable that stands in no row."""
    variables = np.concatenate([find_variables([block], *each) for each in form.columns.items()])
    x = current_values(variables.tolist())
    if len(missing := form.power[np.isnan(x[form.power])]) or np.isnan(x[form.on]).any():
        name = variables[missing[0] if len(missing) else np.isnan(x).argmax()].name
        raise InputError(f"{name} has no value; solve the model and load its solution first")
    return np.where(np.isnan(x), np.clip(0.0, *form.bounds()), x)


def _prices(block: Any, notes: list[str]) -> Duals | None:
    try:
        handover = Handover(ModelContents(block.model()))
        at = next((k for k, part in enumerate(handover.parts) if part.block is block), None)
        x = np.nan_to_num(current_values(handover.variables))
        if at is None or not (duals := duals_at(handover, x)):
            raise InputError("the block is not active, or has no dispatch at these values")
        weight = _weight_of_cost(handover, duals, handover.parts[at])
    except InputError as error:
        notes.append(f"There are no prices: {error}.")
        return None
    return _block_duals(handover, duals, at, 1 / weight / block.case.settings.cost_hours)


def _weight_of_cost(handover: Handover, duals: ModelDuals, part: BlockPart) -> float:
    """Return by how much the objective rises with the cost of a block's dispatch.

    A cost counts in the objective itself, and through each binding row that holds it, as those of
    a risk measure or a budget do.
    """
    costs = {family: _dispatch_cost(family) for family in part.families if family._family.has_cost}
    running = part.block._families["running_cost"]
    holders = [(-dual, row.body) for row in handover.read_rows if (dual := duals.rows[row])]
    if handover.objective is not None:
        holders.append((handover.sense, handover.objective.expr))
    weights = {family: 0.0 for family, cost in costs.items() if cost or family is running}
    for multiplier, expression in holders:
        if (split := handover.split_costs(expression)) is not None:
            terms = dict(zip(map(id, split.variables), split.factors, strict=True))
            for family in weights:
                share = split.weights.get(family) or _multiple(terms, costs[family])
                weights[family] += multiplier * share
    weight = weights.get(running, 0.0)
    if weight <= COEFFICIENT:
        raise InputError("at these values, the objective does not rise with the block's own cost")
    if unlike := [one.local_name for one, other in weights.items() if not isclose(other, weight)]:
        raise InputError(f"the objective weighs running_cost and {listing(unlike)} differently")
    return weight


def _dispatch_cost(family: Any) -> dict[int, float]:
    """Return the coefficient of each variable in a family's cost that moves with the dispatch."""
    if family._family is start_stop_cost:
        return {}
    terms = generate_standard_repn(family.cost.expr, quadratic=False)
    pairs = zip(terms.linear_vars, terms.linear_coefs, strict=True)
    return {id(one): factor for one, factor in pairs if one.parent_component().local_name != "on"}


def _multiple(terms: dict[int, float], cost: dict[int, float]) -> float:
    """Return how many times some terms hold a cost that was written out by hand.

    A cost with just one coefficient cannot be told from a sum of MW, and so is not looked for.
    """
    if len(terms) < len(cost) or len(set(cost.values())) < 2:
        return 0.0
    ratios = [terms.get(variable, 0.0) / factor for variable, factor in cost.items()]
    return ratios[0] if isclose(min(ratios), max(ratios)) else 0.0


def _block_duals(handover: Handover, duals: ModelDuals, at: int, scale: float) -> Duals:
    part = handover.parts[at]
    block, case, plain = part.block, part.case, part.new_form()
    form = formulate(case, system_families(case), injection_buses=injection_buses_of(block))

    def priced(family: str, name: str) -> dict[Any, float]:
        rows = getattr(block.component(family), name, {})
        return {key: scale * dual for key, row in rows.items() if (dual := duals.rows.get(row))}

    stated, x = np.zeros(form.height), np.zeros(form.width)
    x[: plain.width] = duals.x[part.positions(plain)]
    for key, rows in form.rows.items():
        if rows.coupling and (by_label := priced(*key)):
            stated[rows.span] = [by_label.get(label, 0.0) for label in rows.keys()]  # noqa: SIM118

    # Stated line rows, and any row on a flow, reach the prices through the buses' own balances.
    offset, bus = np.zeros(case.demand.shape), {name: k for k, name in enumerate(case.bus_names)}
    for (name, period), dual in priced("transmission", "bus_flow").items():
        offset[bus[name], period - 1] = dual
    keys, shadow = _stated_lines(case, priced)
    np.add.at(offset.T, keys.period, shadow[:, None] * coefficients(case, keys)[0])
    lazy, lazy_shadow = duals.lines[at]
    keys = LineKeys(*map(np.concatenate, zip(keys, lazy, strict=True)))
    return duals_of(form, x, stated, keys, np.r_[shadow, scale * lazy_shadow], offset)


def _stated_lines(case: Case, priced: Any) -> tuple[LineKeys, Floats]:
    line = {name: k for k, name in enumerate(case.line_names)}
    lost = {name: k for k, name in enumerate(outage_names(case))}
    found = [
        (line[name], outage[0] if outage else "", sign, period - 1, -dual, numbers)
        for group, numbers in (("limit", {}), ("outage_limit", line), ("contingency_limit", lost))
        for (name, *outage, period, sign), dual in priced("transmission", group).items()
    ]
    keys = [(at, numbers.get(outage, INTACT), sign, t) for at, outage, sign, t, _, numbers in found]
    shadow = np.array([row[4] for row in found], dtype=float)
    return LineKeys.of(keys), shadow
