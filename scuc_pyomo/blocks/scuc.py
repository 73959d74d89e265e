"""The block that composes all families, the rows that they imply, and whole models of it."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import ConcreteModel, Expression, Objective, Var
from pyomo.core.base.block import BlockData

from scuc_pyomo.blocks.changes import require_built_bounds
from scuc_pyomo.blocks.families import BLOCKS, FamilyData, case_at, custom_block
from scuc_pyomo.blocks.hooks import (
    is_read_by_another_solver,
    is_switched_on,
    members,
    once_a_solve,
    variable_of,
    was_scaled,
)
from scuc_pyomo.blocks.parameters import Parameters, envelope_of
from scuc_pyomo.blocks.variables import (
    checked_injections,
    declare_variables,
    injection_windows,
    widened_variable,
)
from scuc_pyomo.case import Case
from scuc_pyomo.case.case import require_case
from scuc_pyomo.case.data import derived, most_unserved
from scuc_pyomo.errors import InputError, require_flag
from scuc_pyomo.model.balance import balance
from scuc_pyomo.model.commitment import COMMITMENT
from scuc_pyomo.model.families import FAMILIES, families_of, formulate, without_families
from scuc_pyomo.model.formulation import COST_TOLERANCE, Family, Formulation, ModelOptions
from scuc_pyomo.model.tightening import TIGHTENED, tightening
from scuc_pyomo.text import listing

BOUNDS = "bounds"
"""Stands beside the families' names for the bounds of the shared variables."""

ESSENTIAL = frozenset({BOUNDS, *(each.name for each in FAMILIES if each.essential)})
"""Without these, a block's variables do not mean what the case says they do."""

FIRST_MEMBER = "the first member"
"""As `commitment`, lets all members of an indexed block share that of the first."""


class ImpliedBlockData(FamilyData):
    """A child of an `SCUCBlock` that is active only while the families it rests on are intact.

    Pyomo has no notice of a row being deactivated or rewritten, so `active` looks each time.
    """

    _family = tightening

    _subject: Any = None
    """What has the families, if that is not the parent."""
    _rests_on: tuple[Case, Any] | None = None
    """The case and the injections' windows that it rests on too."""

    def _build(self, *index: Any, premises: frozenset[str]) -> None:  # type: ignore[override]
        self._premises = premises

    @property
    def active(self) -> bool:
        if (parent := self.parent_block()) is None or not is_switched_on(self):
            return False
        holds = (self._subject or parent)._holds
        return all(map(holds, getattr(self, "_premises", ()))) and self._has_its_data()

    def _has_its_data(self) -> bool:
        if self._rests_on is None:
            return True
        (case, (least, most)), parent = self._rests_on, self.parent_block()
        if (self._subject or parent).case != case:
            return False
        low, high = injection_windows(parent, case)
        return bool((low >= least).all() and (high <= most).all())


class TighteningBlockData(ImpliedBlockData):
    __doc__ = tightening.add.__doc__

    def _build(self, *index: Any, case: Case) -> None:  # type: ignore[override]
        parent = self.parent_block()
        self._materialise(case, parent, [parent.running_cost, parent.start_stop_cost])
        self._premises = ESSENTIAL.union(each.name for each in TIGHTENED)


ImpliedBlock, TighteningBlock = custom_block(ImpliedBlockData), custom_block(TighteningBlockData)


