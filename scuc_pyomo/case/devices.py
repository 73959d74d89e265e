"""The tables beside the units: the grid, stores, reserves, constraints and outages."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from math import inf, nan
from typing import Self

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import column
from scuc_pyomo.case.clock import Clock
from scuc_pyomo.case.column import LONG, MOST_FUEL_PRICE, Column
from scuc_pyomo.case.records import (
    DERIVED,
    ElementTable,
    Fault,
    Frozen,
    among,
    crossed,
    lower_case,
    not_one_of,
)

PLAIN = "reserve"
"""The upward product that every case has, and every unit offers up to its `reserve_max`."""
QUANTITIES = {
    **dict.fromkeys(("power", "on", "start", "stop", "reserve", "heat", "co2"), "unit"),
    "award": "provider",
    **dict.fromkeys(("charge", "discharge", "energy"), "store"),
    "flow": "line",
    "link": "link",
}
"""What a constraint's term can weigh, and of which kind of element."""
EVENTS = ("start", "stop")
"""The quantities that are counted, where the others last for a period's hours."""
FROM_FUEL = ("heat", "co2")
CALENDAR_SPANS = ("day", "week", "month")
GUIDED = "guided"
"""The span of a sum over a window that only steers it. No table can have it."""
_SUMS = -1e15, 1e15
_ABOVE_ZERO = "it must be above 0 and at most 1"


class Fuels(ElementTable, label="fuel"):
    """What the units burn."""

    names: tuple[str, ...] = column.text("The fuel's name, as in the column `fuel` of `units`.")
    price: Floats = column.by_period(
        column.number("$/MMBtu", "Its price.", None, (-MOST_FUEL_PRICE, MOST_FUEL_PRICE))
    )
    co2: Floats = column.number("t/MMBtu", "What burning it emits.", 0, (-1, 1))


class Lines(ElementTable, label="line"):
    """The lines. An unlimited value, and the price of a hard limit, is `inf`."""

    names: tuple[str, ...] = column.text("The line's name.")
    from_bus: Ints = column.text("Where a positive flow enters.")
    to_bus: Ints = column.text("Where a positive flow leaves.")
    reactance: Floats = column.number("p.u.", "Not 0; may be negative.", None, (-1e8, 1e8))
    limit: Floats = column.limit("MW", "Greatest flow in either direction.")
    emergency_limit: Floats = column.limit("MW", "Greatest flow after an outage.", nan, "`limit`")
    phase_shift: Floats = column.number("degrees", "Taken off the angle.", 0, (-360, 360))
    outage: Bools = column.flag("1 if the dispatch must survive this line's loss.")
    overload_price: Floats = column.limit(
        "$/MWh", "Price of flow beyond a limit.", nan, "the setting"
    )

    def _completed(self) -> Self:
        is_blank = np.isnan(self.emergency_limit)
        return replace(self, emergency_limit=np.where(is_blank, self.limit, self.emergency_limit))

    def _faults(self) -> Iterator[Fault]:
        cause = "reactance {:g} is zero or too near it; merge the two buses"
        yield "reactance", np.abs(self.reactance) < 1e-10, lambda k: cause.format(self.reactance[k])


class LineProfiles(ElementTable, label="line"):
    """The limits of the lines whose limits differ from those in `Case.lines`."""

    names: tuple[str, ...] = column.text("A line of the `lines` table.")
    limit: Floats = column.by_period(
        column.limit("MW", "Its limit in this period.", nan, "the line's")
    )
    emergency_limit: Floats = column.by_period(
        column.limit("MW", "Its limit after an outage.", nan, "the line's, or `limit`")
    )


class BusLimits(ElementTable, label="bus"):
    """How much a bus may shed and spill, where those have a price."""

    names: tuple[str, ...] = column.text("A bus.")
    unserved_max: Floats = column.by_period(
        column.number("MW", "The most that it sheds.", nan, (0, column.MOST_POWER), "its demand")
    )
    surplus_max: Floats = column.by_period(column.limit("MW", "The most that it spills."))


class Links(ElementTable, label="link"):
    """Controllable connections, such as HVDC. The limits are 0 in an outage."""

    names: tuple[str, ...] = column.text("The link's name.")
    from_bus: Ints = column.text("Where a positive flow leaves the grid.")
    to_bus: Ints = column.text("Where it arrives.")
    p_max: Floats = column.by_period(column.power("Greatest flow, as sent."))
    p_min: Floats = column.by_period(
        column.power("Least flow; negative runs the other way.", nan, "minus `p_max`")
    )
    efficiency: Floats = column.share("The share that arrives, above 0.", 1)
    cost: Floats = column.by_period(
        column.cost("$/MWh", "Cost per unit of flow, which keeps its sign.")
    )

    def _completed(self) -> Self:
        return replace(self, p_min=np.where(np.isnan(self.p_min), 0.0 - self.p_max, self.p_min))

    def _faults(self) -> Iterator[Fault]:
        yield crossed(self, "p_min", "p_max")
        yield "efficiency", self.efficiency == 0, lambda _: _ABOVE_ZERO


