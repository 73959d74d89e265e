"""Egret's reserve services, as required of the system, of areas and of zones."""

from collections.abc import Iterator, Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.formats.draft import Draft, Term, add_sum, add_switch_cap, free_name
from scuc_pyomo.formats.egret.elements import in_service
from scuc_pyomo.formats.egret.units import Generator
from scuc_pyomo.formats.nodes import Node, is_used
from scuc_pyomo.formats.products import SourceOffer, SourceRequirement, add_products

_CASCADE = ("regulation_up", "spinning_reserve", "non_spinning_reserve", "supplemental_reserve")
"""Each of these also meets the requirements of those after it."""
_SERVICES = (*_CASCADE, "regulation_down", "flexible_ramp_up", "flexible_ramp_down")
_MISMATCH_SHARES = {
    "regulation": 1 / 4,
    "spinning_reserve": 1 / 5,
    "non_spinning_reserve": 3 / 20,
    "supplemental_reserve": 1 / 8,
    "flexible_ramp": 11 / 100,
}
"""The default shortfall prices."""
_MINUTES = {
    "regulation": 5,
    "spinning_reserve": 10,
    "flexible_ramp": 20,
    "supplemental_reserve": 30,
}
_PRICES = {
    "regulation": "agc_marginal_cost",
    "spinning_reserve": "spinning_cost",
    "non_spinning_reserve": "non_spinning_cost",
    "supplemental_reserve": "supplemental_cost",
}
_CAPACITIES = {
    "spinning_reserve": "spinning_capacity",
    "supplemental_reserve": "supplemental_spinning_capacity",
}
_WHILE_OFF = {
    "non_spinning_reserve": ("fast_start", "non_spinning_capacity"),
    "supplemental_reserve": ("supplemental_start", "supplemental_non_spinning_capacity"),
}
"""The flag of the units that offer it while off, and their limit."""
_OFFLINE = "offline "
"""Begins the service of an offline offer of supplemental reserve, which has its own awards."""


class _Region(NamedTuple):
    node: Node
    kind: str
    name: str
    amounts: dict[str, Floats]
    """By service. Egret takes up a service as soon as it is named, even with a requirement of 0."""

    def has(self, service: str) -> bool:
        return any(_family(each) == _family(service) for each in self.amounts)


class Services:
    """A unit's caps and ramps here count all its awards, and Egret's only `reserve_requirement`.

    So `release` takes such limits out of the units' rows, and `add` states them as constraints.
    """

    def __init__(
        self, system: Node, elements: Node, generators: Sequence[Generator], mismatch: float
    ) -> None:
        regions = [_region(node, *which) for which, node in _regions(system, elements)]
        families = {_family(service) for region in regions for service in region.amounts}
        thermal = [each for each in generators if each.is_thermal]
        for kind in "zone", "area":
            _refuse_misspelt_regions(elements, kind, regions, thermal)
        offers = [offer for each in thermal for offer in _offers(each, families)]
        self._requirements = [
            _requirement(region, service, thermal, offers, system, mismatch)
            for service in _SERVICES
            for region in regions
            if np.any(region.amounts.get(service, 0))
        ]
        wanted = {offer for each in self._requirements for offer in each.offers}
        self._units = [
            _Provider(each, [o for o in offers if o in wanted and o.unit == each.name], families)
            for each in thermal
        ]
        self._shares_ramp = is_used(system.get("reserve_ramping_constraints"))
        self.reserve_within_ramp = not any(unit.upward for unit in self._units)

    def release(self) -> None:
        for unit in self._units:
            unit.release()

    def add(self, draft: Draft, hours: float, holds_plain: bool) -> None:
        """`holds_plain` tells whether `reserve_requirement` asks for anything."""
        add_products(draft, self._requirements)
        for unit in (unit for unit in self._units if unit.name in draft.names("units")):
            unit.add_released_limits(draft)
            unit.add_shared_limits(draft)
            unit.add_regulation_switch(draft)
            if self._shares_ramp:
                unit.add_ramp_down(draft, hours)
            if self._shares_ramp and unit.upward:
                unit.add_ramp_up(draft, hours, unit.upward)
            elif holds_plain and not self.reserve_within_ramp:
                unit.add_ramp_up(draft, hours, [])


