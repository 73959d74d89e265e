"""The formulation that the solvers use: strong rows in place of the plain ones, lines left out."""

from collections.abc import Collection
from typing import Any

import numpy as np
from scipy import sparse

from scuc_pyomo._arrays import Bools
from scuc_pyomo.blocks._balance import add_balance
from scuc_pyomo.blocks._fixed_status import add_fixed_status
from scuc_pyomo.blocks._formulation import Formulation
from scuc_pyomo.blocks._generation_limits import add_minimum_output
from scuc_pyomo.blocks._logic import add_logic
from scuc_pyomo.blocks._minimum_times import add_minimum_times
from scuc_pyomo.blocks._reserve import add_reserve
from scuc_pyomo.blocks._running_cost import add_curve_costs, add_quadratic_costs
from scuc_pyomo.blocks._start_stop_cost import add_start_stop_cost
from scuc_pyomo.blocks._strong_rows import StrongRows
from scuc_pyomo.blocks._transmission import add_overloads
from scuc_pyomo.case import Case
from scuc_pyomo.solvers._milp._program import Program

SYSTEM_AND_COSTS = ("balance", "reserve_requirement", "running_cost", "start_stop_cost")


def add_compact_rows(
    form: Formulation,
    case: Case,
    gap: float,
    families: Collection[str] = SYSTEM_AND_COSTS,
    tangents: bool = True,
) -> None:
    """Add every unit rule, and those of `SYSTEM_AND_COSTS` that `families` names."""
    units = case.units
    add_logic(form, case, starts=units.min_up[:, None] == 1, stops=units.min_down[:, None] == 1)
    add_fixed_status(form, case)
    add_minimum_times(form, case)
    add_minimum_output(form, case)
    strong = StrongRows(form, case)
    strong.add_capacity()
    strong.add_ramps()
    if "reserve_requirement" in families:
        add_reserve(form, case)
    if "balance" in families:
        add_balance(form, case)
        strong.add_cover(case.reserve * ("reserve_requirement" in families))
    if "start_stop_cost" in families:
        strong.add_restarts(add_start_stop_cost(form, case))
    if "running_cost" in families:
        strong.add_kinks(add_curve_costs(form, case))
    if "running_cost" in families and tangents:
        # A first grid of tangents; the search adds more where the solutions lie.
        add_quadratic_costs(form, case, float(np.clip(gap, 1e-3, 1e-2)), units.p_min)


def output_floors(form: Formulation, case: Case, where: Bools | bool = True) -> Any:
    """Return `Program.floors` for the (unit, period) entries in `where`."""
    p_min = case.units.p_min
    where = where & (p_min > 0) & case.units.committable[:, None]
    entries = p_min[where], (form.power[where], form.on[where])
    return sparse.csr_array(entries, shape=(form.width, form.width))


def compact_program(case: Case, gap: float) -> tuple[Formulation, Program]:
    """Formulate a whole case, all but its line rows."""
    form = Formulation(case)
    add_compact_rows(form, case, gap)
    add_overloads(form, case)
    program = Program.of(form, output_floors(form, case))
    # Whole statuses make starts and stops whole, and HiGHS is faster for not knowing it.
    program.integer[form.start] = program.integer[form.stop] = False
    return form, program.fixed(form.reserve[:, case.reserve <= 0], 0.0)
