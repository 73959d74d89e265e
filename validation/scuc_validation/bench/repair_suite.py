"""`repair` of the best schedule with some entries flipped, beside one MILP solve."""

from statistics import median

import numpy as np

import scuc_pyomo as scuc
from scuc_pyomo.case.commitments import as_schedule
from scuc_validation.bench.job import TOLERANCE, Job, Row, compile_seconds
from scuc_validation.bench.process import completed, timed
from scuc_validation.reference import Reference
from scuc_validation.schedule_samplers import flipped_entries

_TRIALS = 100
_FLIPPED = 0.03


def run(job: Job) -> Row:
    return completed(measure, job)


def measure(job: Job) -> Row:
    case, reference = job.fresh_case(), Reference(job.case)
    compile_seconds()
    small = scuc.read_case("guo31")
    scuc.repair(small, np.zeros((len(small.unit_names), small.periods)))
    milp_seconds, solved = timed(job.solve)
    best = as_schedule(case, solved.commitment) if job.schedule is None else job.schedule
    optimum = min(solved.cost, reference.least_cost(best))
    trials = flipped_entries(
        case, best, np.random.default_rng(job.seed), job.samples or _TRIALS, _FLIPPED
    )
    times, excess, changes, wrong = [], [], [], 0
    for trial in trials:
        seconds, repaired = timed(scuc.repair, case, trial)
        times.append(seconds)
        if repaired.feasible:
            on = as_schedule(case, repaired.commitment)
            wrong += not _costs_match(repaired.cost, reference.least_cost(on))
            excess.append((repaired.cost - optimum) / max(abs(optimum), 1.0))
            changes.append(int(np.count_nonzero(on != trial)))
        else:
            wrong += repaired.status == "infeasible"  # the MILP has found a schedule
    return {
        "trials": len(trials),
        "flips": int(np.count_nonzero(trials[0] != best)),
        "repaired_share": len(excess) / len(trials),
        "median_changes": median(changes) if changes else None,
        "optimum": optimum,
        "median_cost_excess": median(excess) if excess else None,
        "worst_cost_excess": max(excess, default=None),
        "median_repair_s": median(times),
        "worst_repair_s": max(times),
        "milp_s": milp_seconds,
        "milp_capped": solved.status != "optimal",
        "speed_ratio": milp_seconds / median(times),
        "disagreements": wrong,
        "agrees": wrong == 0,
    }


def _costs_match(claimed: float, least: float) -> bool:
    return bool(np.isclose(claimed, least, rtol=10 * TOLERANCE, atol=TOLERANCE))
