"""The proofs of many states as arrays, for an audit that cannot afford a verdict object each."""

from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.network.flows import INTACT
from scuc_pyomo.prefilter.dual import Ray, windows_in
from scuc_pyomo.prefilter.filter import Prefilter
from scuc_pyomo.prefilter.kernel import data
from scuc_pyomo.prefilter.kernel.entries import keep_proofs
from scuc_pyomo.prefilter.layout import writable
from scuc_pyomo.prefilter.thermal import ThermalEngine
from scuc_pyomo.prefilter.windows import StateContext, windows_if_on

_ROWS_PER_CALL = 8192

_Rows = tuple[Ints, Floats]


class BulkProofs(NamedTuple):
    """Weights are those of `Multipliers`, with islands, lines and outages by position."""

    feasible: Bools
    by_certificate: Bools
    by_unit_rule: Bools
    power: Floats
    """(state, unit)."""
    balance: Floats
    """(state, island)."""
    reserve: Floats
    line_keys: Ints
    """For each weighted line row: the state, the line, and the lost line or -1."""
    line_weights: Floats


def prove_states(
    prefilter: Prefilter,
    on: Bools,
    t: int,
    previous: Any = None,
    first: Any = None,
    last: Any = None,
) -> BulkProofs:
    """Return the proofs of the items of `check_states`, for a case without devices."""
    engine = prefilter._method.engine
    assert isinstance(engine, ThermalEngine)
    context = StateContext.read(engine.case, on, t, previous, first, last)
    if_on = windows_if_on(engine.fleet, t, context)
    outcomes, power = np.empty(len(on), np.int64), np.zeros(on.shape)
    rows = _in_kernel(engine, writable(on), if_on, t, outcomes, power)
    for state in np.flatnonzero(outcomes == data.UNDECIDED).tolist():
        windows = windows_in(if_on, [min(state, len(if_on.lo) - 1)])
        finding = engine.prove_state(on[state], windows, t)
        outcomes[state] = finding.outcome
        if finding.power is not None:
            power[state] = finding.power[0]
        if finding.ray is not None:
            rows.append(_rows_of(state, finding.ray))
    return _sorted_by_kind(engine, outcomes, power, rows)


def _in_kernel(
    engine: ThermalEngine, on: Bools, if_on: data.Windows, t: int, outcomes: Ints, power: Floats
) -> list[_Rows]:
    done, rows = 0, list[_Rows]()
    with engine.buffers() as buffers:
        room = _ROWS_PER_CALL + len(buffers.work.rows.kind)
        given = engine.grid, engine.fleet, buffers.windows, buffers.work, on, if_on, t
        while not rows or done < len(on):
            keys, weights = np.empty((room, 4), np.int64), np.empty(room)
            done, used = keep_proofs(*given, engine.margins, done, outcomes, power, keys, weights)
            rows.append((_by_case_numbers(engine, keys[:used]), weights[:used]))
    return rows


def _by_case_numbers(engine: ThermalEngine, keys: Ints) -> Ints:
    _, kind, subject, outage = keys.T
    lines, intact = kind == data.LINE, outage == data.NONE
    subject[lines], outage[~intact] = (engine.watched[x] for x in (subject[lines], outage[~intact]))
    outage[intact] = INTACT
    return keys


def _rows_of(state: int, ray: Ray) -> _Rows:
    keys = np.column_stack([np.full(len(ray.kind), state), ray.kind, ray.subject, ray.outage])
    return keys, ray.weight * ray.direction


def _sorted_by_kind(
    engine: ThermalEngine, outcomes: Ints, power: Floats, rows: list[_Rows]
) -> BulkProofs:
    keys, weights = map(np.concatenate, zip(*rows, strict=True))
    state, kind, subject, _ = keys.T
    balances, reserves, lines = (kind == each for each in (data.BALANCE, data.RESERVE, data.LINE))
    balance, reserve = np.zeros((len(power), engine.grid.demand.shape[1])), np.zeros(len(power))
    np.add.at(balance, (state[balances], subject[balances]), weights[balances])
    np.add.at(reserve, state[reserves], weights[reserves])
    flags = (outcomes == each for each in (data.FEASIBLE, data.PERIOD_FAILS, data.BREAKS_UNIT_RULE))
    feasible, by_certificate, by_unit_rule = flags
    weighted = keys[lines][:, [0, 2, 3]], weights[lines]
    return BulkProofs(feasible, by_certificate, by_unit_rule, power, balance, reserve, *weighted)
