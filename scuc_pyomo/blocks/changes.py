"""Refuse a change to one part of a block that the other parts cannot follow.

Pyomo gives no notice of a change, so these checks run whenever a solver or a writer reads a block.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.core import Block
from pyomo.repn import generate_standard_repn

from scuc_pyomo.blocks.hooks import holds_exactly, is_switched_on, members, was_scaled
from scuc_pyomo.blocks.variables import injection_windows, widened_variable
from scuc_pyomo.errors import InputError
from scuc_pyomo.model.balance import balance
from scuc_pyomo.model.families import formulate
from scuc_pyomo.model.formulation import Formulation

_ROUNDING = 1e-3
"""MW by which a value that some solver returned may pass its bound, and yet be fixed there."""


def require_built_bounds(block: Any, form: Formulation) -> None:
    if (variable := widened_variable(block, form, own_order=True, tolerance=_ROUNDING)) is not None:
        raise InputError(
            f"{variable.name} was widened, or fixed outside its bounds, but the rows were sized to "
            "those bounds; build the model from a case with the wider limit"
        )


def require_true_lines(lines: Any, *, completed: bool) -> None:
    """Refuse a `TransmissionBlock` whose rows would let a line be overloaded.

    `completed` says that the solver adds the line rows which the block left out.
    """
    (host,), kind = lines._hosts, lines._options["lines"]
    if not lines._limits_flows:
        return
    if kind == "lazy" and not completed:
        raise InputError(
            f"{lines.name}: lines='lazy' needs an SCUCBlock's own variables, neither scaled nor "
            "renamed, and the 'scuc' solver; build with lines='screened'"
        )
    if was_scaled(host):  # That rewrote every row.
        return
    own_buses = kind != "lazy" and not _is_as_built(lines, "bus_flow")
    if not own_buses and _has_another_balance(lines):
        raise InputError(
            f"the balance beside {lines.name} was changed, but the line limits hold the case's "
            "demand, bus by bus; build with mutable=True and set demand[bus, period], add your "
            "terms through injection_buses, or deactivate the lines"
        )
    if completed or not lines._case.lines.outage.any() or not _is_in_force(lines, "outage_limit"):
        return
    # Further terms, such as a phase shifter's, leave the outages' shares as they are.
    edits = _edits(lines, "line_flow")
    if not all(_terms(row).items() >= built.items() for row, built, _ in edits):
        raise InputError(
            f"{lines.name}.line_flow was changed, but the outage limits hold the case's "
            "reactances; change the case"
        )
    if kind == "screened" and (premise := _lost_premise(lines)):
        raise InputError(
            f"{premise}, but {lines.name} left out the outage limits that could not bind before; "
            "build with lines='all'"
        )


def _has_another_balance(lines: Any) -> bool:
    """Lines that a user has put beside a balance of their own making are taken on trust."""
    (host,), parent = lines._hosts, lines.parent_block()
    balances = [
        block
        for block in parent.component_data_objects(Block, descend_into=False)
        if getattr(block, "_family", None) is balance and block._hosts[0] is host
    ]
    agrees = (
        block._is_intact()
        and block._options["mutable"] == lines._options["mutable"]
        and np.array_equal(block._case.demand, lines._case.demand)
        for block in balances
    )
    return bool(balances or hasattr(host, "_families")) and not any(agrees)


def _lost_premise(lines: Any) -> str | None:
    """Say what has changed of all that the screening of the outage rows rested on."""
    (host,), case = lines._hosts, lines._case
    if not all(_is_no_looser(*edit) for edit in _edits(lines, "limit")):
        return f"{lines.name}.limit was loosened"
    for name in "bus_flow", "line_flow":
        if not _is_as_built(lines, name):
            return f"{lines.name}.{name} was changed"
    if (limits := lines._options["injection_limits"]) is not None:
        least, most = injection_windows(host, case)
        if ((least < limits[0]) | (most > limits[1])).any():
            return f"{host.injection.name} is wider than its windows"
    # An `SCUCBlock` minds its own bounds, and a user's own variables may be bounded by rows.
    from_add_variables = hasattr(host, "_injection_limits") and not hasattr(host, "_families")
    if from_add_variables:
        variable = widened_variable(host, formulate(case), own_order=True, tolerance=_ROUNDING)
        return None if variable is None else f"{variable.name} was widened"
    return None


def _is_in_force(family: Any, name: str) -> bool:
    return family.component(name) is not None and is_switched_on(family.component(name))


def _is_as_built(family: Any, name: str) -> bool:
    rows = family.component(name)
    return rows is not None and holds_exactly(rows, family._expressions[name])


def _edits(family: Any, name: str) -> Iterator[tuple[Any, dict[int, float], Any]]:
    """Yield each row that was changed, or None if it is gone, with its terms and side as built."""
    rows = iter(members(family.component(name)) if _is_in_force(family, name) else ())
    for built in family._expressions[name]:
        row = next(rows, None)
        if row is None or not row.active or row.expr is not built:
            body, side = built.args
            terms = dict(zip(map(id, body.linear_vars), body.linear_coefs, strict=True))
            yield (row if row is not None and row.active else None), terms, side


def _terms(row: Any, sign: int = 1) -> dict[int, float]:
    if row is None:
        return {}
    found = generate_standard_repn(sign * row.body)
    return dict(zip(map(id, found.linear_vars), found.linear_coefs, strict=True))


def _is_no_looser(row: Any, built: dict[int, float], most: float) -> bool:
    for sign, side in ((1, row.ub), (-1, row.lb)) if row is not None else ():
        if side is not None and _terms(row, sign) == built:
            return sign * (side - generate_standard_repn(row.body).constant) <= most
    return False
