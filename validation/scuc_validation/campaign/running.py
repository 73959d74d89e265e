"""Run a campaign: check its settings, hand out its chunks and gather what they find."""

import os
import pickle
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import scuc_pyomo as scuc
from scuc_pyomo.case import Case
from scuc_pyomo.case.commitments import as_schedule, period_index
from scuc_pyomo.errors import InputError, InputWarning, require_positive, require_whole
from scuc_pyomo.files import atomic_files, write_csv
from scuc_pyomo.network.network import network_of
from scuc_pyomo.text import counted
from scuc_validation.campaign.distinct import fingerprint
from scuc_validation.campaign.plan import Chunk, Plan, chunks, run_chunk
from scuc_validation.campaign.replaying import save_disagreements
from scuc_validation.campaign.result import CampaignResult, result_of
from scuc_validation.campaign.store import Store
from scuc_validation.campaign.tally import Tally
from scuc_validation.state_samplers import peak_period

MOST_CANDIDATES = 10**9
MOST_ENUMERATED_UNITS = 24
_IN_FLIGHT = 256


def run_campaign(
    case: Case | str,
    *,
    samples: int = 10_000,
    schedules: int = 0,
    milp: int = 0,
    walks: int = 0,
    seed: int = 0,
    period: int | None = None,
    exhaustive: bool = False,
    near: Any = None,
    tolerance: float = 1e-6,
    devices: bool = False,
    modes: bool = False,
    audit: bool = False,
    out: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int | None], None] | None = None,
) -> CampaignResult:
    """Compare the pre-filter with the reference LP on a case, or on "random" cases.

    `samples` states go to the period test, in one `period` or in all by turns; `exhaustive` takes
    every state of one period in their place. `schedules` go to `screen` and `check`, and `milp`
    more are fixed in the Pyomo model; both are drawn round `near`, or else round a repair of the
    schedule with all units on. `walks` more are costed on walks from there, neighbour by neighbour.
    The counts depend on `seed` alone, whatever the `executor`.
    `devices` gives random cases a mix of the features of `random_case`, and `modes` its feature
    "modes". With `audit`, no LP judges the states: the reference checks the proof of each verdict.

    `out` is a folder for the tables, an HTML page, the disagreements and the finished chunks, from
    which a second call resumes.
    """
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    counts = {"samples": samples, "schedules": schedules, "milp": milp, "walks": walks}
    plan, totals = _planned(case, counts, seed, period, exhaustive, near, tolerance)
    for name, flag in {"devices": devices, "modes": modes, "audit": audit}.items():
        if not isinstance(flag, bool):
            raise InputError(f"{name} must be True or False, not {flag!r}")
    if (devices or modes) and isinstance(case, Case):
        raise InputError("devices and modes can be added only to random cases")
    plan = replace(plan, devices=devices, modes=modes, audit=audit)
    store = None if out is None else Store(Path(out), _identity(case, plan))
    tally, done = Tally(), 0
    with closing(_results(plan, chunks(plan, totals), store, executor)) as results:
        for chunk, part in results:
            if plan.pickled_case is None and part.counts["judged_by_other_code"]:
                part.disagreements.clear()  # They stay counted, but their cases may now differ.
            tally.add(part)
            done += chunk.size
            if progress is not None:
                progress(done, sum(totals.values()))
    if earlier := tally.counts["judged_by_other_code"]:
        warnings.warn(
            f"{out}: another version of the code judged {counted(earlier, 'candidate')} here; "
            "to test this version on them, name an empty folder",
            InputWarning,
            stacklevel=2,
        )
    for disagreement in tally.disagreements:
        disagreement["case"] = plan.case_of(*disagreement["chunk"])[0]
    has_devices = bool(case._devices) if isinstance(case, Case) else devices or modes
    result = result_of(tally, subgradient=not has_devices)
    if out is not None:
        _write(result, case.name if isinstance(case, Case) else "Random cases", Path(out))
    return result


