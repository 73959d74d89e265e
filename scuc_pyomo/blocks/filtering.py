"""Run the pre-filter for an `SCUCBlock` or hand-made families, on the rows in force."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.modeling import unique_component_name
from pyomo.core import Block, ConstraintList
from pyomo.core.expr import LinearExpression

from scuc_pyomo import prefilter
from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.blocks.families import FamilyData
from scuc_pyomo.blocks.hooks import current_values, is_switched_on, survey, variable_of, was_scaled
from scuc_pyomo.blocks.scuc import BOUNDS, ESSENTIAL, ImpliedBlock, ImpliedBlockData, SCUCBlockData
from scuc_pyomo.blocks.variables import find_variables, injection_windows, widened_variable
from scuc_pyomo.case import Case
from scuc_pyomo.case.column import MOST_POWER
from scuc_pyomo.case.commitments import as_schedule, as_schedules
from scuc_pyomo.case.data import derived
from scuc_pyomo.case.units import FREE
from scuc_pyomo.errors import InputError
from scuc_pyomo.model.commitment import COMMITMENT
from scuc_pyomo.model.families import (
    FAMILIES,
    families_of,
    formulate,
    hard_limits,
    with_slack_units,
    with_sources,
    without_families,
)
from scuc_pyomo.prefilter.proofs import Cut, Reason
from scuc_pyomo.text import counted, listing
from scuc_pyomo.tolerances import STATUS


class Assembly:
    """The families of one case whose variables are those of one block."""

    def __init__(self, host: Any, case: Case) -> None:
        self.host, self.case = host, case
        self._families: dict[str, Any] = {}

    def _is_rescaled(self) -> bool:
        return was_scaled(self.host)

    def _intact(self) -> frozenset[str]:
        return frozenset(filter(self._holds, [*self._families, BOUNDS]))

    def _holds(self, name: str) -> bool:
        if self._is_rescaled():
            return False
        if name == BOUNDS:
            try:
                return widened_variable(self.host, formulate(self.case), own_order=False) is None
            except InputError:  # A variable is missing.
                return False
        block = family = self._families[name]
        while block.parent_block() is not None and is_switched_on(block):
            block = block.parent_block()
        return block is self.host.model() and family._is_intact()


def host_of(subject: Any) -> Any:
    """Return the block that has the variables of an `SCUCBlock` or an `Assembly`."""
    return subject.host if isinstance(subject, Assembly) else subject


def subjects_in(model: Any) -> list[Any]:
    """Find the active `SCUCBlock`s in a model, which may be one itself, and the assemblies."""
    if model.is_indexed():
        return [subject for member in model.values() for subject in subjects_in(member)]
    found: list[Any] = []
    for block in model.block_data_objects(descend_into=Block):
        if isinstance(block, SCUCBlockData) and _is_in_force(block, model):
            found.append(block)
        elif isinstance(block, FamilyData) and not isinstance(block, ImpliedBlockData):
            (host,) = block._hosts
            if not isinstance(host, SCUCBlockData) and _is_in_force(block, model):
                same = (a for a in found if host_of(a) is host and a.case == block._case)
                if (assembly := next(same, None)) is None:
                    found.append(assembly := Assembly(host, block._case))
                assembly._families.setdefault(block._family.name, block)
    return found


def _is_in_force(block: Any, model: Any) -> bool:
    while block is not model and is_switched_on(block):
        block = block.parent_block()
    return is_switched_on(block)


_LIMITING = {each.name: each for each in FAMILIES if each.unit_data or each.without}
"""The families that a test can do without."""

_MOST_RELAXATIONS = 8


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


def add_cuts(subject: Any, candidates: Any, threads: int, blocks: list[Any]) -> BlockReport:
    """Test candidates, by default the commitment in the variables, and cut off those that fail.

    `subject` is an `SCUCBlock` or an `Assembly`. No cut is added that one of `blocks` has.
    """
    block = host_of(subject)
    if subject._is_rescaled():
        raise InputError(f"scuc.prefilter: {block.name} was scaled; filter first, then scale")
    intact = subject._intact()
    if candidates is None:
        candidates = _held_commitment(block, subject.case)
    schedules = as_schedules(subject.case, candidates)
    test = _Test(subject, intact)
    if (judged := test.judged_case()) is None:
        changed = tuple(sorted(test.tested - intact - _LIMITING.keys()))
        return BlockReport(block.name, np.zeros(len(schedules), dtype=bool), 0, changed, None)
    verdicts = prefilter.Prefilter(judged, threads=threads).check_many(
        with_slack_units(judged, schedules)
    )
    rejected = verdicts.rejected
    cuts = (cut for at in np.flatnonzero(rejected).tolist() for cut in verdicts[at].cuts)
    added = _store(subject, test, cuts, blocks) if rejected.any() else 0
    return BlockReport(block.name, rejected, added, tuple(sorted(test.lost)), verdicts)


def fixed_commitment_reasons(block: Any, intact: frozenset[str]) -> tuple[Reason, ...]:
    """Return why a block's commitment is infeasible; nothing unless it is both fixed and that."""
    case, bounds = block.case, survey(variable_of(block, "on"))[:2]
    lower, upper = (side.reshape(-1, case.periods) for side in bounds)
    status = case.units.status if "fixed_status" in intact else FREE
    implied = np.where(case.units.committable[:, None], status, 1)
    values = np.where(lower == upper, lower, implied)
    if not (lower == upper).any() or not _is_binary(values):
        return ()
    if (judged := _Test(block, intact).judged_case()) is None:
        return ()
    verdict = derived(judged, prefilter.Prefilter).check(
        with_slack_units(judged, as_schedule(case, values))
    )
    return tuple(verdict.reasons) if verdict.rejected else ()


