"""Reserve products for a source in which one award may meet several requirements.

A product counts toward one other. That is exact if the requirements nest or lie apart.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.tables.reserves import heading_key, is_other_heading
from scuc_pyomo.formats.draft import Draft


class SourceOffer(NamedTuple):
    place: str
    unit: str
    service: str
    limit: float = inf
    price: float = 0.0
    offline: bool = False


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
    """The requirements that its offers must cover as well."""


def add_products(draft: Draft, requirements: Sequence[SourceRequirement], tool: str) -> None:
    """Add a product for each requirement. One that lies within another must come before it."""
    names = [_product_name(draft, each.name) for each in requirements]
    chains = _chains(requirements)
    for k, each in enumerate(requirements):
        if (each.amount < 0).any():
            cause = f"the requirement {each.amount.min():g} is negative"
            draft.problems.error(f"{draft.problems.source}, {each.place}", cause)
        inner = [
            other.amount
            for other, chain in zip(requirements, chains, strict=True)
            if k in chain and other.name in each.adds_to
        ]
        draft.requirements[names[k]] = np.where(each.amount > 0, each.amount + sum(inner), 0.0)
        draft.problems.warn(
            f"{tool} charges a shortfall once; this model charges it again in a requirement that "
            "includes it, so a shortfall can cost more in",
            [names[k]] if inner else [],
        )
        target = names[chains[k][1]] if chains[k][1:] else None
        row = {"direction": each.direction, "shortfall_price": each.price, "counts_toward": target}
        draft.add("reserve_products", each.place, product=names[k], **row)
    _add_offers(draft, requirements, names, chains, tool)


def _chains(requirements: Sequence[SourceRequirement]) -> list[list[int]]:
    """List for each requirement itself and all that it is to count toward."""
    offers, chains = [set(each.offers) for each in requirements], [[0]] * len(requirements)
    for k in reversed(range(len(offers))):
        wider = (chains[j] for j in range(k + 1, len(offers)) if set() < offers[k] <= offers[j])
        chains[k] = [k, *next(wider, [])]
    return chains


def _add_offers(
    draft: Draft,
    requirements: Sequence[SourceRequirement],
    names: list[str],
    chains: list[list[int]],
    tool: str,
) -> None:
    reached: dict[SourceOffer, set[int]] = {}
    for k, each in enumerate(requirements):
        # A unit has one offer for a product, so a better service needs a product of its own.
        products = {each.service: names[k]}
        for offer in each.offers:
            if k in reached.setdefault(offer, set()):
                continue
            draft.problems.warn(
                f"{tool} counts one award toward requirements that overlap without nesting; this "
                "model needs a separate award, with the offer's whole limit, for",
                [names[k]] if reached[offer] else [],
            )
            reached[offer].update(chains[k])
            if offer.service not in products:
                name = _product_name(draft, f"{offer.service} for {names[k]}")
                products[offer.service] = name
                row = {"direction": each.direction, "counts_toward": names[k]}
                draft.add("reserve_products", each.place, product=name, **row)
            terms = {"limit": offer.limit, "price": offer.price, "offline": offer.offline}
            product = products[offer.service]
            draft.add("reserve_offers", offer.place, product=product, unit=offer.unit, **terms)
        if not each.offers:
            # The source keeps such a requirement, and the tables take none without an offer.
            short = [names[k]] if each.amount.any() else []
            draft.problems.warn("no unit can provide it, so all is short of", short)
            draft.add("reserve_offers", each.place, product=names[k], unit=draft.any_unit, limit=0)


def _product_name(draft: Draft, wanted: str) -> str:
    """Claim a name that can head a column of the table `reserve`."""
    name, taken = wanted, {heading_key(each) for each in ("reserve", *draft.requirements)}
    while heading_key(name) in taken or is_other_heading(name):
        name += " product"
    if name != wanted:
        draft.problems.warn("the name of a reserve is taken, so it becomes", [name])
    draft.requirements[name] = np.zeros(draft.periods)
    return name
