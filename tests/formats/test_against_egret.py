"""A random file gives Egret's objective or a refusal, but for the few rules that are listed."""

import json
import os
import warnings
from collections import Counter
from math import inf

import pytest

import scuc_pyomo as scuc
from tests.formats.egret_files import egret_answer, random_file, random_file_with_devices

FILES = int(os.environ.get("SCUC_EGRET_FILES", "30"))
ON_PURPOSE = ("the misspelt discharge_efficienty", "only if it has an area")
"""The file's fields are applied, where Egret overlooks them."""
OUTAGE_PRICE = "by default Egret charges"


def outcome(path):
    theirs = egret_answer(path)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", scuc.InputWarning)
        try:
            case = scuc.read_case(path, ignore=["must_run"])
        except scuc.InputError as error:
            named = ("'contingency_price'", "'fuel_supply'", "fixed_commitment: it breaks")
            assert theirs is None or any(name in str(error) for name in named), error
            return "refused"
    if theirs is None:
        return "Egret has no answer"
    solution = scuc.solve(case, gap=1e-8)
    ours = inf if solution.cost is None else solution.cost
    if ours == pytest.approx(theirs, rel=1e-6, abs=1e-3):
        return "same"
    reasons = (*ON_PURPOSE, OUTAGE_PRICE)
    told = " ".join(str(warning.message) for warning in caught)
    assert any(reason in told for reason in reasons), f"{path}: {ours}, but Egret has {theirs}"
    return "warned"


@pytest.mark.parametrize("make", [random_file, random_file_with_devices])
@pytest.mark.sweep
def test_random_files(tmp_path, make):
    pytest.importorskip("egret")
    outcomes = Counter()
    for seed in range(FILES):
        path = tmp_path / f"{seed}.json"
        path.write_text(json.dumps(make(seed)))
        outcomes[outcome(path)] += 1
    print(outcomes)
    assert outcomes["same"] > 0.6 * FILES
