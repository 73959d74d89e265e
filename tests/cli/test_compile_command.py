"""After `scuc compile`, nothing is left to compile."""

import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import scuc_pyomo as scuc
from scuc_pyomo.cli import kernels
from tests.support import ROOT

# A process of its own, since other tests have loaded kernels into this one.
LATER_WORK = """
import contextlib, warnings
import numpy as np
import scuc_pyomo as scuc
from scuc_pyomo.cli import kernels, main
from scuc_validation import random_case

def signatures():
    return {each.__name__: len(each.signatures) for each in kernels.entry_points()}

with contextlib.suppress(SystemExit):
    main(["compile", "--json"])
before = signatures()
assert all(before.values()), before

warnings.simplefilter("ignore")
cases = [random_case(seed, buses=1 + 2 * seed, penalties=seed == 2) for seed in range(3)]
cases += [random_case(0, links=True), random_case(0, units=1, periods=1)]
cases += [random_case(seed, devices=True) for seed in range(2)]
for case in *cases, scuc.read_case("guo31").slice(1, 2):
    on = np.random.default_rng(0).random((3, *case.units.status.shape)) < 0.8
    paper = [] if case._devices else [scuc.Prefilter(case, method="subgradient")]
    for pre in scuc.Prefilter(case, threads=2), *paper:
        [(verdict.reasons, verdict.cuts) for verdict in pre.check_many(np.asfortranarray(on))]
        pre.screen(on)
        pre.check_states(on[:, :, 0], 1, previous=case.units.p_max[:, 0])[0].certificate
    refused = {"devices": case.storage.names, "subgradient": case._devices}
    for name, call in kernels.CALLS.items():
        if not refused.get(name):
            call(case, on[0])
    scuc.repair(case, on[0])
assert signatures() == before
"""


def python(*arguments, **variables):
    command = [sys.executable, "-c", *arguments]
    return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)


@pytest.mark.sweep
def test_no_call_compiles_afterwards():
    done = python(LATER_WORK)
    assert done.returncode == 0, done.stderr
    result, sources = json.loads(done.stdout), (ROOT / "scuc_pyomo").rglob("*.py")
    assert result["kernels"] == sum(p.read_text("utf-8").count("\n@entry_point") for p in sources)
    assert len(result["cache"]) == 4
    assert all(any(Path(folder).glob("*.nbc")) for folder in result["cache"])


def test_without_a_compiler_it_says_so():
    done = python("import scuc_pyomo.cli as cli; cli.main()", "compile", NUMBA_DISABLE_JIT="1")
    assert done.returncode == 2 and "NUMBA_DISABLE_JIT is set" in done.stderr


def test_code_that_was_not_saved_is_an_error(tmp_path):
    for folder in None, tmp_path:
        kernel = SimpleNamespace(stats=SimpleNamespace(cache_path=folder), py_func=python)
        with pytest.raises(scuc.InputError, match=r"cannot be saved .*set NUMBA_CACHE_DIR"):
            kernels._cache_folder(kernel)
