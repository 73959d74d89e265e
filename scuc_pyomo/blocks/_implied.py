"""Blocks of rows that follow from other families, and so must fall with them."""

from typing import Any

from scuc_pyomo.blocks._family import FamilyData, custom_block
from scuc_pyomo.blocks._formulation import Formulation
from scuc_pyomo.blocks._running_cost import add_curve_costs
from scuc_pyomo.blocks._start_stop_cost import add_restart_columns, find_restarts
from scuc_pyomo.blocks._strong_rows import StrongRows
from scuc_pyomo.case import Case

BOUNDS = "bounds"
"""Stands beside the families' names for the bounds of the shared variables."""

ESSENTIAL = frozenset({"logic", "generation_limits", BOUNDS})
"""Without these, a block's variables do not mean what the case says they do."""

_TIGHTENED = ("minimum_times", "start_stop_limits", "ramps", "running_cost", "start_stop_cost")


class ImpliedBlockData(FamilyData):
    """A child of an `SCUCBlock` that is active only while the families it rests on are intact.

    Pyomo has no notice of a row being deactivated or rewritten, so `active` looks each time.
    """

    def _build(self, *index: Any, premises: frozenset[str]) -> None:  # type: ignore[override]
        self._premises = premises

    @property
    def active(self) -> bool:
        parent, premises = self.parent_block(), getattr(self, "_premises", ())
        return self._active and parent is not None and all(map(parent._holds, premises))


class TighteningBlockData(ImpliedBlockData):
    """Rows that the unit families imply together, and that tighten the linear relaxation.

        capacity:    power + reserve <= p_max * on - sum over i of (p_max - up[i]) * start[t-i]
                                                   - (p_max - shutdown_limit) * stop[t+1]
        climb:       the same with one more start and no stop
        trajectory:  the same for power alone, with (p_max - down[j]) * stop[t+1+j]
        kink:        `trajectory` for power - excess, with the kink's MW for p_max
        ramp_up:     power[t] - power[t-1] <= ramp_up * (on - start) + startup_limit * start
                                              - p_min * stop, less what stop[t+1] rules out
        ramp_down:   its mirror image

    Here `up[i] = startup_limit + i * ramp_up` and `down[j] = shutdown_limit + j * ramp_down`. Only
    positive differences count, over as many periods as `min_up` allows. A unit with `min_up` 1 has
    a second row `..._last`. `reserve_on`, `early_restart` and `initial_...` state what their names
    say. The forms are those of Gentile, Morales-Espana and Ramos, Pan and Guan, and Damci-Kurt et
    al.
    """

    def _build(self, *index: Any, case: Case) -> None:  # type: ignore[override]
        parent = self.parent_block()
        self._materialise(case, parent, [parent.running_cost, parent.start_stop_cost])
        self._premises = ESSENTIAL.union(_TIGHTENED)

    def _formulate(self, form: Formulation, case: Case) -> None:
        restarts = find_restarts(case)[1]
        add_restart_columns(form, case, restarts)
        strong = StrongRows(form, case, beside_plain=True)
        strong.add_capacity()
        strong.add_ramps()
        strong.add_kinks(add_curve_costs(form, case))
        strong.add_restarts(restarts)


ImpliedBlock = custom_block(ImpliedBlockData)
TighteningBlock = custom_block(TighteningBlockData)