class Storage(ElementTable, label="store"):
    """Batteries, pumped hydro and reservoirs."""

    names: tuple[str, ...] = column.text("The store's name, which no unit may have.")
    bus: Ints = column.text("Its bus. Required in a case with lines.", "the first bus")
    charge_max: Floats = column.by_period(
        column.amount("MW", "The most that it takes from the grid.", None)
    )
    discharge_max: Floats = column.by_period(
        column.amount("MW", "The most that it gives to the grid.", None)
    )
    energy_max: Floats = column.by_period(
        column.amount("MWh", "The most that it holds at the end of a period.", None)
    )
    energy_min: Floats = column.by_period(
        column.amount("MWh", "The least that it holds at the end of a period.")
    )
    initial_energy: Floats = column.amount("MWh", "What it holds before period 1.")
    final_energy: Floats = column.amount(
        "MWh", "The least that it holds at the end of the last period."
    )
    cyclic: Bools = column.flag("1 if it starts with what it ends with.")
    charge_efficiency: Floats = column.share("The share of a charge that is stored, above 0.", 1)
    discharge_efficiency: Floats = column.share(
        "The share of what is drawn that is given, above 0.", 1
    )
    standing_loss: Floats = column.share("The share of its energy that it loses in an hour.", 0)
    inflow: Floats = column.by_period(
        column.amount("MW", "What it gains without the grid, and may spill.")
    )
    charge_cost: Floats = column.by_period(
        column.cost("$/MWh", "Cost per unit taken from the grid.")
    )
    discharge_cost: Floats = column.by_period(
        column.cost("$/MWh", "Cost per unit given to the grid.")
    )
    fuel: tuple[str, ...] = column.text("A label for its energy in results.", "storage")
    area: tuple[str, ...] = column.text("A label for its place in results.", "none")
    simultaneous: Bools = column.flag("1 if it may charge and discharge in one period.")
    charge_min: Floats = column.by_period(column.amount("MW", "The least that it takes, if any."))
    discharge_min: Floats = column.by_period(
        column.amount("MW", "The least that it gives, if any.")
    )
    final_value: Floats = column.cost("$/MWh", "What energy that is left at the end is worth.")
    spill_cost: Floats = column.by_period(
        column.number("$/MWh", "Cost per unit of inflow that is spilt.", 0, (0, column.MOST_COST))
    )

    def _sliced(self, periods: slice) -> Self:
        part = super()._sliced(periods)
        return replace(part, final_energy=np.minimum(part.final_energy, part.energy_max[:, -1]))

    def _faults(self) -> Iterator[Fault]:
        yield crossed(self, "energy_min", "energy_max")
        for way in "charge", "discharge":
            blamed, is_crossed, cause = crossed(self, f"{way}_min", f"{way}_max")
            yield blamed, is_crossed & (getattr(self, f"{way}_max") > 0), cause
        for name in "charge_efficiency", "discharge_efficiency":
            yield name, getattr(self, name) == 0, lambda _: _ABOVE_ZERO
        last, most = self.final_energy, self.energy_max[:, -1]
        yield "final_energy", last > most, lambda k: f"{last[k]:g} is above energy_max {most[k]:g}"