def relaxed_case(block: Any, intact: frozenset[str]) -> Case | None:
    """Return a case with its prices and balance that allows all that a block does, or None."""
    test = _Test(block, intact)
    return test.relaxed_case() if "balance" in test.usable else None


def _is_binary(values: Floats) -> bool:
    return bool((np.minimum(np.abs(values), np.abs(values - 1)) <= STATUS).all())


def _held_commitment(block: Any, case: Case) -> Floats:
    statuses = find_variables([block], "on", formulate(case).columns["on"])
    values = current_values(statuses).reshape(-1, case.periods)
    values = np.where(np.isnan(values) & (case.units.status != FREE), case.units.status, values)
    if np.isnan(values).any():
        name = statuses[np.isnan(values).argmax()].name
        raise InputError(f"{name} has no value; give the variables values, or pass candidates=")
    return values


class _Test:
    """What the test of a block can rest on, as the block stands."""

    def __init__(self, subject: Any, intact: frozenset[str]) -> None:
        self.case, present = subject.case, families_of(subject.case)
        self.tested = ESSENTIAL.union(f.name for f in present if f.tables or f.name in _LIMITING)
        self.windows = injection_windows(host_of(subject), self.case)
        self.usable = intact & self.tested
        if "balance" not in intact or not (np.abs(self.windows) <= MOST_POWER).all():
            # Without a known balance, nothing is known of the flows either.
            self.usable -= {"balance", "transmission"}
            self.windows = np.reshape([-np.inf, np.inf], (2, 1, 1))
        self.lost = self.tested - self.usable

    def relaxed_case(self) -> Case | None:
        if not self.lost <= _LIMITING.keys():
            return None
        known, key = derived(self.case, _relaxations), (self.lost, self.windows.tobytes())
        if key not in known:
            case = without_families(self.case, [_LIMITING[name] for name in self.lost])
            if "balance" in self.usable:
                case = with_sources(case, "injection", self.windows.min(0), self.windows.max(0))
            if case is self.case:
                return case
            if len(known) == _MOST_RELAXATIONS:
                del known[next(iter(known))]
            known[key] = case
        return known[key]

    def judged_case(self) -> Case | None:
        """Return a case that admits every schedule that the block does, or None."""
        return None if (case := self.relaxed_case()) is None else hard_limits(case)


def _relaxations(_: Case) -> dict[Any, Case]:
    return {}


def _store(subject: Any, test: _Test, cuts: Iterable[Cut], blocks: list[Any]) -> int:
    """Add the cuts that are new, in a block that is active only while their premises hold."""
    block, holder = host_of(subject), _holder(subject, test)
    variables = {name: variable_of(block, name) for name in COMMITMENT}
    sharing = (b for b in blocks if b is not block and variable_of(b, "on") is variables["on"])
    elsewhere = [other._known for b in sharing for other in _holders(b) if other.active]
    units, before = set(test.case.unit_names), len(holder.rows)
    for cut in (each._for_units(units) for each in cuts):
        named = ((name, sorted(getattr(cut, name).items())) for name in COMMITMENT)
        terms = tuple((name, key, value) for name, entries in named for key, value in entries)
        if not any((cut.constant, terms) in known for known in (holder._known, *elsewhere)):
            holder._known.add((cut.constant, terms))
            body = [value * variables[name][key] for name, key, value in terms]
            holder.rows.add(LinearExpression(body or [0]) >= -float(cut.constant))
    return len(holder.rows) - before


def _holders(block: Any) -> list[Any]:
    children = block.component_objects(Block, descend_into=False)
    return [c for c in children if isinstance(c, ImpliedBlockData) and hasattr(c, "_known")]


def _holder(subject: Any, test: _Test) -> Any:
    block = host_of(subject)
    for child in _holders(block):
        case, windows = child._rests_on
        fits = child._premises == test.usable and np.array_equal(windows, test.windows)
        if fits and case == test.case and child.active:
            return child
    holder = ImpliedBlock(premises=test.usable)
    name = "cuts" if block.component("cuts") is None else unique_component_name(block, "cuts")
    block.add_component(name, holder)
    holder.rows = ConstraintList(doc="constant + sum of coefficient * (on, start or stop) >= 0")
    holder._known, holder._rests_on = set(), (test.case, test.windows)
    holder._subject = None if subject is block else subject
    return holder
