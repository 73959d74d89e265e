"""Building the Pyomo model and handing it to HiGHS, beside Egret."""

from time import perf_counter

import pyomo.environ  # noqa: F401  (imports are off the clock on both sides)
from pyomo.contrib.solver.solvers.highs import Highs

from scuc_pyomo.blocks import build_model
from scuc_pyomo.blocks.handover import Handover, ModelContents
from scuc_pyomo.solvers.milp.program import AboveMinimum, highs_model
from scuc_pyomo.solvers.milp.search import Search
from scuc_pyomo.solvers.options import SolveOptions
from scuc_validation.bench import egret
from scuc_validation.bench.job import Job, Row, ratio
from scuc_validation.bench.process import completed, peak_megabytes, timed

_WEAKER_AT_MOST = 5e-4
"""The share by which the relaxation may lie below Egret's and still count as its equal."""


def run(job: Job) -> Row:
    ours = completed(measure, job)
    row = {f"scuc_{key}": value for key, value in ours.items()}
    if not job.egret:
        return row | {"agrees": None}
    theirs = completed(egret.measure_build, job)
    total = theirs["build_s"] + theirs["hand_over_s"]
    row |= {f"egret_{key}": value for key, value in theirs.items()} | {
        "build_ratio": theirs["build_s"] / ours["build_s"],
        "with_hand_over_ratio": total / (ours["build_s"] + ours["hand_over_s"]),
        "with_plain_hand_over_ratio": total / (ours["build_s"] + ours["plain_hand_over_s"]),
        "build_memory_ratio": ratio(theirs["build_mb"], ours["build_mb"]),
        "peak_memory_ratio": ratio(theirs["peak_mb"], ours["peak_mb"]),
    }
    if not job.relaxation:
        return row | {"agrees": None}
    if ours["relaxation"] is None or theirs["relaxation"] is None:
        return row | {"relaxation_above_egret": None, "agrees": None}
    above = (ours["relaxation"] - theirs["relaxation"]) / max(abs(theirs["relaxation"]), 1.0)
    return row | {"relaxation_above_egret": above, "agrees": above >= -_WEAKER_AT_MOST}


def measure(job: Job) -> Row:
    """Time the route of the `scuc` solver, and then Pyomo's own, which Egret's model takes."""
    seconds, model = timed(build_model, job.read())
    row = {"build_s": seconds, "build_mb": peak_megabytes()}
    start = perf_counter()
    program, lazy = Handover(ModelContents(model)).fastest(job.gap)
    highs_model(AboveMinimum(program).program, program.integer)
    row |= {"hand_over_s": perf_counter() - start, "peak_mb": peak_megabytes()}
    row["plain_hand_over_s"] = timed(Highs(treat_fixed_vars_as_params=False).set_instance, model)[0]
    if job.relaxation:
        options = SolveOptions(time_limit=job.time_limit, threads=job.threads)
        search = Search(program, lazy, options)
        result = search.relax(program)[0]
        row["relaxation"] = float(result.bound) if result.outcome == "optimal" else None
    return row
