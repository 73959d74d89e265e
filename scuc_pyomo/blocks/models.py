"""A whole Pyomo model: of one case, or of scenarios that share one commitment."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Objective

from scuc_pyomo.blocks.scuc import FIRST_MEMBER, SCUCBlock, require_same_commitment
from scuc_pyomo.blocks.variables import checked_injections
from scuc_pyomo.case import Case
from scuc_pyomo.case.case import require_case
from scuc_pyomo.errors import InputError
from scuc_pyomo.model.formulation import COST_TOLERANCE, ModelOptions
from scuc_pyomo.text import listing

_SUM_TOLERANCE = 1e-6


def build_model(
    case: Case | Mapping[Any, Case],
    *,
    lines: str = "screened",
    injection_buses: Iterable[str] = (),
    cost_tolerance: float = COST_TOLERANCE,
    probabilities: Mapping[Any, float] | None = None,
    mutable: bool = False,
) -> Any:
    """Return a Pyomo model that minimises the cost of an `SCUCBlock` named `uc`.

    With a mapping of scenarios, `uc` has a member for each. They share one commitment, and the
    objective weighs their costs by `probabilities`, which are equal by default. The other options
    are the block's. Unless `lines` is "lazy", any MILP solver can solve the model.
    """
    # Pyomo logs a traceback for an error inside a block, so bad options are refused out here.
    ModelOptions(lines=lines, cost_tolerance=cost_tolerance)
    if not isinstance(mutable, bool | np.bool_):
        raise InputError(f"mutable must be True or False, not {mutable!r}")
    cases = dict(case) if isinstance(case, Mapping) else {None: case}
    weights = _checked_scenarios(cases, probabilities)
    if isinstance(injection_buses, Iterable) and not isinstance(injection_buses, Mapping | str):
        injection_buses = list(injection_buses)
    for each in cases.values():
        checked_injections(each, injection_buses)
    options = {"lines": lines, "cost_tolerance": cost_tolerance, "mutable": bool(mutable)}
    options["injection_buses"] = injection_buses
    model = ConcreteModel()
    if list(cases) == [None]:
        model.uc = SCUCBlock(case=cases[None], **options)
        model.objective = Objective(expr=model.uc.cost)
    else:
        model.uc = SCUCBlock(list(cases), case=cases, commitment=FIRST_MEMBER, **options)
        model.objective = Objective(
            expr=sum(p * model.uc[name].cost for name, p in weights.items())
        )
    return model


def _checked_scenarios(cases: dict[Any, Any], probabilities: Any) -> dict[Any, float]:
    if not cases:
        raise InputError("case: there are no scenarios")
    (first, model), *others = ((name, require_case(case)) for name, case in cases.items())
    for name, case in others:
        require_same_commitment(model, case, (f"scenario {first!r}", f"scenario {name!r}"))
    if probabilities is None:
        return dict.fromkeys(cases, 1 / len(cases))
    if list(cases) == [None] or not hasattr(probabilities, "items"):
        raise InputError("probabilities: expected a mapping, beside a mapping of scenarios")
    given = dict(probabilities.items())
    if odd := [repr(name) for name in {**cases, **given} if (name in cases) != (name in given)]:
        raise InputError(f"probabilities: give one for each scenario and no other: {listing(odd)}")
    for name, share in given.items():
        if not isinstance(share, Real) or isinstance(share, bool) or not 0 <= float(share) <= 1:
            raise InputError(f"probabilities: {name!r} has {share!r}, not a number from 0 to 1")
    if abs((total := math.fsum(given.values())) - 1) > _SUM_TOLERANCE:
        raise InputError(f"probabilities: they sum to {total:.10g}, not 1")
    return {name: float(given[name]) for name in cases}
