"""Run the pre-filter for an `SCUCBlock`, on just the constraints that it still has."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.modeling import unique_component_name
from pyomo.core import Block, ConstraintList
from pyomo.core.expr import LinearExpression

from scuc_pyomo._arrays import Bools, Floats
from scuc_pyomo._errors import InputError
from scuc_pyomo._text import counted, listing
from scuc_pyomo.blocks._components import current_bounds, members
from scuc_pyomo.blocks._implied import ESSENTIAL, ImpliedBlock, ImpliedBlockData
from scuc_pyomo.blocks._variables import injection_buses_of
from scuc_pyomo.case import Case
from scuc_pyomo.case._commitments import ROUNDING, as_schedule, as_schedules
from scuc_pyomo.case._data import FREE
from scuc_pyomo.case._derived import derived
from scuc_pyomo.prefilter._proofs import Cut, Reason
from scuc_pyomo.solvers._dispatch._hard_limits import hard_limits, with_slack_units
from scuc_pyomo.solvers._milp._variants import UNIT_RULES, on_one_bus, without_rules

_OPTIONAL = frozenset({*UNIT_RULES, "balance", "reserve_requirement", "transmission"})


@dataclass(frozen=True)
class BlockReport:
    """What `scuc.prefilter` did for one block."""

    block: str
    rejected: Bools
    """For each candidate, whether it is proved infeasible in the model."""
    cuts_added: int
    ignored: tuple[str, ...]
    """What was left out of the test because it was deactivated or changed."""
    verdicts: Any
    """The pre-filter's verdict on each candidate; None if there was nothing it could judge."""

    def __str__(self) -> str:
        if self.verdicts is None:
            return f"{self.block}: nothing tested, because of changes to {listing(self.ignored)}"
        text = (
            f"{self.block}: rejected {self.rejected.sum():,} of "
            f"{counted(len(self.rejected), 'candidate')}; added {counted(self.cuts_added, 'cut')}"
        )
        return text + (f"; ignored {listing(self.ignored, most=10)}" if self.ignored else "")


def add_cuts(block: Any, candidates: Any, threads: int) -> BlockReport:
    """Test candidates, by default the commitment in the variables, and cut off those that fail."""
    if block._is_rescaled():
        raise InputError(f"scuc.prefilter: {block.name} was scaled; filter first, then scale")
    intact = block._intact()
    if candidates is None:
        candidates = _held_commitment(block)
    schedules = as_schedules(block.case, candidates)
    judged = _judged_case(block, intact)
    ignored = sorted((ESSENTIAL | _OPTIONAL) - _usable(block, intact))
    if judged is None:
        changed = tuple(sorted(ESSENTIAL - intact))
        return BlockReport(block.name, np.zeros(len(schedules), dtype=bool), 0, changed, None)
    from scuc_pyomo.prefilter import Prefilter

    extended = np.ones((len(schedules), len(judged.unit_names), judged.periods), dtype=bool)
    extended[:, : schedules.shape[1]] = schedules
    verdicts = Prefilter(judged, threads=threads).check_many(extended)
    rejected = verdicts.rejected
    cuts = (cut for at in np.flatnonzero(rejected).tolist() for cut in verdicts[at].cuts)
    added = _store(block, _usable(block, intact), cuts) if rejected.any() else 0
    return BlockReport(block.name, rejected, added, tuple(ignored), verdicts)


def fixed_commitment_reasons(block: Any, intact: frozenset[str]) -> tuple[Reason, ...]:
    """Return why a block's commitment is infeasible; nothing unless it is both fixed and that."""
    case = block.case
    lower, upper = (side.reshape(-1, case.periods) for side in current_bounds(members(block.on)))
    status = case.units.status if "fixed_status" in intact else FREE
    implied = np.where(case.units.committable[:, None], status, 1)
    values = np.where(lower == upper, lower, implied)
    if not (lower == upper).any() or not _is_binary(values):
        return ()
    if (judged := _judged_case(block, intact)) is None:
        return ()
    from scuc_pyomo.prefilter import Prefilter

    verdict = derived(judged, Prefilter).check(with_slack_units(judged, as_schedule(case, values)))
    return tuple(verdict.reasons) if verdict.rejected else ()


