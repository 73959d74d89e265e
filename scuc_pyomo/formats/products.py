"""Reserve requirements as other formats state them: each with the offers that count toward it.

There, one award may meet any number of requirements. A product here counts toward one other, so the
requirements that nest or lie apart become products, and the rest become constraints on the awards.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.column import UNLIMITED_FROM
from scuc_pyomo.case.tables.devices import heading_key, is_other_heading
from scuc_pyomo.formats.draft import Draft, Term, add_sum, free_name


@dataclass(eq=False)
class SourceOffer:
    """Its limit and its price may be series."""

    place: str
    unit: str
    service: str
    limit: Any = inf
    price: Any = 0.0
    offline: bool = False
    product: str = ""
    """The one that `add_products` has given it, if any."""

    def term(self, weight: Any = 1.0, lag: int = 0) -> Term:
        return Term("award", self.unit, weight, lag, self.product)


class SourceRequirement(NamedTuple):
    place: str
    name: str
    service: str
    amount: Floats
    offers: Sequence[SourceOffer]
    """All that count toward it, of its own service or of a better one."""
    price: float = inf
    direction: str = "up"
    adds_to: Sequence[str] = ()
    """The requirements that it must cover as well. What those fall short by is not asked again."""
    is_regional: bool = False
    """Of two that overlap, the system's becomes the product."""


def add_products(draft: Draft, requirements: Sequence[SourceRequirement]) -> None:
    for each in requirements:
        if (each.amount < 0).any():
            cause = f"the requirement {each.amount.min():g} is negative"
            draft.problems.error(f"{draft.problems.source}, {each.place}", cause)
        if not each.offers and each.amount.any():
            draft.problems.warn("no unit can provide it, so all is short of", [each.name])
    shortfalls = _shortfall_offers(draft, requirements)
    requirements = [
        _with_all_that_it_covers(each, requirements, shortfalls) for each in requirements
    ]
    nested = _nested(requirements)
    names = {each.name: _product_name(draft, each.name) for each in nested}
    for k, each in enumerate(nested):
        wider = (
            names[other.name]
            for other in nested[k + 1 :]
            if set() < set(each.offers) <= set(other.offers)
        )
        row = {"shortfall_price": each.price, "counts_toward": next(wider, None)}
        draft.add(
            "reserve_products",
            each.place,
            product=names[each.name],
            direction=each.direction,
            **row,
        )
        draft.requirements[names[each.name]] = each.amount
    others = [each for each in requirements if each.name not in names]
    for each in *nested, *others:
        _add_offers(draft, each, names.get(each.name), shortfalls.get(each.name))
    for each in others:
        terms = [offer.term() for offer in each.offers]
        add_sum(draft, each.place, each.name, terms, min=each.amount, price=each.price)


def _shortfall_offers(
    draft: Draft, requirements: Sequence[SourceRequirement]
) -> dict[str, SourceOffer]:
    """A shortfall that counts in other requirements is an award to a unit that gives no power."""
    covered = [
        each for each in requirements if any(each.name in other.adds_to for other in requirements)
    ]
    if not covered:
        return {}
    unit, place = (
        free_name(draft, "reserve shortfall", draft.names("units"), "unit"),
        covered[0].place,
    )
    room = sum(each.amount.max() for each in covered)
    draft.add_unit(place, unit, bus=draft.any_bus, p_max=room, committable=0, reserve_max=0)
    add_sum(draft, place, f"{unit} gives no power", [Term("power", unit)], min=0.0, max=0.0)
    return {
        each.name: SourceOffer(each.place, unit, f"shortfall of {each.name}", each.amount, 0.0)
        for each in covered
    }


def _with_all_that_it_covers(
    own: SourceRequirement,
    requirements: Sequence[SourceRequirement],
    shortfalls: dict[str, SourceOffer],
) -> SourceRequirement:
    inner = [each for each in requirements if each.name in own.adds_to]
    counted = [shortfalls[each.name] for each in (*inner, own) if each.name in shortfalls]
    amount = np.where(own.amount > 0, own.amount + sum(each.amount for each in inner), 0.0)
    if own.name in shortfalls:
        shortfalls[own.name].price, own = own.price, own._replace(price=inf)
    return own._replace(amount=amount, offers=[*own.offers, *counted])


def _nested(requirements: Sequence[SourceRequirement]) -> list[SourceRequirement]:
    """Choose requirements of which any two nest or lie apart. The inner ones come first."""
    chosen: dict[str, set[SourceOffer]] = {}
    for each in sorted(requirements, key=lambda each: (each.is_regional, -len(each.offers))):
        own = set(each.offers)
        if all(own <= other or other <= own or not own & other for other in chosen.values()):
            chosen[each.name] = own
    return sorted(
        (each for each in requirements if each.name in chosen), key=lambda each: len(each.offers)
    )


def _add_offers(
    draft: Draft, each: SourceRequirement, product: str | None, shortfall: SourceOffer | None
) -> None:
    """Add those that have no product yet. `product` is the requirement's, if it is one."""
    # A unit has one offer for a product, so another service needs a product of its own.
    products = {each.service: product} if product else {}
    for offer in (offer for offer in each.offers if not offer.product):
        service = each.service if product and offer is shortfall else offer.service
        if service not in products:
            wanted = (
                service
                if offer is shortfall
                else f"{service or 'reserve'} for {product or each.name}"
            )
            products[service] = _product_name(draft, wanted)
            row = {"direction": each.direction, "counts_toward": product}
            draft.add("reserve_products", each.place, product=products[service], **row)
        offer.product, price = products[service], offer.price
        if offer is shortfall:
            # As the price of a constraint, it shows among the violations.
            add_sum(draft, each.place, offer.service, [offer.term()], max=0.0, price=price)
            price = 0.0
        terms = {"limit": np.minimum(offer.limit, UNLIMITED_FROM), "price": price}
        keys = {"product": offer.product, "unit": offer.unit, "offline": offer.offline}
        draft.add_by_period("reserve_offers", offer.place, terms, **keys)
    if product and not each.offers:
        # The source keeps such a requirement, and the tables take none without an offer.
        draft.add("reserve_offers", each.place, product=product, unit=draft.any_unit, limit=0)


def _product_name(draft: Draft, wanted: str) -> str:
    """Claim a name that can head a column of the table `reserve`."""
    name, taken = wanted, {heading_key(each) for each in ("reserve", *draft.requirements)}
    while heading_key(name) in taken or is_other_heading(name):
        name += " product"
    if name != wanted:
        draft.problems.warn("the name of a reserve is taken, so it becomes", [name])
    draft.requirements[name] = np.zeros(draft.periods)
    return name