class ReserveProducts(ElementTable, label="product", series=("requirement",)):
    """The kinds of reserve. `reserve` itself needs a row only if it counts toward another."""

    names: tuple[str, ...] = column.text("The product's name, which heads its column in `reserve`.")
    direction: tuple[str, ...] = column.text("`up` or `down`.")
    shortfall_price: Floats = column.price("Price of missing reserve.")
    counts_toward: tuple[str, ...] = column.text(
        "A product whose requirement this one meets too.", "none"
    )
    requirement: Floats = DERIVED
    """That of `reserve` itself is in `Case.reserve`, and 0 here."""

    def _completed(self) -> Self:
        return replace(self, direction=lower_case(self.direction))

    def _chain(self, product: str) -> list[str]:
        """List a product and all that it counts toward, each once."""
        following, chain = dict(zip(self.names, self.counts_toward, strict=True)), [product]
        while following.get(chain[-1], "") not in ("", *chain):
            chain.append(following[chain[-1]])
        return chain

    def _is_upward(self, products: tuple[str, ...]) -> Bools:
        down = (name for name, way in zip(self.names, self.direction, strict=True) if way == "down")
        return ~among(products, *down) | among(products, PLAIN)

    def _faults(self) -> Iterator[Fault]:
        names, plain, target = self.names, among(self.names, PLAIN), self.counts_toward
        yield not_one_of("direction", self.direction, "up", "down")
        yield "direction", plain & among(self.direction, "down"), lambda _: f"{PLAIN!r} is upward"
        cause = f"the price of {PLAIN!r} is the setting reserve_shortfall_price"
        yield "shortfall_price", plain & np.isfinite(self.shortfall_price), lambda _: cause

        mixed = (self._is_upward(names) != self._is_upward(target)) & ~among(target, "")
        yield "counts_toward", mixed, lambda k: f"{target[k]!r} has the other direction"
        chains = [self._chain(name) for name in names]
        following = dict(zip(names, target, strict=True))
        # A circle is told once, at the member whose name sorts first.
        closes = np.array([following.get(c[-1]) == c[0] == min(c) != "" for c in chains], bool)
        circle = "these count toward each other in a circle: {}"
        yield "counts_toward", closes, lambda k: circle.format(" > ".join([*chains[k], names[k]]))


class ReserveOffers(ElementTable, label="product", series=("_barred",)):
    """Who can hold each product. `names` are the products."""

    names: tuple[str, ...] = column.text("A product of `reserve_products`, or `reserve`.")
    unit: tuple[str, ...] = column.text("The unit that offers it.", "a store does")
    store: tuple[str, ...] = column.text("The store that offers it.", "a unit does")
    limit: Floats = column.by_period(column.limit("MW", "The most that it can hold."))
    price: Floats = column.by_period(column.cost("$/MWh", "Cost of holding one MW for an hour."))
    offline: Bools = column.flag("1 if the unit offers it while off, and only then.")
    _barred: Bools = DERIVED
    """An offline offer whose unit the tables fix off. A solver that fixes more bars no more."""

    @property
    def _keys(self) -> list[tuple[str, str]]:
        rows = zip(self.names, self.unit, self.store, strict=True)
        return [(product, unit or store) for product, unit, store in rows]

    @property
    def _pairs(self) -> list[tuple[str, str]]:
        """Each product and provider once, though it may offer both offline and while on."""
        return list(dict.fromkeys(self._keys))

    def _faults(self) -> Iterator[Fault]:
        by_unit = ~among(self.unit, "")
        yield "offline", self.offline & ~by_unit, lambda _: "only a unit can be offline"
        cause = f"every unit offers {PLAIN!r} up to its reserve_max; set that, or name a product"
        yield "product", among(self.names, PLAIN) & by_unit & ~self.offline, lambda _: cause


class Constraints(ElementTable, label="constraint", series=("_breaks",)):
    """Limits on weighted sums, such as interfaces and emission caps."""

    names: tuple[str, ...] = column.text("The constraint's name.")
    min: Floats = column.by_period(column.number("", "The least sum.", -inf, _SUMS, "none"))
    max: Floats = column.by_period(column.number("", "The greatest sum.", inf, _SUMS, "none"))
    span: tuple[str, ...] = column.text(
        "What each sum covers: a `period`, `day`, `week` or `month`, or the `horizon`.", "`period`"
    )
    price: Floats = column.limit(
        "$", "Price per unit of excess, and hour of a period.", blank="hard"
    )
    _breaks: Bools = DERIVED
    """Marks the periods, after the first, with which a new day, week or month begins."""

    @property
    def _over_horizon(self) -> Bools:
        return among(self.span, "horizon", GUIDED)

    @property
    def _lasts(self) -> Bools:
        """Mark those that sum over time, so that MW count as MWh."""
        return ~among(self.span, "period")

    @property
    def _closing(self) -> Ints:
        """By (constraint, period), the last period of its sum. The sum's limits stand there."""
        periods = self._breaks.shape[1]
        closes = np.c_[self._breaks[:, 1:], np.ones(len(self.names), bool)] | ~self._lasts[:, None]
        marked: Ints = np.where(closes, np.arange(periods), periods)
        return np.minimum.accumulate(marked[:, ::-1], axis=1)[:, ::-1]

    def _totals(self, added: Floats) -> Floats:
        """Sum what each (constraint, period) adds into the period that closes its sum."""
        totals = np.zeros(added.shape)
        if self.names:
            np.add.at(totals, (np.arange(len(added))[:, None], self._closing), added)
        return totals

    def _on_calendar(self, clock: Clock, hours: float) -> Self:
        """Lay out the days, weeks and months. Each has the limits of its last period."""
        if not (spans := set(self.span).intersection(CALENDAR_SPANS)):
            return self
        breaks: Bools = np.zeros(self.min.shape, dtype=bool)
        for span in spans:
            numbers = clock.calendar(span, breaks.shape[1], hours)
            breaks[among(self.span, span), 1:] = np.diff(numbers) != 0
        laid_out = replace(self, _breaks=breaks)
        least, most = (
            np.take_along_axis(side, laid_out._closing, 1) for side in (self.min, self.max)
        )
        return replace(laid_out, min=least, max=most)

    def _completed(self) -> Self:
        return replace(self, span=lower_case(self.span, "period"))

    def _faults(self) -> Iterator[Fault]:
        yield crossed(self, "min", "max")
        yield not_one_of("span", self.span, "period", *CALENDAR_SPANS, "horizon")


