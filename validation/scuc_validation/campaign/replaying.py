"""Save disagreements with their case, and judge them again."""

import os
from pathlib import Path
from typing import Any

import numpy as np

import scuc_pyomo as scuc
from scuc_pyomo.case import Case
from scuc_pyomo.case.commitments import as_outputs, as_schedules, as_states, period_index
from scuc_pyomo.errors import InputError
from scuc_validation.campaign.audit_judge import audit_judge_for
from scuc_validation.campaign.distinct import fingerprint
from scuc_validation.campaign.result import CampaignResult, result_of
from scuc_validation.campaign.schedule_judge import ScheduleJudge
from scuc_validation.campaign.state_judge import StateJudge
from scuc_validation.campaign.tally import Tally
from scuc_validation.campaign.walk_judge import WalkJudge
from scuc_validation.json_files import read_json, write_json
from scuc_validation.state_samplers import States


def save_disagreements(result: CampaignResult, folder: Path) -> None:
    """Write each as JSON beside its case's tables, and note its `file`, named by its content."""
    for disagreement in result.disagreements:
        tables = folder / f"case-{fingerprint(disagreement['case'])}"
        if not tables.exists():
            scuc.write_case(disagreement["case"], tables)
        record = disagreement | {"case": tables.name}
        disagreement["file"] = folder / f"{record['test']}-{fingerprint(record)[:8]}.json"
        write_json(record, disagreement["file"])


def replay(path: str | os.PathLike[str]) -> CampaignResult:
    """Judge a saved disagreement again, with the code as it is now."""
    path = Path(path)
    record = read_json(path)
    kinds = {"case": str, "test": str, "sampler": str, "tolerance": float, "candidate": dict}
    for key, kind in kinds.items():
        if not isinstance(record.get(key), kind):
            raise InputError(f"{path}: not a saved disagreement: {key!r} is missing or malformed")
    case = scuc.read_case(path.parent / record["case"])
    try:
        judge = _judge_state if "period" in record["candidate"] else _judge_schedule
        result = result_of(judge(case, record, record["candidate"]))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for disagreement in result.disagreements:
        disagreement.update(case=case, file=path)
    return result


def _judge_state(case: Case, record: dict[str, Any], candidate: dict[str, Any]) -> Tally:
    readers = {"previous": as_outputs, "first": as_states, "last": as_states}
    context: dict[str, Any] = {
        name: read(case, candidate[name], name)  # type: ignore[operator]
        for name, read in readers.items()
        if name in candidate
    }
    judge = (audit_judge_for if record["test"] == "audit" else StateJudge)(
        case, record["tolerance"]
    )
    judge.turn_to(period_index(case, candidate["period"]))
    judge.judge(record["sampler"], States(as_states(case, candidate.get("on")), **context))
    return judge.tally


def _judge_schedule(case: Case, record: dict[str, Any], candidate: dict[str, Any]) -> Tally:
    # A faulty cut shows only beside the feasible schedules that it removes.
    given = candidate.get("on"), candidate.get("feasible_neighbours", [])
    on, neighbours = (as_schedules(case, schedules) for schedules in given)
    if record["test"] == "walk":
        walker = WalkJudge(case, record["tolerance"])
        walker.judge(on)
        return walker.tally
    samplers = [record["sampler"]] * len(on) + ["neighbours"] * len(neighbours)
    judge = ScheduleJudge(case, record["tolerance"])
    run = judge.judge_model if record["test"] == "milp" else judge.judge
    run(samplers, np.concatenate([on, neighbours]))
    return judge.tally
