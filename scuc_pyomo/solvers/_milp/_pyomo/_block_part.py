"""The rows of an `SCUCBlock`'s intact families, formulated from its case rather than read."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from scuc_pyomo._arrays import Floats, Ints
from scuc_pyomo._tolerances import FEASIBILITY
from scuc_pyomo.blocks._components import current_bounds, members
from scuc_pyomo.blocks._formulation import Formulation
from scuc_pyomo.blocks._implied import ESSENTIAL
from scuc_pyomo.blocks._transmission import add_flows, add_overloads
from scuc_pyomo.blocks._variables import injection_buses_of
from scuc_pyomo.solvers._milp._compact import add_compact_rows, output_floors
from scuc_pyomo.solvers._milp._lazy import LazyRows, lazy_rows
from scuc_pyomo.solvers._milp._program import RowSet, rows_of, stacked
from scuc_pyomo.solvers._milp._variants import UNIT_RULES, without_rules


class Placed(NamedTuple):
    """Lazy rows whose formulation's columns are `columns` of a larger program."""

    rows: LazyRows
    columns: Ints

    def new_rows(self, x: Floats, margin: float = 0.0, negligible: float = 0.0) -> RowSet:
        return self.rows.new_rows(x[self.columns], margin, negligible).placed(self.columns, len(x))

    def settle(self, x: Floats) -> bool:
        own = x[self.columns]
        holds = self.rows.settle(own)
        x[self.columns] = own
        return holds


class BlockPart:
    """Stands in for the constraints in `covered`. Later changes to the block do not reach it."""

    def __init__(
        self,
        block: Any,
        intact: frozenset[str],
        columns_of: Callable[[list[Any]], Ints],
        relaxed: bool,
    ) -> None:
        self._case, self._buses, self._intact = block.case, injection_buses_of(block), intact
        self._families = [one for name, one in block._families.items() if name in intact]
        self._columns = {
            name: columns_of(members(owner.component(name)))
            for owner in (block, *self._families)
            for name in owner._variables
        }
        self.is_relaxed = relaxed or not _has_whole_statuses(block)
        tightening = block.component("tightening")
        untouched = tightening is not None and tightening._is_intact()
        self._tight = untouched and intact >= ESSENTIAL and not self.is_relaxed
        # Whole statuses make the tightening rows redundant, so that 0 is a true dual for them.
        self.redundant: list[Any] = []
        if untouched and tightening._premises <= intact:
            if self.is_relaxed:
                self._families.append(tightening)
            else:
                self.redundant = _members(tightening)
        self.rows = [row for family in self._families for row in _members(family)]
        """The constraints that `own_rows` stands for, in its order."""
        covered = [*self._families, *([tightening] if self.redundant else [])]
        self.covered = [one.component(name) for one in covered for name in one._expressions]
        self._tangents = "running_cost" in intact and block.running_cost._tolerance > 0
        self.statuses = self._columns["on"].reshape(-1, self._case.periods)
        self.switches = np.append(self._columns["start"], self._columns["stop"])
        self.flows = np.concatenate(
            [self._columns.get(n, self.switches[:0]) for n in ("angle", "flow")]
        )

    def own_rows(self, width: int) -> tuple[RowSet, list[LazyRows]]:
        """Return the rows as the block has them, and the lazy rows."""
        forms = [self._new_form() for _ in self._families]
        for family, form in zip(self._families, forms, strict=True):
            family._formulate(form, self._case)
        return self._placed(forms, width)

    def fastest_rows(
        self, width: int, gap: float, with_flows: bool
    ) -> tuple[RowSet, list[LazyRows]]:
        """Return rows that admit the same points and that solve fastest, and the lazy rows."""
        if not self._tight:
            return self.own_rows(width)
        form, intact = self._new_form(), self._intact
        lost = [rule for name in UNIT_RULES.keys() - intact for rule in UNIT_RULES[name]]
        add_compact_rows(form, without_rules(self._case, lost), gap, intact, self._tangents)
        if "transmission" in intact:
            add_overloads(form, self._case)
            if with_flows:
                add_flows(form, self._case)
        return self._placed([form], width)

    def needs_flows(self, used: Any, lower: Floats, upper: Floats) -> bool:
        """Tell whether the user has bounded a flow or an angle, or has one in an expression."""
        bounded = np.isfinite(lower[self.flows]).any() or np.isfinite(upper[self.flows]).any()
        return bool(len(self.flows) and (bounded or used[self.flows].any() or not self._tight))

    def floors(self, lower: Floats, upper: Floats) -> Any:
        """Return `Program.floors`, for the outputs whose bounds are still the case's."""
        form = self._new_form()
        columns = self._positions(form)
        power = columns[form.power]
        as_built = (lower[power] == form.least_power) & (upper[power] == form.most_power)
        own = output_floors(form, self._case, as_built & self._tight).tocoo()
        entries = own.data, (columns[own.row], columns[own.col])
        return sparse.csr_array(entries, shape=(len(lower), len(lower)))

    def fill_flows(self, x: Floats) -> None:
        """Work out the flows and angles that were left out of the program."""
        form = self._new_form()
        known = x[self._positions(form)]
        add_flows(form, self._case)
        matrix, sides, _ = rows_of(form)
        left, right = matrix[:, : len(known)], matrix[:, len(known) :]
        x[self.flows] = splu(right.tocsc()).solve(sides - left @ known)

    def _new_form(self) -> Formulation:
        return Formulation(self._case, self._buses)

    def _positions(self, form: Formulation) -> Ints:
        return np.concatenate([self._columns[name] for name in form.columns])

    def _placed(self, forms: list[Formulation], width: int) -> tuple[RowSet, list[LazyRows]]:
        rows, lazy = [rows_of(self._new_form()).placed(self.switches, width)], []
        for form in forms:
            columns = self._positions(form)
            rows.append(rows_of(form).placed(columns, width))
            lazy += [Placed(one, columns) for one in lazy_rows(form, self._case)]
        return stacked(rows), list(lazy)


def _has_whole_statuses(block: Any) -> bool:
    statuses = members(block.on)
    lower, upper = current_bounds(statuses)
    free = np.array([one.is_integer() for one in statuses])
    return bool(np.where(lower == upper, np.abs(lower - lower.round()) <= FEASIBILITY, free).all())


def _members(family: Any) -> list[Any]:
    return [row for name in family._expressions for row in members(family.component(name))]
