"""Put failures in an engineer's words."""

import math

from scuc_pyomo.case import Case
from scuc_pyomo.case.records import among
from scuc_pyomo.model.formulation import is_present
from scuc_pyomo.model.links import links
from scuc_pyomo.model.storage import storage
from scuc_pyomo.network.flows import INTACT
from scuc_pyomo.prefilter.cuts import Candidate
from scuc_pyomo.prefilter.dual import Clash, Row
from scuc_pyomo.prefilter.engine import Engine
from scuc_pyomo.prefilter.failures import Failure
from scuc_pyomo.prefilter.involved import Involved
from scuc_pyomo.prefilter.kernel.data import BALANCE, LINE, RESERVE
from scuc_pyomo.prefilter.multipliers import certificate_of, row_name
from scuc_pyomo.prefilter.planned import outages_behind
from scuc_pyomo.prefilter.proofs import Reason, Switch
from scuc_pyomo.prefilter.switches import switches_for
from scuc_pyomo.prefilter.windows import Span
from scuc_pyomo.text import listing, megawatts

_Names = tuple[tuple[str, str | None], ...]


def reasons_for(
    engine: Engine, failures: list[Failure], span: Span, candidate: Candidate | None = None
) -> list[Reason]:
    switches = switches_for(engine, failures, span, candidate) if failures else []
    return [_reason(engine, span, *each) for each in zip(failures, switches, strict=True)]


def clash_reason(case: Case, clash: Clash) -> Reason:
    periods = sorted(set((clash.modes.period + 1).tolist()))
    devices = list(dict.fromkeys(clash.modes.device))
    who = devices[0] if len(devices) == 1 else f"one of {listing(devices)}"
    message = (
        f"{_periods_text(case, periods)}: {who} would have to run both ways at once. Branching on "
        f"its mode shows that some limit is otherwise missed by at least "
        f"{megawatts(clash.shortfall)}."
    )
    names = tuple(device.partition(" ")[2] for device in devices)
    return Reason("mode", periods[-1], message, clash.shortfall, names=names)


def _periods_text(case: Case, periods: list[int]) -> str:
    return f"Period{'s' if periods[1:] else ''} {case._clock.labels(periods, most=12)}"


def _reason(engine: Engine, span: Span, failure: Failure, switches: tuple[Switch, ...]) -> Reason:
    rows, shortfall = sorted(failure.rows, key=lambda row: -row.weight), failure.shortfall
    lines = [row for row in rows if row.kind == LINE]
    names = tuple({row_name(engine.network, row.subject, row.outage): 0 for row in lines})
    periods, involved = [t + 1 for t in failure.periods], Involved(engine.case, rows)
    if len(periods) > 1 or involved.ties_periods:
        rule, text = _coupling_text(involved, rows, names, shortfall)
    elif names:
        rule = "line" if all(outage is None for _, outage in names) else "outage"
        text = _overload_text(engine, lines[0], names, shortfall)
        if involved.contingencies:
            rule, text = "contingency", f"{involved.undelivered}: {text}"
    else:
        rule, text = involved.in_one_period(shortfall) or _sum_text(engine, rows, shortfall)
    if involved.stores and rule != "storage":
        text += f", as {involved.store_states}"
    if involved.modes:
        text += f", and {listing(involved.modes.values())} cannot run both ways at once"
    advice = _advice(switches[:3], periods, engine.case._clock.before)
    outages = outages_behind(engine.case, failure, span, involved)
    message = f"{_periods_text(engine.case, periods)}: {text}.{advice}{outages}"
    if engine.case is not engine.given_case and _has_price(engine.given_case, rows, involved):
        message += " That limit has a price, which `dispatch` and `evaluate` pay."
    proof = certificate_of(engine.network, failure.rows, -shortfall)
    found = involved.ramped, names, switches, proof, involved.names
    return Reason(rule, periods[-1], message, shortfall, *found)


