"""MATPOWER's DC lines, reserve zones and interface limits, and PowerModels' storage."""

from collections import defaultdict
from collections.abc import Iterator
from math import inf, isnan
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.case.tables.problems import Problems
from scuc_pyomo.formats.draft import Draft, add_constraint, free_name, within_reach
from scuc_pyomo.formats.foreign import PANDAPOWER_DC_LINES
from scuc_pyomo.formats.matpower.matlab import Field
from scuc_pyomo.formats.products import SourceOffer, SourceRequirement, add_products

FEATURES = {"dcline": "hvdc", "reserves": "zonal_reserves", "if": "interfaces"}
FEATURES |= {"storage": "storage"}
_TOGGLES = {"dcline": "toggle_dcline", "reserves": "toggle_reserves", "if": "toggle_iflims"}
_NEEDED = {"dcline": [""], "reserves": [".zones", ".req", ".cost"], "if": [".map", ".lims"]}
_NEEDED |= {"storage": [""]}
_RESULTS = ["R", "Rmin", "Rmax", "mu.l", "mu.u", "mu.Pmax", "prc", "totalcost", "rgens", "igr"]
PARTS = {head + part for head, parts in _NEEDED.items() for part in parts}
PARTS |= {"reserves.qty", "if.P", "if.mu.l", "if.mu.u", *(f"reserves.{r}" for r in _RESULTS)}
"""The fields that are read here, and those in which MATPOWER stores their results."""
_DCLINE_WIDTH = _STORAGE_WIDTH = 17
_PANDAPOWER_DCLINE_WIDTH = 2
# The columns of `storage` that a DC model uses, by PowerModels' name and number.
_STORAGE = {"storage_bus": 1, "energy": 4, "energy_rating": 5, "charge_rating": 6}
_STORAGE |= {"discharge_rating": 7, "charge_efficiency": 8, "discharge_efficiency": 9}
_STORAGE |= {"thermal_rating": 10, "p_loss": 15, "status": 17}

_Rows = list[tuple[str, list[float]]]


class DcLine(NamedTuple):
    place: str
    name: str
    ends: tuple[float, float]
    least: float
    most: float
    constant_loss: float
    loss_share: float
    cost: float = 0.0
    constant_cost: float = 0.0

    @property
    def greatest_loss(self) -> float:
        return abs(self.constant_loss) + self.loss_share * (abs(self.least) + abs(self.most))


def in_use(fields: dict[str, Field], problems: Problems) -> set[str]:
    """Name the extensions that the file fills in and the user keeps."""
    found = set()
    for head, feature in FEATURES.items():
        parts = [f for name, f in fields.items() if name in PARTS and name.split(".")[0] == head]
        if head == "dcline":
            parts = [f for f in parts if any(row[2:3] != [0] for _, row in f.rows(problems))]
        parts = [field for field in parts if not field.is_empty]
        if not parts or problems.drops(feature, parts[0].place(problems)):
            continue
        if missing := [head + part for part in _NEEDED[head] if head + part not in fields]:
            problems.error(parts[0].place(problems), f"it needs {' and '.join(missing)}")
        else:
            found.add(head)
    for head in (head for head in _TOGGLES if head in found):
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
    if {len(row) for _, row in fields["dcline"].rows(problems)} == {_PANDAPOWER_DCLINE_WIDTH}:
        problems.error(fields["dcline"].place(problems), PANDAPOWER_DC_LINES)
        return []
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
            line = DcLine(
                place,
                name,
                ends=(row[0], row[1]),
                least=row[9],
                most=row[10],
                constant_loss=row[15],
                loss_share=row[16],
            )
            lines.append(_with_cost(line, *costs[k], problems) if costs else line)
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


