"""How much more load a commitment can carry, and what stops it."""

from bisect import bisect_left
from typing import Any

from scuc_pyomo.prefilter import Prefilter, Reason
from scuc_pyomo.text import megawatts

_STEPS_IN_ONE = 10_000
_MOST_STEPS = 100 * _STEPS_IN_ONE


def margin_of(prefilter: Prefilter, schedule: Any, tolerance: float) -> dict[str, Any]:
    """Raise all demand of a feasible schedule by one share, as far as it stays proved feasible.

    The shares that it can carry form an interval, since its dispatch is a linear programme.
    """
    case = prefilter.case

    def demand(steps: int) -> Any:
        return case.demand * (1 + steps / _STEPS_IN_ONE)

    def fails(steps: int) -> bool:
        return not prefilter.check_many([schedule], demand=demand(steps)).feasible[0]

    beyond = bisect_left(range(_MOST_STEPS + 1), True, 1, key=fails)
    share, reasons = (beyond - 1) / _STEPS_IN_ONE, list[Reason]()
    if beyond <= _MOST_STEPS:
        loaded = Prefilter(case.replace(demand=demand(beyond)), tolerance=tolerance)
        reasons += loaded.check(schedule).reasons
    return {
        "margin": share,
        "margin_mw": share * float(case.demand.sum(axis=0).max()),
        "margin_reasons": [reason._as_record() for reason in reasons],
    }


def margin_lines(record: dict[str, Any]) -> list[str]:
    more = f"{record['margin']:.2%} more load ({megawatts(record['margin_mw'])} at the peak)"
    if not record["margin_reasons"]:
        return [f"It can carry at least {more}."]
    lead = f"It can carry {more}. With {1 / _STEPS_IN_ONE:.2%} beyond that:"
    return [lead, *(reason["message"] for reason in record["margin_reasons"])]