class SCUCBlockData(BlockData):
    """A whole unit commitment problem, for use in a Pyomo model.

    It holds the variables of `add_variables`, one child block for each constraint family, and the
    expression `cost`.

    Args:
        case: A `Case`, or a mapping from the block's index to one.
        lines: "screened" builds every line row that can bind, "all" screens none out, and "lazy"
            leaves them all to the `scuc` solver.
        injection_buses: The buses that get an `injection` variable, which the balance and the
            line rows both see. A mapping gives each its `(least, most)` MW.
        cost_tolerance: How closely tangents follow a quadratic cost; 0 keeps the squares.
        commitment: Another block, whose `on`, `start` and `stop` this one shares.
        mutable: Make `demand`, `requirement`, `p_min` and `p_max` mutable `Param`s.
    """

    def _build(
        self,
        *index: Any,
        case: Any,
        lines: str = "screened",
        injection_buses: Iterable[str] = (),
        cost_tolerance: float = COST_TOLERANCE,
        commitment: Any = None,
        mutable: bool = False,
    ) -> None:
        given = case_at(case, index)
        self._case = case = envelope_of(given) if mutable else given
        if isinstance(commitment, str) and commitment == FIRST_MEMBER:
            first = members(self.parent_component())[0]
            commitment = None if first is self else first
        if commitment is not None:
            _require_commitment(commitment, case, self.name)
        options: dict[str, dict[str, Any]] = {
            "transmission": {"lines": lines},
            "running_cost": {"cost_tolerance": cost_tolerance},
        }
        families = {
            f.name: BLOCKS[f](case=case, **options.get(f.name, {})) for f in families_of(case)
        }
        self._families = families
        with PauseGC():
            declare_variables(self, case, injection_buses, commitment)
            self._parameters = Parameters(self, given, case) if mutable else None
            self._variables = tuple(self.component_map(Var))
            for name, family in families.items():
                self.add_component(name, family)
            self.tightening = TighteningBlock(case=case)
        costs = (one.cost for one in families.values() if one._family.has_cost)
        self.cost = Expression(expr=sum(costs), doc="The sum of the families' costs")

    @property
    def case(self) -> Case:
        """The case that the block was built from, with the present values if it is mutable."""
        return self._case if self._parameters is None else self._parameters.case()

    @property
    def active(self) -> bool:
        """Every solver asks this, so it is the moment to refuse what that one would get wrong."""
        if is_switched_on(self) and is_read_by_another_solver():
            self._require_built_bounds()
        return is_switched_on(self)

    def del_component(self, name_or_object: Any) -> None:
        """Remove a component. A family takes its share of `cost` with it."""
        component = self.component(name_or_object)
        if any(component is family for family in getattr(self, "_families", {}).values()):
            component.deactivate()
        super().del_component(name_or_object)

    def _case_to_filter(self) -> Case:
        """Return the present case, less the families that were switched off, for `Prefilter`."""
        case, intact = self.case, self._intact()
        lost = frozenset(each for each in families_of(case) if each.name not in intact)
        blocks = {each: self.component(each.name) for each in lost}
        gone = {
            each for each, block in blocks.items() if block is None or not is_switched_on(block)
        }
        followed = {each for each in gone if each.unit_data or each.without} - {balance}
        changed = sorted(each.name for each in lost - followed)
        if BOUNDS not in intact:
            changed.append("a widened bound")
        if injection_windows(self, case).any():
            changed.append("injection")
        if changed:
            raise InputError(
                f"{self.name}: Prefilter cannot follow what the model does with "
                f"{listing(changed)}; use the transformation 'scuc.prefilter', or pass its case"
            )
        known = derived(case, _cases_without)
        if lost and lost not in known:
            known[lost] = without_families(case, lost)
        return known.get(lost, case)

    def _intact(self) -> frozenset[str]:
        """Name the families that are as they were built, and `BOUNDS` if none was widened."""
        return frozenset(filter(self._holds, [*self._families, BOUNDS]))

    def _is_rescaled(self) -> bool:
        """Tell whether a transformation has renamed the variables or changed their units."""
        return any(self.component(name) is None for name in self._variables) or was_scaled(self)

    @once_a_solve
    def _holds(self, name: str) -> bool:
        if self._is_rescaled():
            return False
        if name == BOUNDS:
            return widened_variable(self, self._built_columns(), own_order=True) is None
        family = self._families[name]
        return self.component(name) is family and family._is_intact()

    def _require_built_bounds(self) -> None:
        if not self._is_rescaled():
            require_built_bounds(self, self._built_columns())

    def _built_columns(self) -> Formulation:
        form = formulate(self._case)
        if self._parameters is not None:
            # These bounds are parameters, and the present case has no rows in their place.
            now, power, shed = self.case, form.columns["power"], form.columns["unserved"]
            free = power.pick(~now.units.committable[:, None])
            power.lower[free], power.upper[free] = (
                power.pick(x)[free] for x in (now.units.p_min, now.units.p_max)
            )
            shed.upper = shed.pick(most_unserved(now))
        return form


def _cases_without(_: Case) -> dict[frozenset[Family], Case]:
    return {}


def require_same_commitment(case: Case, other: Case, names: tuple[str, str]) -> None:
    """Refuse two cases whose statuses, starts and stops cannot be the same variables."""
    ours, theirs, cause = case.units, other.units, ""
    if case.periods != other.periods:
        cause = f"they have {case.periods} and {other.periods} periods"
    elif odd := sorted(set(ours.names) ^ set(theirs.names)):
        cause = f"only one of them has unit {listing(odd)}"
    elif ours.names != theirs.names:
        cause = "they list their units in different orders"
    elif (odd_ones := ours.committable != theirs.committable).any():
        cause = f"committable differs for {listing(np.array(ours.names)[odd_ones])}"
    elif (odd_ones := (ours.initial_status > 0) != (theirs.initial_status > 0)).any():
        cause = f"{listing(np.array(ours.names)[odd_ones])} starts on in one and off in the other"
    if cause:
        raise InputError(f"{names[0]} and {names[1]} cannot share a commitment: {cause}")


def _require_commitment(block: Any, case: Case, label: str) -> None:
    if isinstance(block, SCUCBlockData):
        require_same_commitment(case, block._case, (label, block.name))
        return
    keys = [(unit, period) for unit in case.unit_names for period in range(1, case.periods + 1)]
    found = (variable_of(block, n) if isinstance(block, BlockData) else None for n in COMMITMENT)
    if not all(variable is not None and list(variable) == keys for variable in found):
        raise InputError(
            f"commitment: expected one block with on, start and stop for the units and periods of "
            f"{case.name}, in their order"
        )


SCUCBlock = custom_block(SCUCBlockData)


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
    require_flag("mutable", mutable)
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
