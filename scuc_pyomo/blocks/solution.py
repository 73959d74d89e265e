"""A solved block as a `Solution`."""

from dataclasses import replace
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.blocks.duals import ModelDuals, duals_at
from scuc_pyomo.blocks.handover import Handover, ModelContents
from scuc_pyomo.blocks.hooks import current_values
from scuc_pyomo.blocks.scuc import SCUCBlockData
from scuc_pyomo.blocks.variables import find_variables, injection_buses_of
from scuc_pyomo.case import Case
from scuc_pyomo.case.commitments import as_schedule
from scuc_pyomo.case.data import outage_names
from scuc_pyomo.errors import InputError
from scuc_pyomo.model import balance
from scuc_pyomo.model.families import families_of, formulate, system_families, without_families
from scuc_pyomo.model.formulation import Formulation, values_at
from scuc_pyomo.model.line_rows import LineKeys, coefficients
from scuc_pyomo.network.flows import INTACT
from scuc_pyomo.results.checker import Operation
from scuc_pyomo.results.duals import Duals
from scuc_pyomo.results.solution import Solution, checked
from scuc_pyomo.solvers.prices import duals_of
from scuc_pyomo.text import listing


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
    case, intact = block.case, block._intact()
    form = formulate(case, injection_buses=injection_buses_of(block))
    x = _held_values(block, form)
    changed = [each for each in families_of(case) if each.name not in intact]
    waived = [f for f in changed if (f.unit_data or f.without) and f is not balance.balance]
    notes = [f"Not checked, as the model changed it: {listing(f.name for f in waived)}."] * bool(
        waived
    )
    tables = form.outputs(x) | {"injections": values_at(x, form.injection)}
    operation = Operation.of(
        without_families(case, waived), as_schedule(case, x[form.on]), **tables
    )
    solution = checked(operation)
    if solution.feasible:
        solution = replace(solution, _duals=_prices(block, notes))
    return replace(solution, _notes=tuple(notes))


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
    except InputError as error:
        notes.append(f"There are no prices: {error}.")
        return None
    at = next((k for k, part in enumerate(handover.parts) if part.block is block), None)
    weight = handover.weights.get(block._families["running_cost"])
    x = np.nan_to_num(current_values(handover.variables))
    if at is None or (weight is not None and weight <= 0) or not (duals := duals_at(handover, x)):
        cause = "the model does not minimise this block's cost, or has no dispatch at these values"
        notes.append(f"There are no prices: {cause}.")
        return None
    if weight is None:
        notes.append(
            "The objective lacks the block's running cost, so prices are in its own units."
        )
    return _block_duals(handover, duals, at, 1 / (weight or 1.0) / block.case.settings.period_hours)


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
        if rows.coupling and (own := priced(*key)):
            stated[rows.span] = [own.get(label, 0.0) for label in rows.keys()]  # noqa: SIM118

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
