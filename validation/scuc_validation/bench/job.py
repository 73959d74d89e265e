"""What one benchmark is asked to do, and what the suites share."""

import pickle
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import scuc_pyomo as scuc
from scuc_pyomo.arrays import Bools
from scuc_pyomo.case import Case
from scuc_pyomo.case.commitments import as_schedule
from scuc_pyomo.errors import InputError, require_positive, require_whole
from scuc_pyomo.solvers.options import SolveOptions
from scuc_validation.campaign.tally import outcome

Row = dict[str, Any]

TOLERANCE = 1e-6
_MOST_SAMPLES = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Job:
    source: str
    case: Case
    read: Callable[..., Case]
    """Reads the case from `source` again, as `CaseOptions.load` does."""
    schedule: Bools | None = None
    samples: int | None = None
    seed: int = 0
    gap: float = 1e-3
    time_limit: float | None = None
    threads: int = 1
    method: str = "milp"
    egret: bool = True
    relaxation: bool = False
    baseline: Path | None = None
    """A checkout of another release."""
    baseline_time_limit: float | None = None

    def __post_init__(self) -> None:
        SolveOptions(gap=self.gap, threads=self.threads)
        require_whole("seed", self.seed, 0)
        if self.samples is not None:
            require_whole("samples", self.samples, 1, _MOST_SAMPLES)
        for name in "time_limit", "baseline_time_limit":
            if getattr(self, name) is not None:
                require_positive(name, getattr(self, name))
        if self.baseline is not None and not (self.baseline / "scuc_pyomo").is_dir():
            raise InputError(f"{self.baseline}: not a checkout, as it has no folder scuc_pyomo")

    def fresh_case(self) -> Case:
        """Copy the case without anything that was derived from it, so that set-up is paid anew."""
        return pickle.loads(pickle.dumps(self.case))

    def solve(self) -> Any:
        """Solve the case as a MILP, which must find a schedule."""
        solution = scuc.solve(
            self.fresh_case(),
            method="milp",
            gap=self.gap,
            threads=self.threads,
            time_limit=self.time_limit,
        )
        if not solution.feasible:
            raise InputError(f"{self.source}: no schedule to start from: it is {solution.status}")
        return solution

    def best_schedule(self) -> Bools:
        given = self.schedule
        return as_schedule(self.case, self.solve().commitment if given is None else given)


def answers_within(
    seconds: float, accepts: Callable[[Any], bool], candidates: Iterable[Any]
) -> tuple[float, Bools]:
    """Ask about one candidate after another until the time is up; return the time of each."""
    answers, start = [], perf_counter()
    for candidate in candidates:
        answers.append(accepts(candidate))
        if (spent := perf_counter() - start) > seconds:
            break
    return spent / len(answers), np.array(answers)


def count_disputes(
    ours: Bools, others: Iterable[Bools], violation: Callable[[int], float]
) -> dict[str, int]:
    """Compare verdicts. Where they differ, the reference says whether both may be right."""
    disputed = {int(i) for other in others for i in np.flatnonzero(ours[: len(other)] != other)}
    borderline = sum(outcome(True, violation(i), TOLERANCE) == "borderline" for i in disputed)
    return {"borderline": borderline, "disagreements": len(disputed) - borderline}


def compile_seconds() -> float:
    """Compile the filter, or load it from the cache, by using it on the bundled case."""
    case = scuc.read_case("guo31")
    schedule = scuc.read_schedule("guo31_table6", case)
    start = perf_counter()
    prefilter = scuc.Prefilter(case)
    prefilter.check_states(schedule[1], 1)
    prefilter.check_many(schedule)
    return perf_counter() - start


def ratio(theirs: float | None, ours: float | None) -> float | None:
    return theirs / ours if theirs is not None and ours else None
