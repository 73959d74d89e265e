"""Put failures in an engineer's words."""

from scuc_pyomo.model.families import devices_of
from scuc_pyomo.network.flows import INTACT
from scuc_pyomo.prefilter.cuts import Candidate
from scuc_pyomo.prefilter.dual import STATED, Row, certificate_of, filter_model, row_name
from scuc_pyomo.prefilter.engine import Engine
from scuc_pyomo.prefilter.failures import Failure
from scuc_pyomo.prefilter.kernel.data import BALANCE, LINE, RESERVE
from scuc_pyomo.prefilter.proofs import Reason, Switch
from scuc_pyomo.prefilter.switches import switches_for
from scuc_pyomo.prefilter.windows import Span
from scuc_pyomo.text import listing, megawatts

_Names = tuple[tuple[str, str | None], ...]


def reasons_for(
    engine: Engine, failures: list[Failure], span: Span, candidate: Candidate | None = None
) -> list[Reason]:
    switches = switches_for(engine, failures, span, candidate) if failures else []
    return [_reason(engine, *each) for each in zip(failures, switches, strict=True)]


def _reason(engine: Engine, failure: Failure, switches: tuple[Switch, ...]) -> Reason:
    rows, shortfall = sorted(failure.rows, key=lambda row: -row.weight), failure.shortfall
    lines = [row for row in rows if row.kind == LINE]
    names = tuple({row_name(engine.network, row.subject, row.outage): 0 for row in lines})
    ramped, own_limits, own_rule = _stated_limits(engine, rows)
    periods = [t + 1 for t in failure.periods]
    if len(periods) > 1 or own_rule:
        rule, text = own_rule or "ramp_coupling", _coupling_text(rows, names, own_limits, shortfall)
    elif names:
        rule = "line" if all(outage is None for _, outage in names) else "outage"
        text = _overload_text(engine, lines[0], names, shortfall)
    else:
        rule, text = _sum_text(engine, rows, shortfall)
    when = f"Period {periods[0]}" if len(periods) == 1 else f"Periods {listing(periods, most=12)}"
    message = f"{when}: {text}.{_advice(switches[:3], periods)}"
    certificate = certificate_of(engine.network, failure.rows, -shortfall)
    return Reason(rule, periods[-1], message, shortfall, ramped, names, switches, certificate)


def _stated_limits(engine: Engine, rows: list[Row]) -> tuple[tuple[str, ...], str, str]:
    """From the tags of the stated rows: the units that ramp, all in words, and another rule."""
    if not (stated := [row.subject for row in rows if row.kind == STATED]):
        return (), "the devices", ""
    model = filter_model(engine.case)
    groups = {row: model.groups[model.group[row]] for row in stated}
    units = sorted({model.subject[row] for row, group in groups.items() if group.rule == "ramp"})
    ramped = tuple(engine.case.unit_names[unit] for unit in units)
    others = [group for group in groups.values() if group.rule != "ramp"]
    words = [f"the ramps of {listing(ramped)}"] * bool(ramped) + [g.family.words for g in others]
    return ramped, listing(dict.fromkeys(words)), others[0].rule if others else ""


def _sum_text(engine: Engine, rows: list[Row], shortfall: float) -> tuple[str, str]:
    case, network, t, missing = engine.case, engine.network, rows[0].period, megawatts(shortfall)
    if any(row.kind == RESERVE for row in rows):
        required = megawatts(case.reserve[t])
        return "reserve", f"reserve falls {missing} short of the {required} required"
    islands = sorted({row.subject for row in rows if row.kind == BALANCE})
    demand = f"the demand of {megawatts(sum(network.island_demand[k, t] for k in islands))}"
    if network.islands > len(islands):
        buses = listing(case.bus_names[bus] for bus in network.references[islands])
        demand += f" in the island{'s' * (len(islands) > 1)} of bus {buses}"
    if engine.has_devices:
        demand += f", within {listing(each.words for each in devices_of(case))}"
    if rows[0].weight >= -rows[-1].weight:
        return "demand", f"the units that are on fall {missing} short of {demand}"
    least = "the least output of the units that are on"
    return "minimum_output", f"{least} is {missing} above {demand}"


def row_text(line: str, outage: str | None) -> str:
    return line if outage is None else f"{line} after the loss of {outage}"


def _overload_text(engine: Engine, row: Row, names: _Names, shortfall: float) -> str:
    if len(names) > 1:
        rows = listing([row_text(*name) for name in names], most=4)
        return f"in every dispatch, one of {rows} is overloaded by at least {megawatts(shortfall)}"
    lines, intact = engine.case.lines, row.outage == INTACT
    limit = megawatts((lines.limit if intact else lines.emergency_limit).item(row.subject))
    kind = "limit" if intact else "emergency limit"
    return (
        f"line {row_text(*names[0])} is at least {megawatts(shortfall)} over its {kind} of {limit}"
    )


def _coupling_text(rows: list[Row], names: _Names, own_limits: str, shortfall: float) -> str:
    kinds = {row.kind for row in rows}
    needs = [word for kind, word in ((BALANCE, "demand"), (RESERVE, "reserve")) if kind in kinds]
    needs += [f"the limit on {row_text(*name)}" for name in names]
    missed = f"missed by at least {megawatts(shortfall)}"
    if not needs:
        return f"{own_limits} are {missed}"
    return f"{own_limits} cannot link these periods: of {listing(needs, most=5)}, one is {missed}"


def _advice(switches: tuple[Switch, ...], periods: list[int]) -> str:
    if not switches:
        return ""
    changes = [
        f"{each.unit} {'on' if each.turn_on else 'off'}"
        + ("" if [each.period] == periods else f" in period {each.period}")
        + f" (up to {megawatts(each.relief)})"
        for each in switches
    ]
    return f" Would help: {', '.join(changes)}."
