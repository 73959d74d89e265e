"""From the file to a solution within the gap, beside Egret."""

from importlib import import_module
from time import perf_counter

import scuc_pyomo as scuc
from scuc_pyomo.results.progress import relative_gap
from scuc_validation.bench import egret
from scuc_validation.bench.job import Job, Row, compile_seconds
from scuc_validation.bench.process import completed, isolated

_SECONDS = 600.0
_GRACE_SECONDS = 60.0
_COST_ROUNDING = 1e-6


def run(job: Job) -> Row:
    limit = job.time_limit or _SECONDS
    completed(_fill_compiler_cache)
    sides = {"scuc": measure, **({"egret": egret.measure_solve} if job.egret else {})}
    found: dict[str, Row] = {}
    for side, function in sides.items():
        # Building a model cannot be interrupted, nor can every step of HiGHS.
        ended = {"seconds": limit, "cost": None, "bound": None, "capped": True, "peak_mb": None}
        found[side] = isolated(function, job, limit, timeout=limit + _GRACE_SECONDS) or ended
        found[side]["gap"] = relative_gap(found[side]["cost"], found[side]["bound"])
    row = {f"{side}_{key}": value for side in found for key, value in found[side].items()}
    if job.egret:
        row["speed_ratio"] = row["egret_seconds"] / row["scuc_seconds"]
        row["ratio_is"] = _RATIO_IS[row["scuc_capped"], row["egret_capped"]]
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


def measure(job: Job, time_limit: float) -> Row:
    for module in (
        "formats",
        "solving",
        *["solvers.lagrangian.stages"] * (job.method == "lagrangian"),
    ):
        import_module(f"scuc_pyomo.{module}")  # imports are off the clock on both sides
    solve = scuc.solve
    start = perf_counter()
    case = job.read()
    left = max(time_limit - (perf_counter() - start), 0.0)
    solution = solve(case, method=job.method, gap=job.gap, threads=job.threads, time_limit=left)
    return {
        "seconds": perf_counter() - start,
        "status": solution.status,
        "cost": solution.cost if solution.feasible else None,
        "bound": solution.bound,
        # A method that gives up early has not reached the gap either.
        "capped": solution.status not in ("optimal", "infeasible"),
    }


def _fill_compiler_cache() -> Row:
    compile_seconds()
    scuc.solve(scuc.read_case("guo31").slice(1, 4), method="lagrangian", gap=0.01)
    return {}
