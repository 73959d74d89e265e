"""Egret's reserve services, as required of the system, of areas and of zones."""

from collections.abc import Iterator, Mapping
from itertools import accumulate
from math import inf
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.formats.draft import Draft, SourceOffer, SourceRequirement, add_products
from scuc_pyomo.formats.egret.elements import in_service
from scuc_pyomo.formats.nodes import Node, is_used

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
_MINUTES = {"regulation": 5, "spinning_reserve": 10, "flexible_ramp": 20, "supplemental": 30}

Generators = Mapping[str, tuple[Node, dict[str, Any]]]
"""Each one's fields in the file, and its row."""


class _Region(NamedTuple):
    node: Node
    kind: str
    name: str
    amounts: dict[str, Floats]
    """By service. Egret takes up a service as soon as it is named, even with a requirement of 0."""

    def has(self, service: str) -> bool:
        return any(_family(each) == _family(service) for each in self.amounts)


def add_services(
    draft: Draft, system: Node, elements: Node, generators: Generators, mismatch: float
) -> None:
    regions = [_region(node, *which) for which, node in _regions(system, elements)]
    families = {_family(service) for region in regions for service in region.amounts}
    thermal = {name: both for name, both in generators.items() if "tiers" in both[1]}
    for kind in "zone", "area":
        _refuse_misspelt_regions(elements, kind, regions, thermal)
    if families:
        _note_rules_of_the_file(system, thermal, families)
    required = [(r, s) for s in _SERVICES for r in regions if np.any(r.amounts.get(s, 0))]
    if not required:
        return
    offers = [o for name, both in thermal.items() for o in _offers(name, *both, families)]
    requirements = []
    for region, service in required:
        better = _CASCADE[: _CASCADE.index(service)] if service in _CASCADE else ()
        counted = {service, *(each for each in better if region.has(each) or not region.kind)}
        members = {name for name, (unit, _) in thermal.items() if _is_in(region, name, unit)}
        family = _family(service)
        requirements.append(
            SourceRequirement(
                place=f"{region.node.place}, {service}_requirement",
                name=_product(region, service),
                service=service,
                amount=region.amounts[service],
                offers=[
                    each for each in offers if each.unit in members and each.service in counted
                ],
                price=system.number(f"{family}_penalty_price", mismatch * _MISMATCH_SHARES[family]),
                direction="down" if service.endswith("down") else "up",
                adds_to=[_product(region, each) for each in better],
            )
        )
    requirements.sort(key=lambda each: (_SERVICES.index(each.service), len(each.offers)))
    add_products(draft, requirements, "Egret")
    wanted = dict.fromkeys(offer for each in requirements for offer in each.offers)
    for offer in wanted:
        _note_rules_of_an_offer(offer, *thermal[offer.unit], shares_ramp(system))


def shares_ramp(system: Node) -> bool:
    """Tell whether anything that Egret holds in reserve uses up a unit's ramp."""
    return is_used([system.get("reserve_requirement"), system.get("reserve_ramping_constraints")])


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
    for key in (key for key in node.unread() if key.endswith("_requirement")):
        service = key.removesuffix("_requirement")
        if service not in _SERVICES or node.problems.ignores(feature):
            node.refuse_if_used(key, feature)
        else:
            amounts[service] = node.series(key) if is_used(node.get(key)) else np.zeros(1)
    return _Region(node, kind, name, amounts)


def _refuse_misspelt_regions(
    elements: Node, kind: str, regions: list[_Region], thermal: Generators
) -> None:
    """A unit may name a region that the file does not declare, and then serves none."""
    required = [region.name for region in regions if region.kind == kind and region.amounts]
    declared = elements.child(kind, {}).fields
    for unit, _ in thermal.values() if required else ():
        if (name := unit.text(kind, "")) and name not in declared:
            unit.problems.refuse_slip(name, required, unit.where(kind))


def _is_in(region: _Region, name: str, unit: Node) -> bool:
    inside = not region.kind or unit.text(region.kind, "") == region.name
    if inside and region.kind == "zone" and unit.get("area") is None:
        doubt = "Egret counts a generator in its zone only if it has an area; this model counts"
        unit.problems.warn(doubt, [name])
    return inside