def _write(result: CampaignResult, name: str, out: Path) -> None:
    from scuc_validation.campaign.report import write_page  # matplotlib is slow to import

    save_disagreements(result, out / "disagreements")
    with atomic_files(out) as folder:
        write_csv(result.agreement, folder / "agreement.csv")
        write_csv(pd.DataFrame([result.summary]), folder / "summary.csv")
        write_page(result, name, folder / "report.html")


def _planned(
    case: Case | str,
    counts: dict[str, int],
    seed: int,
    period: int | None,
    exhaustive: bool,
    near: Any,
    tolerance: float,
) -> tuple[Plan, dict[str, int]]:
    require_whole("seed", seed, 0)
    require_positive("tolerance", tolerance)
    for name, count in counts.items():
        require_whole(name, count, 0, MOST_CANDIDATES)
    if not exhaustive and not any(counts.values()):
        raise InputError("there is nothing to compare: samples, schedules, milp and walks are 0")
    totals = {"states" if name == "samples" else name: count for name, count in counts.items()}
    if not isinstance(case, Case):
        if not (isinstance(case, str) and case == "random"):
            raise InputError(f'case must be a Case, as read_case returns, or "random": {case!r}')
        if exhaustive or period is not None or near is not None:
            raise InputError("exhaustive, period and near need one case, not random cases")
        return Plan(None, None, int(seed), None, False, float(tolerance)), totals
    network_of(case)  # so that a faulty grid is reported here, and once
    if period is not None or exhaustive:
        period = 1 + (peak_period(case) if period is None else period_index(case, period))
    if exhaustive and period is not None:
        totals["states"] = _count_states(case, period)
    base = None if near is None else as_schedule(case, near)
    if base is None and (totals["schedules"] or totals["milp"] or totals["walks"]):
        base = _some_schedule(case)
    plan = Plan(pickle.dumps(case), base, int(seed), period, bool(exhaustive), float(tolerance))
    return plan, totals


def _count_states(case: Case, period: int) -> int:
    free = int(np.count_nonzero(case.units.status[:, period - 1] < 0))
    if free > MOST_ENUMERATED_UNITS:
        raise InputError(
            f"{case.name}: {free} units are free in period {period}; an exhaustive run takes at "
            f"most {MOST_ENUMERATED_UNITS}"
        )
    return 2**free


def _some_schedule(case: Case) -> Any:
    everything = case.units.status != 0
    repaired = scuc.repair(case, everything)
    return as_schedule(case, repaired.commitment) if repaired.feasible else everything


def _identity(case: Case | str, plan: Plan) -> dict[str, Any]:
    plain = {name: getattr(plan, name) for name in ("seed", "period", "exhaustive", "tolerance")}
    plain |= {"audit": True} if plan.audit else {}
    source = "random with devices" if plan.devices else case
    if plan.modes:
        source = f"{source}, and modes"
    return {"case": fingerprint(source), "schedule": fingerprint(plan.base), **plain}


def _results(
    plan: Plan, todo: Iterator[Chunk], store: Store | None, executor: Executor | None
) -> Generator[tuple[Chunk, Tally], None, None]:
    """Yield each chunk's tally once it is safe on disk, with few chunks in memory at a time."""
    running: dict[Future[Tally], Chunk] = {}

    def finished(chunk: Chunk, tally: Tally) -> tuple[Chunk, Tally]:
        if store is not None:
            store.save(chunk, tally)
        return chunk, tally

    def drain(down_to: int) -> Iterator[tuple[Chunk, Tally]]:
        while len(running) > down_to:
            # The timeout lets Ctrl-C through on platforms where a wait would hold it back.
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                yield finished(running.pop(future), future.result())

    try:
        for chunk in todo:
            if store is not None and (saved := store.load(chunk)) is not None:
                yield chunk, saved
            elif executor is None:
                yield finished(chunk, run_chunk(plan, chunk))
            else:
                running[executor.submit(run_chunk, plan, chunk)] = chunk
                yield from drain(_IN_FLIGHT - 1)
        yield from drain(0)
    finally:
        for future in running:
            future.cancel()
