"""From the file to a solution within the gap, beside Egret or another release."""

from typing import Any

from scuc_pyomo.results.progress import relative_gap
from scuc_validation.bench import egret, public_runs
from scuc_validation.bench.job import Job, Row, ratio
from scuc_validation.bench.process import completed, isolated

_SECONDS = 600.0
_GRACE_SECONDS = 60.0
_COST_ROUNDING = 1e-6


def run(job: Job) -> Row:
    limit = job.time_limit or _SECONDS
    options = {"method": job.method, "gap": job.gap, "threads": job.threads}
    sides: dict[str, Any] = {"scuc": (limit, None, public_runs.solve, job.read, limit, options)}
    if job.baseline is not None:
        own = job.baseline_time_limit or limit
        sides["baseline"] = own, job.baseline, public_runs.solve, job.read, own, options
    if job.egret:
        sides["egret"] = limit, None, egret.measure_solve, job, limit
    found: dict[str, Row] = {}
    for side, (seconds, library, *call) in sides.items():
        completed(public_runs.load_kernels, library=library)
        # Building a model cannot be interrupted, nor can every step of HiGHS.
        ended = {"seconds": seconds, "cost": None, "bound": None, "capped": True, "peak_mb": None}
        found[side] = isolated(*call, timeout=seconds + _GRACE_SECONDS, library=library) or ended
        found[side]["gap"] = relative_gap(found[side]["cost"], found[side]["bound"])
    row = {f"{side}_{key}": value for side in found for key, value in found[side].items()}
    if job.egret:
        row["speed_ratio"] = row["egret_seconds"] / row["scuc_seconds"]
        row["ratio_is"] = _RATIO_IS[row["scuc_capped"], row["egret_capped"]]
    if other := found.pop("baseline", None):  # It may read the file otherwise, so need not agree.
        row["baseline_speed_ratio"] = other["seconds"] / row["scuc_seconds"]
        row["baseline_cost_ratio"] = ratio(other["cost"], row["scuc_cost"])
    alike = [found["scuc"]] if egret.solves_another_model(job.source) else found.values()
    return {"method": job.method, "gap": job.gap, **row, "agrees": within_bounds(*alike)}


_RATIO_IS = {
    (False, False): "measured",
    (False, True): "a lower bound",
    (True, False): "an upper bound",
    (True, True): "no measure",
}


def within_bounds(*sides: Row) -> bool:
    """Say whether no cost lies below a bound that any side has proved."""
    costs, bounds = ([s[key] for s in sides if s[key] is not None] for key in ("cost", "bound"))
    if any(side.get("status") == "infeasible" for side in sides):
        return not costs
    return all(cost >= bound - _COST_ROUNDING * abs(bound) for cost in costs for bound in bounds)
