"""One commitment for some futures and for ten times as many, beside the extensive form."""

import scuc_pyomo as scuc
from scuc_validation.bench import public_runs
from scuc_validation.bench.job import Job, Row
from scuc_validation.bench.process import completed, timed
from scuc_validation.bench.solve_suite import within_bounds

_SAMPLES, _TIMES_AS_MANY, _DEMAND_ERROR, _SECONDS = 10, 10, 0.03, 600.0


def run(job: Job) -> Row:
    count, limit = job.samples or _SAMPLES, job.time_limit or _SECONDS
    for library in {None, job.baseline}:
        completed(public_runs.load_kernels, library=library)
    whole = job.read, _drawn(job, count).demand, job.gap, limit
    sides = {
        "few": completed(_by_decomposition, job, count, limit),
        "many": completed(_by_decomposition, job, _TIMES_AS_MANY * count, limit),
        "extensive": completed(public_runs.extensive_form, *whole, library=job.baseline),
    }
    row = {f"{side}_{key}": value for side, own in sides.items() for key, value in own.items()}
    return row | {
        "speed_ratio": row["extensive_seconds"] / row["few_seconds"],
        "growth": row["many_seconds"] / row["few_seconds"],
        "agrees": within_bounds(sides["few"], sides["extensive"]),
    }


def _drawn(job: Job, count: int) -> scuc.Scenarios:
    return scuc.sample_scenarios(job.case, count, demand_error=_DEMAND_ERROR, seed=job.seed)


def _by_decomposition(job: Job, count: int, limit: float) -> Row:
    """It pays for loading the kernels, as the extensive form does if it uses any."""
    options = {"scenarios": _drawn(job, count), "gap": job.gap, "time_limit": limit}
    seconds, found = timed(scuc.solve, job.case, **options)
    figures = {"futures": count, "seconds": seconds, "cost": found.cost, "bound": found.bound}
    return figures | {"capped": found.status not in ("optimal", "infeasible")}
