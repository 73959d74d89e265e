"""What an `SCUCBlock` adds to a program, made from its case, and kept from solve to solve."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentSet
from scipy import sparse

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.blocks.hooks import members, survey, variable_of
from scuc_pyomo.blocks.parameters import Followers
from scuc_pyomo.blocks.scuc import ESSENTIAL
from scuc_pyomo.blocks.variables import injection_buses_of
from scuc_pyomo.case.units import FREE
from scuc_pyomo.model.commitment import commitment_values
from scuc_pyomo.model.costs import costs_of
from scuc_pyomo.model.families import formulate
from scuc_pyomo.model.formulation import Formulation, RowSet
from scuc_pyomo.model.links import links
from scuc_pyomo.model.storage import storage
from scuc_pyomo.model.thermal import unit_ranges
from scuc_pyomo.model.tightening import tight_formulation
from scuc_pyomo.model.transmission import LineKeys, add_flows, add_overloads, transmission
from scuc_pyomo.network.network import network_of
from scuc_pyomo.solvers.milp.lazy import LazyLines, LazyRows, Placed, lazy_rows
from scuc_pyomo.solvers.milp.program import WarmProgram, output_floors
from scuc_pyomo.tolerances import FEASIBILITY

_MODES = dict.fromkeys(("store_mode", "charge_mode", "discharge_mode"), storage) | {
    "link_mode": links
}


class Standing(NamedTuple):
    """All about a block that decides which columns and rows stand for it."""

    intact: frozenset[str]
    untouched_tightening: bool
    is_relaxed: bool
    components: ComponentSet

    @classmethod
    def of(cls, block: Any, intact: frozenset[str], relaxed: bool) -> Standing:
        tightening = block.component("tightening")
        untouched = tightening is not None and tightening._is_intact()
        owners = block, *(one for name, one in block._families.items() if name in intact)
        components = ComponentSet(
            owner.component(name) for owner in owners for name in owner._variables
        )
        return cls(intact, untouched, relaxed or not _has_whole_statuses(block), components)


class BlockPart:
    """Stands in for the constraints in `covered`. Later changes to the block do not reach it."""

    case: Any
    _values: Any
    """The values of the block's parameters, if it has any."""

    def __init__(
        self, block: Any, standing: Standing, columns_of: Callable[[list[Any]], Ints]
    ) -> None:
        self.block, self.standing, self._buses = block, standing, injection_buses_of(block)
        intact, untouched, self.is_relaxed, _ = standing
        self.families = [one for name, one in block._families.items() if name in intact]
        owners = block, *self.families
        self.variables = {name: variable_of(one, name) for one in owners for name in one._variables}
        self.columns = {
            name: columns_of(members(variable)) for name, variable in self.variables.items()
        }
        self.is_tight = untouched and intact >= ESSENTIAL and not self.is_relaxed
        # Whole statuses make the tightening rows redundant, so that 0 is a true dual for them.
        self.redundant: list[Any] = []
        tightening = block.component("tightening")
        if untouched and tightening._premises <= intact:
            if self.is_relaxed:
                self.families.append(tightening)
            else:
                self.redundant = _members(tightening)
        self.rows = [row for family in self.families for row in _members(family)]
        """The constraints that `own_rows` stands for, in its order."""
        covered = [*self.families, *([tightening] if self.redundant else [])]
        self.covered = [one.component(name) for one in covered for name in one._expressions]
        squares = "running_cost" in intact and not block.running_cost._options["cost_tolerance"]
        self._options: dict[str, Any] = {"cost_tolerance": 0} if squares else {}
        self.statuses = self.columns["on"].reshape(-1, block._case.periods)
        self.switches = np.append(self.columns["start"], self.columns["stop"])
        none = self.switches[:0]
        self.flows = np.concatenate([self.columns.get(name, none) for name in ("angle", "flow")])
        self.modes = np.concatenate([self.columns.get(name, none) for name in _MODES])
        self._kept: dict[Any, Any] = {}

    def now(self) -> BlockPart:
        """Return a copy with the block's present data. It shares all that those do not change."""
        part, parameters = copy.copy(self), self.block._parameters
        part.case, part._values = self.block.case, parameters and parameters.values()
        return part

    def cost_terms(self, family: Any, columns_of: Callable[[list[Any]], Ints]) -> tuple[Any, Any]:
        """Return the columns and coefficients of a family's cost, as it was built."""
        if (key := ("cost", family._family.name)) not in self._kept:
            (built,) = family._built_cost
            variables, factors = (
                getattr(built, f"linear_{name}", []) for name in ("vars", "coefs")
            )
            self._kept[key] = columns_of(variables), np.array(factors, dtype=float)
        return self._kept[key]

    def own_rows(
        self, width: int, *, lazy_modes: bool, stated_lines: bool = True
    ) -> tuple[RowSet, list[LazyRows]]:
        """Return the rows as the block has them, and the lazy rows."""
        rows = []
        for family in self.families:
            if stated_lines or family._family is not transmission:
                stated, followers, columns = self._stated_by(family)
                stated = followers.at(stated, self._values) if followers else stated
                rows.append(stated.placed(columns, width))
        return RowSet.stacked(rows, width), self._lazy(self._plain_form(lazy_modes))

    def _stated_by(self, family: Any) -> tuple[RowSet, Followers | None, Ints]:
        if (key := ("rows", family._family.name)) not in self._kept:
            form = family._formulate()
            followers = Followers(form) if self._values is not None else None
            columns = np.concatenate([self.columns[name] for name in form.columns])
            self._kept[key] = form.stated_rows(), followers, columns
        return self._kept[key]

    def _plain_form(self, lazy_modes: bool) -> Formulation:
        """Return the present case's columns, with those that the lazy rows need."""
        having = [family for name, family in _MODES.items() if lazy_modes and name in self.columns]
        form = formulate(
            self.case, dict.fromkeys(having), injection_buses=self._buses, modes="lazy"
        )
        if "overload" in self.columns:
            form.add(transmission, add_overloads)
        if "quadratic" in self.columns:
            form.add_columns("quadratic", costs_of(self.case).quadratic > 0)
        return form

    def fastest_rows(
        self, gap: float, upper: Floats, *, with_flows: bool, lazy_modes: bool
    ) -> tuple[RowSet, list[LazyRows]]:
        """Return rows that admit the same points and solve fastest, and the lazy rows.

        They are sized to the present data, so for a mutable block `upper` is lowered too.
        """
        kept = [block._family for block in self.families]
        options = self._options | {"modes": "lazy" if lazy_modes else "stated"}
        form = tight_formulation(self.case, gap, kept, injection_buses=self._buses, **options)
        if with_flows:
            add_flows(form)
        columns = self.positions(form)
        if self._values is not None:
            most = np.zeros(len(upper))
            most[columns] = form.bounds()[1]
            most[self.statuses[self.block._parameters.kept_off(self._values)]] = 0.0
            present = np.concatenate([self.columns[name] for name in form.columns])
            upper[present] = np.minimum(upper[present], most[present])
        return form.stated_rows().placed(columns, len(upper)), self._lazy(form)

    def fixed_commitment(self, lower: Floats, upper: Floats) -> Floats | None:
        """Return the values of `on`, `start` and `stop`, if the bounds and logic settle them."""
        units, on = self.case.units, lower[self.statuses]
        fixed = on == upper[self.statuses]
        status = units.status if "fixed_status" in self.standing.intact else FREE
        on = np.where(fixed, on, np.where(units.committable[:, None], status, 1))
        settled = self.is_tight and (on >= 0).all()
        return commitment_values(self.case, on > 0.5).ravel() if settled else None

    def needs_flows(self, used: Any, lower: Floats, upper: Floats) -> bool:
        """Tell whether the user has bounded a flow or an angle, or has one in an expression."""
        bounded = np.isfinite(lower[self.flows]).any() or np.isfinite(upper[self.flows]).any()
        return bool(len(self.flows) and (bounded or used[self.flows].any() or not self.is_tight))

    def floors(self, lower: Floats, upper: Floats) -> Any:
        """Return `Program.floors`, for the outputs whose bounds are still as they were built."""
        form, ranges = self.new_form(), unit_ranges(self.block._case)
        columns = self.positions(form)
        power = columns[form.power]
        as_built = (lower[power] == ranges.least_power) & (upper[power] == ranges.most_power)
        floors = output_floors(form, as_built).tocoo()
        entries = floors.data, (columns[floors.row], columns[floors.col])
        return sparse.csr_array(entries, shape=(len(lower), len(lower)))

    def fill_flows(self, x: Floats) -> None:
        """Work out the flows and angles that were left out of the program."""
        form, network = self.new_form(), network_of(self.case)
        net = form.net_injections(x[self.positions(form)])
        angles, flows = np.zeros(net.shape), np.zeros(network.limit.shape)
        for periods, grid, _ in network.stages:
            angles[:, periods], flows[:, periods] = (
                grid.angles(net[:, periods]),
                grid.flows(net[:, periods]),
            )
        x[self.flows] = np.r_[
            angles[network.by_period("has_angle") & bool(len(flows))], flows.ravel()
        ]

    def new_form(self) -> Formulation:
        return formulate(self.case, injection_buses=self._buses)

    def positions(self, form: Formulation) -> Ints:
        """Return the program's column for each of a formulation of the present case."""
        if self._values is None:
            return np.concatenate([self.columns[name] for name in form.columns])
        if "built" not in self._kept:
            forms = [formulate(self.block._case, injection_buses=self._buses)]
            forms += [family._formulate() for family in self.families if family._variables]
            self._kept["built"] = {n: g.where for each in forms for n, g in each.columns.items()}
        # The present case may lack some of the columns that the block was built with.
        built = self._kept["built"]
        return np.concatenate([self.columns[n][g.where[built[n]]] for n, g in form.columns.items()])

    def _lazy(self, form: Formulation) -> list[LazyRows]:
        return [Placed(one, self.positions(form)) for one in lazy_rows(form, netted=False)]