def _has_price(case: Case, rows: list[Row], involved: Involved) -> bool:
    """Tell whether a penalty eases one of the limits that a certificate finds at fault."""
    settings, products, sums = case.settings, case.reserve_products, case.constraints
    prices = [
        *products.shortfall_price[among(products.names, *involved.products)],
        *sums.price[among(sums.names, *involved.constraints)],
        *(case.lines.overload_price[row.subject] for row in rows if row.kind == LINE),
        *(settings.reserve_shortfall_price for row in rows if row.kind == RESERVE),
    ]
    if not prices:
        short = (row.weight > 0 for row in rows if row.kind == BALANCE)
        prices = [settings.unserved_price if each else settings.surplus_price for each in short]
    return any(price < math.inf for price in prices)


def _sum_text(engine: Engine, rows: list[Row], shortfall: float) -> tuple[str, str]:
    case, network, t, missing = engine.case, engine.network, rows[0].period, megawatts(shortfall)
    if any(row.kind == RESERVE for row in rows):
        required = megawatts(case.reserve[t])
        return "reserve", f"reserve falls {missing} short of the {required} required"
    islands = sorted({row.subject for row in rows if row.kind == BALANCE})
    demand = f"the demand of {megawatts(sum(network.island_demand[k, t] for k in islands))}"
    if (grid := network.grid_in(t)).islands > len(islands):
        buses = listing(case.bus_names[bus] for bus in grid.references[islands])
        demand += f" in the island{'s' * (len(islands) > 1)} of bus {buses}"
    if suppliers := [each.words for each in (storage, links) if is_present(each, case)]:
        demand += f", within {listing(suppliers)}"
    weights = [row.weight for row in rows if row.kind == BALANCE]
    if weights[0] >= -weights[-1]:
        return "demand", f"the units that are on fall {missing} short of {demand}"
    least = "the least output of the units that are on"
    return "minimum_output", f"{least} is {missing} above {demand}"


def row_text(line: str, outage: str | None) -> str:
    return line if outage is None else f"{line} after the loss of {outage}"


def _overload_text(engine: Engine, row: Row, names: _Names, shortfall: float) -> str:
    if len(names) > 1:
        rows = listing([row_text(*name) for name in names], most=4)
        return f"in every dispatch, one of {rows} is overloaded by at least {megawatts(shortfall)}"
    network, intact = engine.network, row.outage == INTACT
    limits = network.limit if intact else network.emergency_limit
    limit = megawatts(limits.item(row.subject, row.period))
    kind = "limit" if intact else "emergency limit"
    return (
        f"line {row_text(*names[0])} is at least {megawatts(shortfall)} over its {kind} of {limit}"
    )


def _coupling_text(
    involved: Involved, rows: list[Row], names: _Names, shortfall: float
) -> tuple[str, str]:
    if involved.lasting and involved.weighs_only_lasting:
        return "constraint", involved.constraint_text(shortfall)
    kinds = {row.kind for row in rows}
    needs = [word for kind, word in ((BALANCE, "demand"), (RESERVE, "reserve")) if kind in kinds]
    needs += [*involved.needs, *(f"the limit on {row_text(*name)}" for name in names)]
    missed, own = f"missed by at least {megawatts(shortfall)}", listing(involved.own_limits)
    rule = "storage" if involved.stores else "constraint" if involved.lasting else "ramp_coupling"
    cause = f"{own} cannot link these periods" if own else "these periods cannot be linked"
    if involved.stores:
        cause = involved.store_states + (f", within {own}" if own else "")
    if not needs:
        return (
            rule,
            f"{cause}, and a limit is {missed}h" if involved.stores else f"{own} are {missed}",
        )
    if len(needs) == 1 and involved.names:
        return rule, f"{cause}: {needs[0]} is {missed}"
    return rule, f"{cause}: of {listing(needs, most=5)}, one is {missed}"


def _advice(switches: tuple[Switch, ...], periods: list[int], before: int) -> str:
    if not switches:
        return ""
    changes = [
        f"{each.unit} {'on' if each.turn_on else 'off'}"
        + ("" if [each.period] == periods else f" in period {each.period + before}")
        + f" (up to {megawatts(each.relief)})"
        for each in switches
    ]
    return f" Would help: {', '.join(changes)}."