def _offers(name: str, unit: Node, row: dict[str, Any], families: set[str]) -> list[SourceOffer]:
    up, down = (unit.number(f"ramp_{way}_60min", inf) / 60 for way in ("up", "down"))

    def offer(service: str, limit: float, price: str = "", offline: bool = False) -> SourceOffer:
        cost = unit.constant(price, 0.0) if price else 0.0
        return SourceOffer(unit.place, name, service, limit, cost, offline)

    online: list[SourceOffer] = []
    offline, alone = online.copy(), online.copy()
    if "regulation" in families and _regulates(unit):
        span = unit.constant("p_max_agc") - unit.constant("p_min_agc")
        rate, minutes = unit.number("ramp_agc"), _MINUTES["regulation"]
        for offers, way, ramp in (online, "up", up), (alone, "down", down):
            limit = min(span / 2, minutes * min(rate, ramp))
            offers.append(offer(f"regulation_{way}", limit, "agc_marginal_cost"))
    if "spinning_reserve" in families:
        limit = unit.constant("spinning_capacity", inf)
        limit = min(limit, up * _MINUTES["spinning_reserve"])
        online.append(offer("spinning_reserve", limit, "spinning_cost"))
    if "non_spinning_reserve" in families and is_used(unit.get("fast_start")):
        limit = unit.constant("non_spinning_capacity", 0.0)
        offline.append(offer("non_spinning_reserve", limit, "non_spinning_cost", offline=True))
    if "supplemental_reserve" in families:
        limit = unit.constant("supplemental_spinning_capacity", inf)
        limit = min(limit, up * _MINUTES["supplemental"])
        online.append(offer("supplemental_reserve", limit, "supplemental_cost"))
        if is_used(unit.get("supplemental_start")):
            limit = unit.constant("supplemental_non_spinning_capacity", 0.0)
            offline.append(offer("supplemental_reserve", limit, "supplemental_cost", offline=True))
    if "flexible_ramp" in families:
        for way, ramp in ("up", up), ("down", down):
            alone.append(offer(f"flexible_ramp_{way}", ramp * _MINUTES["flexible_ramp"]))
    if (row["status"] == 1).all():
        offline = []
    room = (row["p_max"] - row["p_min"]).max()
    found = [*_nested(online, unit, room), *_nested(offline, unit, row["p_max"].max()), *alone]
    return [each for each in found if each.limit != 0 and unit.ok]


def _regulates(unit: Node) -> bool:
    if not is_used(unit.get("agc_capable")):
        return False
    return bool((unit.series("fixed_regulation", np.nan, gaps=True) != 0).any())


def _nested(offers: list[SourceOffer], unit: Node, room: float) -> list[SourceOffer]:
    """In Egret, each of these limits also covers the awards of the offers before it."""
    limits = list(accumulate((each.limit for each in reversed(offers)), min))[::-1]
    if any(limit < min(sum(limits[: k + 1]), room) for k, limit in enumerate(limits)):
        unit.problems.warn(
            "Egret limits the sum of a unit's reserve services; this model limits each, so it can "
            "cost less, for",
            [offers[0].unit],
        )
    return [each._replace(limit=limit) for each, limit in zip(offers, limits, strict=True)]


def _note_rules_of_the_file(system: Node, thermal: Generators, families: set[str]) -> None:
    """These hold even where nothing is required."""
    if is_used(system.get("reserve_ramping_constraints")):
        system.problems.warn(
            "with reserve_ramping_constraints, Egret weighs each service by its response time in "
            "the ramps up and down; this model counts upward awards once, in the ramp up"
        )
    for name, (unit, row) in thermal.items():
        if "regulation" in families and is_used(unit.get("agc_capable")):
            narrow = (unit.series("p_min_agc", -inf) > row["p_min"]).any()
            narrow |= (unit.series("p_max_agc", inf) < row["p_max"]).any()
            fixed = unit.get("fixed_regulation") or is_used(unit.get("agc_fixed_cost"))
            if narrow or fixed:
                unit.problems.warn(
                    "Egret switches regulation on and off, with p_min_agc to p_max_agc as its "
                    "range, agc_fixed_cost and fixed_regulation; this model has no such switch, "
                    "so it can cost less, for",
                    [name],
                )


def _note_rules_of_an_offer(
    offer: SourceOffer, unit: Node, row: dict[str, Any], within_ramp: bool
) -> None:
    most, upward = row["p_max"].max(), not (offer.offline or offer.service.endswith("down"))
    differences = {
        "offer offline reserve while it is fixed off": offer.offline and (row["status"] == 0).any(),
        "hold services beyond its start-up and shut-down capacity": (
            upward and min(row["startup_limit"], row["shutdown_limit"]) < most
        ),
        "hold services beyond its ramp up": (
            upward
            and within_ramp
            and row["ramp_up"] < most - min(row["p_min"].min(), row["initial_power"] or inf)
        ),
    }
    for rule, applies in differences.items():
        doubt = f"Egret lets a unit {rule}; this model does not, so it can cost more, for"
        unit.problems.warn(doubt, [offer.unit] if applies else [])