def _with_cost(line: DcLine, place: str, row: list[float], problems: Problems) -> DcLine:
    """Add a cost that is linear over the flows that the line can carry, and refuse any other."""
    place = f"{problems.source}, {place}"
    if (entries := cost_entries(place, row, problems)) is None:
        return line
    if row[0] == 2:
        constant, slope, *higher = *entries[::-1], 0.0, 0.0
        straight = not any(higher)
    else:
        points = list(zip(entries[::2], entries[1::2], strict=True))
        flows, costs = np.reshape(within_reach(points, *_flow_limits(line)), (-1, 2)).T
        slopes = np.diff(costs) / np.diff(flows)
        straight = len(slopes) > 0 and np.allclose(slopes, slopes[0], rtol=1e-9, atol=0)
        constant, slope = (costs[0] - slopes[0] * flows[0], slopes[0]) if straight else (0, 0)
    if not straight:
        problems.unmodelled("hvdc", place, "modelled only with a linear cost")
    return line._replace(cost=float(slope), constant_cost=float(constant))


def _flow_limits(line: DcLine) -> tuple[float, float]:
    """Return the least and the greatest flow, as sent."""

    def as_sent(limit: float) -> float:
        if limit >= 0:
            return limit
        # A negative limit holds at the far end, where the constant loss has been taken.
        far = limit + line.constant_loss
        return far if far < 0 else far / (1 - line.loss_share)

    return as_sent(line.least), as_sent(line.most)


def add_dc_line(draft: Draft, line: DcLine) -> None:
    """Add its link. The constant loss belongs in the demand of its far end."""
    problems, (near, far), (p_min, p_max) = draft.problems, line.ends, _flow_limits(line)
    draft.name_fields("links", p_min="PMIN", p_max="PMAX", to_bus="T_BUS", cost="dclinecost")
    row = {"p_min": p_min, "p_max": p_max, "efficiency": 1 - line.loss_share, "cost": line.cost}
    draft.add("links", line.place, link=line.name, from_bus=near, to_bus=far, **row)
    if line.constant_loss:
        problems.warn("LOSS0 is added to the demand at the far end of", [line.name])
    if line.loss_share and p_min < 0:
        doubt = "in MATPOWER, LOSS1 becomes a gain when the flow reverses; it stays a loss on"
        problems.warn(doubt, [line.name])
    if abs(line.constant_cost) > 1e-9:
        name = free_name(draft, f"{line.name} cost", draft.names("units"), "unit")
        unit: dict[str, Any] = {"bus": near, "p_max": 0.0, "committable": False}
        draft.add_unit(line.place, name, cost_no_load=line.constant_cost, **unit)
        problems.warn("a unit of 0 MW bears the constant part of dclinecost", [name])


def read_stores(fields: dict[str, Field], problems: Problems) -> list[tuple[str, dict[str, float]]]:
    return [
        (place, {column: row[k - 1] for column, k in _STORAGE.items()})
        for place, row in _matrix(fields["storage"], problems, _STORAGE_WIDTH)
    ]


def add_store(draft: Draft, place: str, name: str, store: dict[str, float]) -> None:
    """Add a store. Its `p_loss` belongs in the demand of its bus."""
    copied = {"bus": "storage_bus", "initial_energy": "energy", "energy_max": "energy_rating"}
    copied |= {column: column for column in ("charge_efficiency", "discharge_efficiency")}
    ratings = {f"{way}_max": f"{way}_rating or thermal_rating" for way in ("charge", "discharge")}
    draft.name_fields("storage", **copied, **ratings)
    name = free_name(draft, name, draft.names("units"), "store")
    row = {column: store[source] for column, source in copied.items()}
    # The thermal rating limits the exchange with the grid, of which the loss is a part.
    thermal, loss = store["thermal_rating"], store["p_loss"]
    row["charge_max"] = min(store["charge_rating"], thermal - loss)
    row["discharge_max"] = min(store["discharge_rating"], thermal + loss)
    draft.add("storage", place, store=name, **row)
    if loss:
        draft.problems.warn("p_loss is added to the demand at the bus of", [name])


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
        SourceRequirement(
            place, f"zone {n + 1}", "", np.full(draft.periods, amounts[n]), zone_offers
        )
        for n, (place, row) in enumerate(zones)
        for zone_offers in [[offer for k, offer in offers.items() if row[k]]]
    ]
    add_products(draft, requirements)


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
