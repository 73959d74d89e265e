"""MATPOWER's DC lines, reserve zones and interface limits."""

from collections import defaultdict
from collections.abc import Iterator
from math import inf, isnan
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.case.tables.problems import Problems
from scuc_pyomo.formats.draft import Draft
from scuc_pyomo.formats.draft_devices import add_constraint
from scuc_pyomo.formats.draft_reserves import SourceOffer, SourceRequirement, add_products
from scuc_pyomo.formats.matlab import Field

FEATURES = {"dcline": "hvdc", "reserves": "zonal_reserves", "if": "interfaces"}
_TOGGLES = {"dcline": "toggle_dcline", "reserves": "toggle_reserves", "if": "toggle_iflims"}
_NEEDED = {"dcline": [""], "reserves": [".zones", ".req", ".cost"], "if": [".map", ".lims"]}
_RESULTS = ["R", "Rmin", "Rmax", "mu.l", "mu.u", "mu.Pmax", "prc", "totalcost", "rgens", "igr"]
PARTS = {head + part for head, parts in _NEEDED.items() for part in parts}
PARTS |= {"reserves.qty", "if.P", "if.mu.l", "if.mu.u", *(f"reserves.{r}" for r in _RESULTS)}
"""The fields that are read here, and those in which MATPOWER stores their results."""
_DCLINE_WIDTH = 17

_Rows = list[tuple[str, list[float]]]


class DcLine(NamedTuple):
    place: str
    name: str
    ends: tuple[float, float]
    least: float
    most: float
    constant_loss: float
    loss_share: float
    cost: float

    @property
    def greatest_loss(self) -> float:
        return abs(self.constant_loss) + self.loss_share * (abs(self.least) + abs(self.most))


def in_use(fields: dict[str, Field], problems: Problems) -> set[str]:
    """Name the extensions that the file fills in and the user keeps."""
    found = set()
    for head, feature in FEATURES.items():
        own = [f for name, f in fields.items() if name in PARTS and name.split(".")[0] == head]
        if head == "dcline":
            own = [f for f in own if any(row[2:3] != [0] for _, row in f.rows(problems))]
        own = [field for field in own if not field.is_empty]
        if not own or problems.drops(feature, own[0].place(problems)):
            continue
        if missing := [head + part for part in _NEEDED[head] if head + part not in fields]:
            problems.error(own[0].place(problems), f"it needs {' and '.join(missing)}")
        else:
            found.add(head)
            problems.warn(f"MATPOWER uses {head} only after {_TOGGLES[head]}; this model always")
    return found


def _matrix(field: Field, problems: Problems, least: int = 1) -> Iterator[tuple[str, list[float]]]:
    for place, row in field.rows(problems):
        if len(row) < least or any(map(isnan, row)):
            cause = f"the row has {len(row)} columns, not {least}"
            cause = cause if len(row) < least else "NaN is not a number"
            problems.error(f"{problems.source}, {place}", cause)
            problems.stop_on_errors()
        yield place, row


def _vector(field: Field, problems: Problems) -> list[float]:
    return [value for _, row in _matrix(field, problems) for value in row]


def read_dc_lines(fields: dict[str, Field], problems: Problems) -> list[DcLine]:
    """Return those whose status is on."""
    rows = list(_matrix(fields["dcline"], problems, _DCLINE_WIDTH))
    costs = list(_matrix(fields["dclinecost"], problems, 4)) if "dclinecost" in fields else []
    if costs and len(costs) != len(rows):
        problems.error(fields["dclinecost"].place(problems), "it needs one row per dcline")
        return []
    lines = []
    for k, (place, row) in enumerate(rows):
        name = f"DC{k + 1}"
        if row[2] <= 0:
            problems.warn("left out the DC lines that are out of service", [name])
        elif not 0 <= row[16] < 1:
            cause = f"{row[16]:g} is not a share from 0 to below 1"
            problems.error(f"{problems.source}, {place}, LOSS1", cause)
        elif row[9] > row[10]:
            cause = f"{row[9]:g} is above PMAX {row[10]:g}"
            problems.error(f"{problems.source}, {place}, PMIN", cause)
        else:
            cost = _slope(*costs[k], name, problems) if costs else 0.0
            ends = row[0], row[1]
            lines.append(DcLine(place, name, ends, row[9], row[10], row[15], row[16], cost))
    return lines


def cost_entries(place: str, row: list[float], problems: Problems) -> list[float] | None:
    """Return the points or coefficients in a row of gencost or dclinecost, if it is sound."""
    model, _, _, count = [*row, 0, 0, 0][:4]
    needed = count * (2 if model == 1 else 1)
    if model not in (1, 2) or count % 1 or not 0 <= needed <= len(row) - 4:
        problems.error(place, "expected model 1 or 2, two costs, a count and that many entries")
    elif any(map(isnan, row[: 4 + int(needed)])):
        problems.error(place, "NaN is not a number")
    else:
        return row[4 : 4 + int(needed)]
    return None


