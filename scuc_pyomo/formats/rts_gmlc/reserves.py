"""The rows of `reserves.csv`, as products and their offers."""

import re
from collections.abc import Sequence
from math import inf, isnan, nan

import numpy as np

from scuc_pyomo.case.tables.columns import find_names
from scuc_pyomo.case.tables.problems import Problems, suggestion
from scuc_pyomo.case.tables.schema import spelling
from scuc_pyomo.formats.draft import Draft, Term, add_sum
from scuc_pyomo.formats.rts_gmlc.generators import ReserveProvider
from scuc_pyomo.formats.rts_gmlc.sheets import MarketSeries, SourceTable, members

_SECONDS = {"Spin_Up": 600, "Reg_Up": 300, "Reg_Down": 300, "Flex_Up": 1200, "Flex_Down": 1200}
"""Prescient's kinds of reserve, with the timeframes that Egret gives them."""
_NAME = re.compile(r"[a-z]+[\s_-]*(?:up|down)(?:[\s_-]*R(?P<area>.+))?", re.IGNORECASE)
_KINDS_OF_DEVICE = {"generator": ("unit", "store"), "storage": ("store",)}
_TIMEFRAME, _REQUIREMENT = "Timeframe (sec)", "Requirement (MW)"
_REGIONS, _DEVICES = "Eligible Regions", "Eligible Device Categories"
_CATEGORIES = "Eligible Device SubCategories"


def add_reserves(
    draft: Draft,
    sheet: SourceTable,
    series: MarketSeries,
    providers: Sequence[ReserveProvider],
    areas: Sequence[str],
    scheduled: Sequence[str] | None,
) -> None:
    """Add the products. What a row leaves open follows from its name, such as `Spin_Up_R1`."""
    problems, names = draft.problems, sheet.names("Reserve Product")
    timeframes, usual = (sheet.numbers(title, nan, least=0) for title in (_TIMEFRAME, _REQUIREMENT))
    titles = "Direction", _REGIONS, _DEVICES, _CATEGORIES
    cells = {title: sheet.names(title, required=False) for title in titles}
    egrets_offers: dict[ReserveProvider, dict[str, list[str]]] = {}
    for kind in scheduled or ():
        if not any(_is_of(name, kind) for name in (*names, *_SECONDS)):
            why = f"not a product of reserves.csv{suggestion(kind, (*_SECONDS, *names))}"
            problems.unmodelled(kind, f"{problems.source}, simulation_objects.csv", why)
    for k, name in enumerate(names):
        place, required = f"{problems.source}, {sheet.place(k)}", series.take("Requirement", name)
        kind = next((kind for kind in _SECONDS if _is_of(name, kind)), "")
        if scheduled is not None and not any(_is_of(name, each) for each in scheduled):
            if kind:
                problems.warn("simulation_objects.csv does not schedule the reserve", [name])
            else:
                problems.unmodelled(name, place, "of no kind that simulation_objects.csv schedules")
            continue
        if problems.drops("reserves", place):
            continue
        if required is None and isnan(usual[k]):
            sheet.fail(k, _REQUIREMENT, "a value or a series is required")
        direction = cells["Direction"][k] or kind.partition("_")[2]
        as_in_egret = isnan(timeframes[k])
        seconds = _SECONDS.get(kind, nan) if as_in_egret else timeframes[k]
        regions = members(cells[_REGIONS][k])
        if not regions and kind and (parts := _NAME.fullmatch(name)):
            regions = [parts["area"].strip()] if parts["area"] else list(areas)
        given = {"Direction": direction, _TIMEFRAME: not isnan(seconds), _REGIONS: regions}
        if lacking := next((title for title, value in given.items() if not value), None):
            cause = f"a value is required, as {name!r} is not named like 'Spin_Up_R{areas[0]}'"
            sheet.fail(k, lacking, cause)
            continue
        draft.add("reserve_products", sheet.place(k), product=name, direction=direction)
        amount = usual[k] if required is None else required
        draft.requirements[name] = np.full(draft.periods, amount)
        inside = _areas_named(regions, areas, place, problems)
        devices, categories = members(cells[_DEVICES][k]), members(cells[_CATEGORIES][k])
        listed = _eligible(providers, devices, categories, place, problems)
        eligible = [each for each in listed if each.area in inside]
        if not eligible:
            sheet.fail(k, _CATEGORIES, "its regions have no such generator")
        for each in eligible:
            limit = inf if each.ramp_per_second == inf else each.ramp_per_second * seconds
            if as_in_egret and kind.startswith("Reg"):
                limit = min(limit, each.output_range / 2)
            offer = {each.kind: each.name, "limit": limit}
            draft.add("reserve_offers", sheet.place(k), product=name, **offer)
            if each.output_limits:
                is_down = spelling(direction) == "down"
                term = Term("award", each.name, -1.0 if is_down else 1.0, product=name)._asdict()
                limited = each.output_limits[is_down]
                draft.add("constraint_terms", sheet.place(k), constraint=limited, **term)
            if as_in_egret and np.any(amount):
                egrets_offers.setdefault(each, {}).setdefault(kind, []).append(name)
    # In Egret, the limit on a unit's spinning reserve covers its regulation too.
    for each, products in egrets_offers.items():
        most = each.ramp_per_second * _SECONDS["Spin_Up"]
        if {"Spin_Up", "Reg_Up"} <= products.keys() and most < each.output_range:
            both = *products["Reg_Up"], *products["Spin_Up"]
            terms = [Term("award", each.name, product=product) for product in both]
            add_sum(draft, "reserves.csv", f"{each.name} Reg_Up and Spin_Up", terms, max=most)


def _is_of(name: str, kind: str) -> bool:
    return spelling(name).startswith(spelling(kind))


def _areas_named(
    regions: Sequence[str], areas: Sequence[str], place: str, problems: Problems
) -> set[str]:
    found = find_names(regions, areas)
    for region, at in zip(regions, found, strict=True):
        if at < 0:
            problems.unmodelled(region, place, f"not an Area of bus.csv{suggestion(region, areas)}")
    return {areas[at] for at in found if at >= 0}


def _eligible(
    providers: Sequence[ReserveProvider],
    devices: Sequence[str],
    categories: Sequence[str],
    place: str,
    problems: Problems,
) -> list[ReserveProvider]:
    """Pick the generators of the listed categories or, without a list, the thermal units."""
    chosen = set() if categories else {each for each in providers if each.is_thermal}
    for category in categories:
        spelt = spelling(category)
        found = {each for each in providers if spelling(each.category) == spelt}
        # The README's gen.csv has no Category, and its reserves.csv lists types.
        found = found or {each for each in providers if spelling(each.unit_type) == spelt}
        if not found:
            close = suggestion(category, {each.category or each.unit_type for each in providers})
            problems.unmodelled(category, place, f"no generator's Category or Unit Type{close}")
        chosen |= found
    kinds: set[str] = set()
    for device in devices or ["Generator"]:
        if spelling(device) not in _KINDS_OF_DEVICE:
            problems.unmodelled(device, place, "not modelled as a provider of reserve")
        kinds.update(_KINDS_OF_DEVICE.get(spelling(device), ()))
    return [each for each in providers if each in chosen and each.kind in kinds]