class ConstraintTerms(ElementTable, label="constraint", series=("_by_period",)):
    """What the constraints sum. `names` are the constraints."""

    names: tuple[str, ...] = column.text("A constraint of `constraints`.")
    quantity: tuple[str, ...] = column.text(
        "A unit's `power`, `on`, `start`, `stop`, `reserve`, `heat` or `co2`; a store's `charge`, "
        "`discharge` or `energy`; an `award`; a line's `flow`; or a `link`."
    )
    element: tuple[str, ...] = column.text("That unit, store, line or link.")
    weight: Floats = column.number("", "Its factor.", 1, (-1e9, 1e9))
    _by_period: Floats = DERIVED
    """A further factor, by the period of the sum. Where it changes, `weight` is 1."""
    product: tuple[str, ...] = column.text("The product of an `award`.", "none")
    lag: Ints = Column(  # type: ignore[assignment]
        "",
        "whole",
        "periods",
        "How much earlier it is taken; negative is later.",
        0,
        "",
        -LONG,
        LONG,
    )

    @property
    def _weights(self) -> Floats:
        return self.weight[:, None] * self._by_period

    def _completed(self) -> Self:
        weights = self._weights
        is_steady = (weights == weights[:, :1]).all(axis=1)
        return replace(
            self,
            quantity=lower_case(self.quantity),
            weight=np.where(is_steady, weights[:, 0], 1.0),
            _by_period=np.where(is_steady[:, None], 1.0, weights),
        )

    def _sliced(self, periods: slice) -> Self:
        return super()._sliced(periods)._completed()

    def _faults(self) -> Iterator[Fault]:
        yield not_one_of("quantity", self.quantity, *QUANTITIES)
        is_award, has_product = among(self.quantity, "award"), ~among(self.product, "")
        yield "product", is_award & ~has_product, lambda _: "an award needs its product"
        is_other = among(self.quantity, *QUANTITIES) & ~is_award
        yield "product", has_product & is_other, lambda _: "only an award has a product"


class PlannedOutages(ElementTable, series=("out",)):
    """A row for each element that is ever out. All but the lines have theirs applied."""

    names: tuple[str, ...] = DERIVED
    kind: tuple[str, ...] = DERIVED
    """"unit", "line", "link" or "store"."""
    out: Bools = DERIVED

    def _sliced(self, periods: slice) -> Self:
        kept = np.flatnonzero(self.out[:, periods].any(axis=1))
        return super()._sliced(periods)._rows(kept) if len(kept) else type(self)()


class Contingencies(ElementTable, label="contingency"):
    """A row for each element that a contingency takes out. `names` are the contingencies."""

    names: tuple[str, ...] = column.text("Its name, which no line with `outage` 1 may have.")
    unit: tuple[str, ...] = column.text("A unit that is lost.", "another is")
    line: tuple[str, ...] = column.text("A line that is lost.", "another is")
    link: tuple[str, ...] = column.text("A link that is lost.", "another is")

    @property
    def _distinct(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.names))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Devices(Frozen):
    """The tables that a case may have beyond units and lines."""

    storage: Storage = field(default_factory=Storage)
    links: Links = field(default_factory=Links)
    reserve_products: ReserveProducts = field(default_factory=ReserveProducts)
    reserve_offers: ReserveOffers = field(default_factory=ReserveOffers)
    constraints: Constraints = field(default_factory=Constraints)
    constraint_terms: ConstraintTerms = field(default_factory=ConstraintTerms)
    planned_outages: PlannedOutages = field(default_factory=PlannedOutages)
    contingencies: Contingencies = field(default_factory=Contingencies)
    line_profiles: LineProfiles = field(default_factory=LineProfiles)
    fuels: Fuels = field(default_factory=Fuels)
    bus_limits: BusLimits = field(default_factory=BusLimits)


DEVICE_TABLES: dict[str, type[ElementTable]] = {each.name: each.type for each in fields(Devices)}  # type: ignore[misc]
