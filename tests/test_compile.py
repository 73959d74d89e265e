"""Compiled code survives a damaged cache, a numba without its private parts, and no compiler."""

import os
import pickle
import subprocess
import sys

import pytest

import scuc_pyomo as scuc
from scuc_pyomo.compiling import decorators
from scuc_pyomo.compiling.cache import CheckedFiles
from tests.support import TINY

KERNEL = """
from collections import namedtuple
import numpy as np
from scuc_pyomo.compiling import by_reference, compiled, entry_point

Pair = namedtuple("Pair", "left right")

@compiled
def dot(pair):
    return pair.left[0] * pair.right[0] + pair.left[1] * pair.right[1]

@entry_point
def twice(pair):
    return 2 * dot(by_reference(pair))

print(twice(Pair(np.array([1.0, 2.0]), np.array([3.0, 4.0]))))
"""


def python(code, folder, **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | variables
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout, done.stderr


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    return tmp_path


def test_the_installed_numba_has_every_hook():
    assert decorators._hooks is not None


def test_indices_are_checked_on_request(folder):
    code = """
import kernel, numpy as np, pytest
pytest.raises(IndexError, kernel.twice, kernel.Pair(np.ones(1), np.ones(2)))
"""
    assert python(code, folder, NUMBA_BOUNDSCHECK="1")[0] == "22.0\n"


@pytest.mark.sweep
def test_a_damaged_cache_is_compiled_again_and_then_serves(folder):
    python("import kernel", folder)
    (file,) = (path for path in (folder / "cache").rglob("*") if path.is_file())
    content = file.read_bytes()
    middle = len(content) // 2
    file.write_bytes(content[:middle] + b"\xcc" * 64 + content[middle + 64 :])
    out, err = python("import kernel", folder)
    assert out == "22.0\n" and "is damaged" in err and "compiling" in err
    assert python("import kernel", folder) == ("22.0\n", "")


def test_no_cut_or_changed_byte_goes_unnoticed(tmp_path):
    files = CheckedFiles(tmp_path, "f", pickle.dumps)
    files.save("key", "code")
    (file,) = tmp_path.iterdir()
    assert (files.load("key"), files.load("other")) == ("code", None)
    whole = file.read_bytes()
    for k, byte in enumerate(whole):
        for damaged in whole[:k], whole[:k] + bytes([byte ^ 1]) + whole[k + 1 :]:
            file.write_bytes(damaged)
            assert files.load("key") is None


def test_a_cache_that_cannot_be_saved_is_only_a_warning(tmp_path, caplog):
    CheckedFiles(tmp_path / "gone", "f", str.encode).save("key", "code")
    assert "cannot cache" in caplog.text


@pytest.mark.parametrize(
    "removal",
    ["del numba.extending.infer_getattr", "del numba.core.cpu.CPUTargetOptions.__base__._nrt"],
)
@pytest.mark.sweep
def test_plain_njit_stands_in_for_a_missing_hook(folder, removal):
    out, err = python(f"import numba.extending; {removal}; import kernel", folder)
    assert out == "22.0\n" and "lacks a part" in err


@pytest.mark.sweep
def test_both_kernels_run_without_the_compiler(tmp_path):
    code = f"""
import warnings, scuc_pyomo as scuc, scuc_validation
warnings.simplefilter("error", RuntimeWarning)
print(scuc_validation.run_campaign("random", samples=24, schedules=5).agrees)
case = scuc.read_case({str(TINY / "two_hot_starts")!r})
print(scuc.solve(case, method="lagrangian").cost)
"""
    out, err = python(code, tmp_path, NUMBA_DISABLE_JIT="1")
    agrees, cost = out.split()
    best = scuc.solve(scuc.read_case(TINY / "two_hot_starts")).cost
    assert (agrees, float(cost)) == ("True", pytest.approx(best))
    assert "compiling" not in err
