"""Run a suite over some cases, saving the results after each."""

from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import pandas as pd

from scuc_pyomo.errors import InputError
from scuc_pyomo.files import atomic_files, write_csv
from scuc_validation.bench.egret import require_egret
from scuc_validation.bench.job import Job
from scuc_validation.bench.machine import describe_machine
from scuc_validation.bench.process import MeasurementFailed
from scuc_validation.json_files import write_json

_MODULES = {
    "states": "state_suite",
    "schedules": "schedule_suite",
    "costs": "cost_suite",
    "restarts": "restart_suite",
    "futures": "future_suite",
    "scenarios": "scenario_suite",
    "real-time": "real_time_suite",
    "build": "build_suite",
    "solve": "solve_suite",
    "repair": "repair_suite",
    "size": "size_suite",
}


def run_suite(
    suite: str, jobs: Sequence[Job], out: Path | None, progress: Callable[[int, int | None], None]
) -> dict[str, Any]:
    run = import_module(f"{__package__}.{_MODULES[suite]}").run
    for job in jobs:
        if job.egret and suite in ("build", "solve"):
            require_egret(job, suite)
    report: dict[str, Any] = {"suite": suite, "machine": describe_machine(), "results": []}
    if out is not None:
        write_json(report["machine"], out / "machine.json")  # a bad folder shows before the work
    rows: list[dict[str, Any]] = []
    progress(0, len(jobs))
    for job in jobs:
        try:
            rows.append({"case": job.case.name, "source": job.source, **run(job)})
        except MeasurementFailed as error:
            raise InputError(f"{job.source}: could not be measured: {error}") from None
        report |= {"results": rows, **_overall(rows)}
        if out is not None:
            with atomic_files(out) as folder:
                write_json(report, folder / f"{suite}.json")
                write_csv(pd.DataFrame(rows), folder / f"{suite}.csv")
        progress(len(rows), len(jobs))
    return report


def _overall(rows: list[dict[str, Any]]) -> dict[str, Any]:
    checked = [row["agrees"] for row in rows if row["agrees"] is not None]
    ratios = {key: [row[key] for row in rows] for key in rows[0] if key.endswith("_ratio")}
    return {
        "geometric_means": {key: geometric_mean(all_) for key, all_ in ratios.items() if all(all_)},
        "capped_runs": sum(row[key] for row in rows for key in row if key.endswith("_capped")),
        "agrees": all(checked) if checked else None,
    }