class _Provider:
    """A thermal unit with its offers, and the limits that its row had in the file."""

    def __init__(self, generator: Generator, offers: list[SourceOffer], families: set[str]) -> None:
        self.name, self._node, self._row, _ = generator
        self._offers, self._given, self._families = offers, dict(self._row), families
        self._regulates = "regulation" in families and is_used(self._node.get("agc_capable"))
        online = [each for each in offers if not each.offline]
        self.upward = [each for each in online if not each.service.endswith("down")]
        self._downward = [each for each in online if each.service.endswith("down")]
        self._held = [Term("power", self.name), Term("reserve", self.name)]

    def release(self) -> None:
        row = self._row
        if self.upward:
            row.setdefault("initial_shutdown_limit", row["shutdown_limit"][0])
            row |= {"startup_limit": inf, "shutdown_limit": inf}
        if any(offer.offline for offer in self._offers):  # Egret's stand while it is fixed off.
            row["status"] = np.where(row["status"] == 0, np.nan, row["status"])

    def add_released_limits(self, draft: Draft) -> None:
        given, place = self._given, self._node.place
        for event, column in (
            (("start", "startup_limit"), ("stop", "shutdown_limit")) if self.upward else ()
        ):
            add_switch_cap(
                draft, place, self.name, event, given[column], given["p_max"], with_reserve=True
            )
        if (is_off := (given["status"] == 0) & (self._row["status"] != 0)).any():
            self._add(draft, "fixed off", [Term("on", self.name)], max=np.where(is_off, 0.0, inf))

    def add_shared_limits(self, draft: Draft) -> None:
        """The limit of a service also covers the awards of the better ones."""
        room = self._given["p_max"] - self._given["p_min"]
        for service in _CASCADE[1:]:
            for offline in False, True:
                counted = [
                    each
                    for each in self._offers
                    if each.offline == offline and _rank(each) <= _CASCADE.index(service)
                ]
                most = _limit(self._node, service, offline) if service in self._families else None
                if (
                    most is not None
                    and (sum(each.limit for each in counted) > most).any()
                    and (offline or (most < room).any())
                ):
                    name = f"{_OFFLINE * offline}{service}"
                    self._add(draft, name, [each.term() for each in counted], max=most)

    def add_regulation_switch(self, draft: Draft) -> None:
        """A unit of 0 MW is on while this one regulates, and then narrows its range."""
        unit, name, p_min, p_max = self._node, self.name, self._given["p_min"], self._given["p_max"]
        if not self._regulates:
            return
        offers = [each for each in self._offers if _family(each.service) == "regulation"]
        fixed = unit.series("fixed_regulation", np.nan, gaps=True)
        low, high, cost = (
            unit.series("p_min_agc"),
            unit.series("p_max_agc"),
            unit.series("agc_fixed_cost", 0.0),
        )
        matters = (low > p_min).any() or (high < p_max).any() or cost.any() or (fixed == 1).any()
        if not (matters and (offers or (fixed == 1).any())):
            return
        switch = free_name(draft, f"{name} regulation", draft.names("units"), "unit")
        cells: Any = {key: self._given.get(key) for key in ("bus", "fuel", "area")}
        draft.add_unit(
            unit.place, switch, p_max=0.0, reserve_max=0, cost_no_load=cost, status=fixed, **cells
        )
        self._add(
            draft, "regulates while on", [Term("on", switch), Term("on", name, -1.0)], max=0.0
        )
        for offer in offers:
            self._add(
                draft, offer.service, [offer.term(), Term("on", switch, -offer.limit)], max=0.0
            )
        if (high < p_max).any():
            terms = [*self._held, *(each.term() for each in self.upward), Term("on", name, -p_max)]
            self._add(draft, "p_max_agc", [*terms, Term("on", switch, p_max - high)], max=0.0)
        if (low > p_min).any():
            terms = [*self._above_minimum(), *(each.term(-1.0) for each in self._downward)]
            self._add(draft, "p_min_agc", [*terms, Term("on", switch, p_min - low)], min=0.0)

    def add_ramp_up(self, draft: Draft, hours: float, offers: list[SourceOffer]) -> None:
        given, name = self._given, self.name
        p_min, ramp, first = (
            given["p_min"],
            self._bounded(given["ramp_up"], hours),
            self._bounded(given["startup_limit"], hours),
        )
        if not offers and ramp >= given["p_max"].max() - min(p_min.min(), given["initial_power"]):
            return
        before = np.r_[0.0, p_min[:-1]]
        terms = [*self._above_minimum(), Term("reserve", name), *self._above_minimum(-1.0, lag=1)]
        terms += [
            Term("on", name, p_min - before - ramp),
            Term("start", name, before + ramp - first),
        ]
        most = np.r_[given["initial_power"], np.zeros(draft.periods - 1)]
        self._add(
            draft, "ramp up", [*terms, *self._deployed(offers, hours, draft.periods)], max=most
        )

    def add_ramp_down(self, draft: Draft, hours: float) -> None:
        if not self._downward:
            return
        given, name = self._given, self.name
        p_min, ramp, last = (
            given["p_min"],
            self._bounded(given["ramp_down"], hours),
            given["shutdown_limit"],
        )
        last = self._bounded(np.r_[given.get("initial_shutdown_limit", last[0]), last[:-1]], hours)
        before = np.r_[0.0, p_min[:-1]]
        terms = [*self._above_minimum(lag=1), *self._above_minimum(-1.0)]
        terms += [
            Term("on", name, before - p_min - ramp, 1),
            Term("stop", name, p_min + ramp - last),
        ]
        most = np.zeros(draft.periods)
        most[0] = (ramp + p_min[0]) * (given["initial_status"] > 0) - given["initial_power"]
        self._add(
            draft,
            "ramp down",
            [*terms, *self._deployed(self._downward, hours, draft.periods)],
            max=most,
        )

    def _deployed(self, offers: list[SourceOffer], hours: float, periods: int) -> Iterator[Term]:
        """An award ramps in its response time. All but flexible ones are two periods' mean."""
        for offer in offers:
            weight = 60 * hours / _MINUTES[family := _family(offer.service)]
            if family == "flexible_ramp":
                yield offer.term(weight)
            else:
                yield offer.term(np.where(np.arange(periods), weight / 2, weight))
                yield offer.term(weight / 2, lag=1)

    def _bounded(self, limit: Any, hours: float) -> Any:
        """Lower a limit to one that all the output and the quickest service cannot reach either."""
        size = np.abs(
            [*self._given["p_max"], *self._given["p_min"], self._given["initial_power"]]
        ).max()
        return np.minimum(limit, 4 * size * (1 + 60 * hours / _MINUTES["regulation"]))

    def _above_minimum(self, sign: float = 1.0, lag: int = 0) -> list[Term]:
        p_min = np.roll(self._given["p_min"], lag)
        return [Term("power", self.name, sign, lag), Term("on", self.name, -sign * p_min, lag)]

    def _add(self, draft: Draft, what: str, terms: list[Term], **limits: Any) -> None:
        add_sum(draft, self._node.place, f"{self.name} {what}", terms, **limits)


