"""The tables of linear constraints, such as interfaces and emission caps, and of their terms."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf
from typing import Self

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case.devices.table import (
    DeviceTable,
    Fault,
    among,
    crossed,
    lower_case,
    name_column,
    not_one_of,
)
from scuc_pyomo.case.records import Column, limit_column

QUANTITIES = {"power": "unit", "on": "unit", "start": "unit", "flow": "line", "link": "link"}
"""What a term can weigh, and of which kind of element."""

SUMMED = {quantity: f"{kind}s" for quantity, kind in QUANTITIES.items()} | {"energy": "storage"}
"""The table of each quantity's elements. Only a rolling window has terms in a store's energy."""

GUIDED = "guided"
"""The span of a sum over a window that only steers it. No table can have it."""

_MOST_SUM, _MOST_WEIGHT = 1e15, 1e9


@dataclass(frozen=True, eq=False, repr=False)
class Constraints(DeviceTable):
    """Limits on weighted sums. `min` and `max` are (constraint, period)."""

    min: Floats
    max: Floats
    span: tuple[str, ...]
    price: Floats

    _SERIES = ("min", "max")
    _COLUMNS = (
        name_column("constraint", "The constraint's name."),
        Column("min", "number", "", "The least sum.", -inf, "none", -_MOST_SUM, _MOST_SUM),
        Column("max", "number", "", "The greatest sum.", inf, "none", -_MOST_SUM, _MOST_SUM),
        name_column("span", "`period` for a sum in each, or `horizon` for one in all.", "`period`"),
        limit_column("price", "$", "Price per unit of excess, and hour of a period.", text="hard"),
    )

    @property
    def _over_horizon(self) -> Bools:
        return among(self.span, "horizon", GUIDED)

    def _completed(self) -> Self:
        return replace(self, span=lower_case(self.span, "period"))

    def _faults(self) -> Iterator[Fault]:
        yield crossed(self, "min", "max")
        yield not_one_of("span", self.span, "period", "horizon")


@dataclass(frozen=True, eq=False, repr=False)
class ConstraintTerms(DeviceTable):
    """What the constraints sum. `names` are the constraints."""

    quantity: tuple[str, ...]
    element: tuple[str, ...]
    weight: Floats
    _by_period: Floats
    """A further (term, period) factor on a unit's terms. No table sets it: it lets a solver put the
    rows of a Pyomo model into a case."""

    _SERIES = ("_by_period",)
    _COLUMNS = (
        name_column("constraint", "A constraint of `constraints`."),
        name_column("quantity", "A unit's `power`, `on` or `start`, a line's `flow`, or a `link`."),
        name_column("element", "That unit, line or link."),
        Column("weight", "number", "", "Its factor.", 1, "", -_MOST_WEIGHT, _MOST_WEIGHT),
    )

    def _completed(self) -> Self:
        return replace(self, quantity=lower_case(self.quantity))

    def _faults(self) -> Iterator[Fault]:
        yield not_one_of("quantity", self.quantity, *QUANTITIES)