def _is_binary(values: Floats) -> bool:
    return bool((np.minimum(np.abs(values), np.abs(values - 1)) <= ROUNDING).all())


def _held_commitment(block: Any) -> Floats:
    case = block.case
    values = np.array([one.value for one in members(block.on)], dtype=float)
    values = values.reshape(-1, case.periods)
    values = np.where(np.isnan(values) & (case.units.status != FREE), case.units.status, values)
    if np.isnan(values).any():
        unit, period = np.argwhere(np.isnan(values))[0].tolist()
        name = block.on[case.unit_names[unit], period + 1].name
        raise InputError(f"{name} has no value; give the variables values, or pass candidates=")
    return values


def _usable(block: Any, intact: frozenset[str]) -> frozenset[str]:
    """Without a known balance, nothing is known of the flows either."""
    usable = intact & (ESSENTIAL | _OPTIONAL)
    if "balance" not in intact or injection_buses_of(block):
        return usable - {"balance", "transmission"}
    return usable


def _judged_case(block: Any, intact: frozenset[str]) -> Case | None:
    """Return a case that admits every schedule that the block does, or None if there is none."""
    usable = _usable(block, intact)
    if not usable >= ESSENTIAL:
        return None
    if usable >= _OPTIONAL:
        return hard_limits(block.case)
    known = derived(block.case, _relaxations)
    if usable not in known:
        known[usable] = hard_limits(_relaxed(block.case, usable))
    return known[usable]


def _relaxations(_: Case) -> dict[frozenset[str], Case]:
    return {}


def _relaxed(case: Case, usable: frozenset[str]) -> Case:
    lost = (rules for family, rules in UNIT_RULES.items() if family not in usable)
    case = without_rules(case, [rule for rules in lost for rule in rules])
    if "reserve_requirement" not in usable:
        case = replace(case, reserve=np.zeros(case.periods))
    if "balance" not in usable:
        # The least output there can be as the demand, and any surplus allowed, ask for nothing.
        least = np.minimum(case.units.p_min, 0.0).sum(axis=0, keepdims=True)
        alone = on_one_bus(case, range(len(case.unit_names)))
        return replace(alone, demand=least, settings=replace(case.settings, surplus_price=1.0))
    if "transmission" not in usable:
        none = np.full(len(case.line_names), np.inf)
        outage = np.zeros_like(case.lines.outage)
        case = replace(
            case, lines=replace(case.lines, limit=none, emergency_limit=none, outage=outage)
        )
    return case


def _store(block: Any, premises: frozenset[str], cuts: Iterable[Cut]) -> int:
    """Add the cuts that are new, in a block that is active only while their premises hold."""
    holder = _holder(block, premises)
    units, before = set(block.case.unit_names), len(holder.rows)
    for cut in cuts:
        # The units that stand for priced imbalances are always on.
        constant = cut.constant + sum(v for (unit, _), v in cut.on.items() if unit not in units)
        terms = tuple(
            (name, key, float(value))
            for name in ("on", "start", "stop")
            for key, value in sorted(getattr(cut, name).items())
            if key[0] in units and value
        )
        if (constant, terms) not in holder._known:
            holder._known.add((constant, terms))
            body = [value * block.component(name)[key] for name, key, value in terms]
            holder.rows.add(LinearExpression(body or [0]) >= -float(constant))
    return len(holder.rows) - before


def _holder(block: Any, premises: frozenset[str]) -> Any:
    for child in block.component_objects(Block, descend_into=False):
        fits = isinstance(child, ImpliedBlockData) and child._premises == premises
        if fits and child._active and hasattr(child, "_known"):
            return child
    holder = ImpliedBlock(premises=premises)
    name = "cuts" if block.component("cuts") is None else unique_component_name(block, "cuts")
    block.add_component(name, holder)
    holder.rows, holder._known = ConstraintList(), set()
    return holder