def _requirement(
    region: _Region,
    service: str,
    thermal: Sequence[Generator],
    offers: Sequence[SourceOffer],
    system: Node,
    mismatch: float,
) -> SourceRequirement:
    better = _CASCADE[: _CASCADE.index(service)] if service in _CASCADE else ()
    counted = {service, *(each for each in better if region.has(each) or not region.kind)}
    members = {each.name for each in thermal if _is_in(region, each.name, each.node)}
    family = _family(service)
    return SourceRequirement(
        place=f"{region.node.place}, {service}_requirement",
        name=_product(region, service),
        service=service,
        amount=region.amounts[service],
        offers=[
            o for o in offers if o.unit in members and o.service.removeprefix(_OFFLINE) in counted
        ],
        price=system.number(f"{family}_penalty_price", mismatch * _MISMATCH_SHARES[family]),
        direction="down" if service.endswith("down") else "up",
        adds_to=[_product(region, each) for each in better],
        is_regional=bool(region.kind),
    )


def _rank(offer: SourceOffer) -> int:
    service = offer.service.removeprefix(_OFFLINE)
    return _CASCADE.index(service) if service in _CASCADE else len(_CASCADE)


def _family(service: str) -> str:
    return service.removesuffix("_up").removesuffix("_down")


def _product(region: _Region, service: str) -> str:
    return f"{service} in {region.kind} {region.name}" if region.kind else service


