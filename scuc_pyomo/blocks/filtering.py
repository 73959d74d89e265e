"""Run the pre-filter for an `SCUCBlock`, on just the constraints that it still has."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.modeling import unique_component_name
from pyomo.core import Block, ConstraintList
from pyomo.core.expr import LinearExpression

from scuc_pyomo import prefilter
from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.blocks.families import injection_buses_of
from scuc_pyomo.blocks.hooks import current_bounds, is_switched_on, members
from scuc_pyomo.blocks.scuc import ESSENTIAL, ImpliedBlock, ImpliedBlockData
from scuc_pyomo.case import Case
from scuc_pyomo.case.commitments import as_schedule, as_schedules
from scuc_pyomo.case.data import FREE, derived
from scuc_pyomo.errors import InputError
from scuc_pyomo.model.commitment import COMMITMENT
from scuc_pyomo.model.families import (
    FAMILIES,
    families_of,
    hard_limits,
    with_slack_units,
    without_families,
)
from scuc_pyomo.prefilter.proofs import Cut, Reason
from scuc_pyomo.text import counted, listing
from scuc_pyomo.tolerances import STATUS

_LIMITING = {each.name: each for each in FAMILIES if each.unit_data or each.without}
"""The families that a test can do without."""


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
    ignored = sorted(_tested(block) - _usable(block, intact))
    if judged is None:
        changed = tuple(sorted(_tested(block) - intact - _LIMITING.keys()))
        return BlockReport(block.name, np.zeros(len(schedules), dtype=bool), 0, changed, None)
    verdicts = prefilter.Prefilter(judged, threads=threads).check_many(
        with_slack_units(judged, schedules)
    )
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
    verdict = derived(judged, prefilter.Prefilter).check(
        with_slack_units(judged, as_schedule(case, values))
    )
    return tuple(verdict.reasons) if verdict.rejected else ()


def _is_binary(values: Floats) -> bool:
    return bool((np.minimum(np.abs(values), np.abs(values - 1)) <= STATUS).all())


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


def _tested(block: Any) -> frozenset[str]:
    """Name all that the test of an unchanged block rests on."""
    present = families_of(block.case)
    return ESSENTIAL.union(each.name for each in present if each.tables or each.name in _LIMITING)


def _usable(block: Any, intact: frozenset[str]) -> frozenset[str]:
    """Without a known balance, nothing is known of the flows either."""
    unknown = "balance" not in intact or injection_buses_of(block)
    return (intact & _tested(block)) - ({"balance", "transmission"} if unknown else set())


def _judged_case(block: Any, intact: frozenset[str]) -> Case | None:
    """Return a case that admits every schedule that the block does, or None if there is none."""
    lost = _tested(block) - _usable(block, intact)
    if not lost <= _LIMITING.keys():
        return None
    known = derived(block.case, _relaxations)
    if lost and lost not in known:
        known[lost] = without_families(block.case, [_LIMITING[name] for name in lost])
    return hard_limits(known.get(lost, block.case))


def _relaxations(_: Case) -> dict[frozenset[str], Case]:
    return {}


def _store(block: Any, premises: frozenset[str], cuts: Iterable[Cut]) -> int:
    """Add the cuts that are new, in a block that is active only while their premises hold."""
    holder = _holder(block, premises)
    units, before = set(block.case.unit_names), len(holder.rows)
    for cut in (each._for_units(units) for each in cuts):
        named = ((name, sorted(getattr(cut, name).items())) for name in COMMITMENT)
        terms = tuple((name, key, value) for name, own in named for key, value in own)
        if (cut.constant, terms) not in holder._known:
            holder._known.add((cut.constant, terms))
            body = [value * block.component(name)[key] for name, key, value in terms]
            holder.rows.add(LinearExpression(body or [0]) >= -float(cut.constant))
    return len(holder.rows) - before


def _holder(block: Any, premises: frozenset[str]) -> Any:
    for child in block.component_objects(Block, descend_into=False):
        fits = isinstance(child, ImpliedBlockData) and child._premises == premises
        if fits and is_switched_on(child) and hasattr(child, "_known"):
            return child
    holder = ImpliedBlock(premises=premises)
    name = "cuts" if block.component("cuts") is None else unique_component_name(block, "cuts")
    block.add_component(name, holder)
    holder.rows, holder._known = ConstraintList(), set()
    return holder