def _slope(place: str, row: list[float], name: str, problems: Problems) -> float:
    place = f"{problems.source}, {place}"
    if (entries := cost_entries(place, row, problems)) is None:
        return 0.0
    values = np.array(entries)
    if row[0] == 2:
        constant, slope, *higher = *values[::-1], 0.0, 0.0
        straight = not any(higher)
    else:
        slopes = np.diff(values[1::2]) / np.diff(values[::2])
        straight = len(slopes) > 0 and np.allclose(slopes, slopes[0], rtol=1e-9, atol=0)
        constant, slope = (values[1] - slopes[0] * values[0], slopes[0]) if straight else (0, 0)
    if not straight:
        problems.unmodelled("hvdc", place, "modelled only with a linear cost")
    elif abs(constant) > 1e-9:
        problems.warn("the constant part of dclinecost is left out of the cost of", [name])
    return float(slope)


def add_dc_line(draft: Draft, line: DcLine) -> None:
    """Add its links. The constant loss belongs in the demand of its far end."""
    draft.name_fields("links", p_min="PMIN", p_max="PMAX", to_bus="T_BUS", cost="dclinecost")
    if line.constant_loss:
        draft.problems.warn("LOSS0 is added to the demand at the far end of", [line.name])
    # A negative limit holds at the far end, where the constant loss has been taken.
    least, most = (x + line.constant_loss if x < 0 else x for x in (line.least, line.most))

    def add(name: str, ends: Any, p_min: float, p_max: float, cost: float) -> None:
        row = dict(zip(("from_bus", "to_bus"), ends, strict=True))
        row |= {"p_min": p_min, "p_max": p_max, "efficiency": 1 - line.loss_share, "cost": cost}
        draft.add("links", line.place, link=name, **row)

    if not line.loss_share or least >= 0:
        scale = 1 - line.loss_share if line.least < 0 else 1.0
        add(line.name, line.ends, least / scale, most, line.cost)
        return
    draft.problems.warn(
        "in MATPOWER, LOSS1 becomes a gain when the flow reverses; here each way is a link that "
        "loses that share, and both may run at once, for",
        [line.name],
    )
    add(line.name, line.ends, 0.0, max(most, 0.0), line.cost)
    add(f"{line.name} back", line.ends[::-1], max(-most, 0.0), -least, 0.0 - line.cost)


def zone_requirements(fields: dict[str, Field], problems: Problems) -> list[float]:
    return _vector(fields["reserves.req"], problems)


def add_zones(
    draft: Draft, fields: dict[str, Field], names: list[str], ramps_10: list[float]
) -> None:
    """Add a product for each reserve zone. `names` and `ramps_10` are by row of `gen`."""
    problems, errors = draft.problems, draft.problems.count
    draft.name_fields("reserve_offers", limit="qty or RAMP_10", price="cost")
    zones, amounts = _zones(fields, len(names), problems), zone_requirements(fields, problems)
    if len(amounts) != len(zones):
        problems.error(fields["reserves.req"].place(problems), "it needs one value per zone")
    if problems.count > errors:
        return
    members = [k for k in range(len(names)) if any(row[k] for _, row in zones)]
    terms = {"qty": dict.fromkeys(members, inf)}
    for part in (part for part in ("cost", "qty") if f"reserves.{part}" in fields):
        values = _vector(field := fields[f"reserves.{part}"], problems)
        if len(values) not in (len(names), len(members)):
            cause = "it needs one value per generator, or per generator in a zone"
            problems.error(field.place(problems), cause)
            return
        at = range(len(names)) if len(values) == len(names) else members
        terms[part] = dict(zip(at, values, strict=True))
    offers = {
        k: SourceOffer(f"reserves of {names[k]}", names[k], "", limit, terms["cost"][k])
        for k in members
        for limit in [min(terms["qty"][k], ramps_10[k] or inf)]
        if names[k] in draft.names("units")
    }
    requirements = [
        SourceRequirement(place, f"zone {n + 1}", "", np.full(draft.periods, amounts[n]), own)
        for n, (place, row) in enumerate(zones)
        for own in [[offer for k, offer in offers.items() if row[k]]]
    ]
    add_products(draft, sorted(requirements, key=lambda each: len(each.offers)), "MATPOWER")


def _zones(fields: dict[str, Field], generators: int, problems: Problems) -> _Rows:
    zones = list(_matrix(fields["reserves.zones"], problems))
    for place, row in zones:
        if len(row) != generators or set(row) - {0, 1}:
            cause = f"expected 0 or 1 for each of the {generators} generators"
            problems.error(f"{problems.source}, {place}", cause)
    return zones


def add_interfaces(draft: Draft, fields: dict[str, Field], branches: int) -> None:
    problems = draft.problems
    draft.name_fields("constraints", min="lower limit", max="upper limit")
    weights: dict[float, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for place, (number, branch, *_) in _matrix(fields["if.map"], problems, 2):
        if branch % 1 or not 1 <= abs(branch) <= branches:
            problems.error(f"{problems.source}, {place}", f"unknown branch {abs(branch):.15g}")
        weights[number][f"L{abs(branch):.0f}"] += np.sign(branch)
    seen = set()
    for place, (number, least, most, *_) in _matrix(fields["if.lims"], problems, 3):
        name = f"interface {number:.15g}"
        if number in seen or number not in weights:
            cause = "is given twice" if number in seen else "has no rows in if.map"
            problems.error(f"{problems.source}, {place}", f"{name} {cause}")
        else:
            add_constraint(draft, place, name, "flow", weights[number], min=least, max=most)
        seen.add(number)