def lines_in(lazy: list[Any]) -> tuple[Any, Ints] | None:
    """Return the source of line rows among one part's lazy rows, and its columns."""
    found = ((one.rows.source, one.columns) for one in lazy if isinstance(one.rows, LazyLines))
    return next(found, None)


def _has_whole_statuses(block: Any) -> bool:
    lower, upper, free = survey(variable_of(block, "on"))
    return bool(np.where(lower == upper, np.abs(lower - lower.round()) <= FEASIBILITY, free).all())


def _members(family: Any) -> list[Any]:
    return [row for name in family._expressions for row in members(family.component(name))]


class Memory:
    """All of it speeds a solve up, and none is trusted: the model is looked at anew each time."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.parts: list[BlockPart] = []
        self.variables: list[Any] = []
        """Those of the parts, which are the program's first columns."""
        self.column: dict[int, int] = {}
        self.lines: dict[int, LineKeys] = {}
        """The line rows that were found, by the part's position."""
        self.schedule: tuple[Ints, Floats] | None = None
        self.held: list[bytes] = []
        """The lower bounds of each block's statuses."""
        self.program = WarmProgram()

    def fits(self, standings: dict[Any, Standing]) -> bool:
        known = [(id(part.block), part.standing) for part in self.parts]
        return known == [(id(block), standing) for block, standing in standings.items()]

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, ()