def _regions(system: Node, elements: Node) -> Iterator[tuple[tuple[str, str], Node]]:
    for kind in "zone", "area":
        yield from (((kind, name), node) for name, node in in_service(elements, kind, {}))
    yield ("", ""), system


def _region(node: Node, kind: str, name: str) -> _Region:
    feature, amounts = "zonal_reserves" if kind else "other_reserves", {}
    for key in (
        key
        for key in node.unread(idle=[] if kind else ["reserve_requirement"])
        if key.endswith("_requirement")
    ):
        service = key.removesuffix("_requirement")
        if service not in _SERVICES or node.problems.ignores(feature):
            node.refuse_if_used(key, feature)
        else:
            amounts[service] = node.series(key) if is_used(node.get(key)) else np.zeros(1)
    return _Region(node, kind, name, amounts)


def _refuse_misspelt_regions(
    elements: Node, kind: str, regions: list[_Region], thermal: Sequence[Generator]
) -> None:
    """A unit may name a region that the file does not declare, and then serves none."""
    required = [region.name for region in regions if region.kind == kind and region.amounts]
    declared = elements.child(kind, {}).fields
    for _, unit, _, _ in thermal if required else ():
        if (name := unit.text(kind, "")) and name not in declared:
            unit.problems.refuse_slip(name, required, unit.where(kind))


def _is_in(region: _Region, name: str, unit: Node) -> bool:
    inside = not region.kind or unit.text(region.kind, "") == region.name
    if inside and region.kind == "zone" and unit.get("area") is None:
        doubt = "Egret counts a generator in its zone only if it has an area; this model counts"
        unit.problems.warn(doubt, [name])
    return inside


def _offers(generator: Generator, families: set[str]) -> list[SourceOffer]:
    name, unit, row, _ = generator
    found = []
    for service in (each for each in _SERVICES if _family(each) in families):
        for offline in (False, True) if (row["status"] != 1).any() else (False,):
            if (limit := _limit(unit, service, offline)) is not None and limit.any():
                price = (
                    unit.series(_PRICES[family], 0.0)
                    if (family := _family(service)) in _PRICES
                    else 0.0
                )
                label = _OFFLINE * (offline and service == _CASCADE[-1]) + service
                found.append(SourceOffer(unit.place, name, label, limit, price, offline))
    return found if unit.ok else []


def _limit(unit: Node, service: str, offline: bool) -> Floats | None:
    """Return the most that a unit can hold in each period, or None if it cannot offer this."""
    family = _family(service)
    if offline:
        flag, key = _WHILE_OFF.get(service, ("", ""))
        return unit.series(key, 0.0) if is_used(unit.get(flag)) else None
    if family not in _MINUTES or (family == "regulation" and not is_used(unit.get("agc_capable"))):
        return None
    ramp = unit.number(f"ramp_{'down' if service.endswith('down') else 'up'}_60min", inf) / 60
    if family == "regulation":
        most = (unit.series("p_max_agc") - unit.series("p_min_agc")) / 2
        most *= unit.series("fixed_regulation", np.nan, gaps=True) != 0
        ramp = min(ramp, unit.number("ramp_agc"))
    else:
        most = unit.series(_CAPACITIES.get(service, ""), inf)
    return np.minimum(most, ramp * _MINUTES[family])
