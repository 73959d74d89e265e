"""Faults of the machine never look like an answer, and never mix two runs' files."""

import errno
import io
import json
import os
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import pytest

import scuc_pyomo as scuc
import scuc_validation.cli
from scuc_pyomo.cli import main, workers
from tests.support import TINY, exit_code


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


class Full(io.StringIO):
    write = raising(OSError(errno.ENOSPC, "No space left on device"))


@pytest.mark.parametrize("error", [KeyError("x"), EOFError(), BrokenPipeError(errno.EPIPE, "x")])
def test_an_unexpected_failure_exits_3(error, monkeypatch, capsys):
    monkeypatch.setattr(scuc.Prefilter, "check_many", raising(error))
    assert exit_code(main, "check", "guo31", "guo31_table6", "--json") == 3
    out, err = capsys.readouterr()
    assert type(error).__name__ in json.loads(out)["error"]
    assert err.startswith("error: unexpected failure") and err.count("\n") == 1


@pytest.mark.parametrize(
    ("command", "first", "second"),
    [
        (main, ["solve", TINY / "two_islands"], ["solve", TINY / "quadratic_cost"]),
        (main, ["check", "guo31", "guo31_table6"], ["check", "guo31", *["guo31_table6"] * 2]),
        (
            scuc_validation.cli.main,
            ["theorem", "random", "--samples", 4],
            ["theorem", "random", "--samples", 8],
        ),
    ],
)
@pytest.mark.sweep
def test_a_report_that_cannot_be_written_leaves_the_last_run_whole(
    command, first, second, tmp_path, monkeypatch, capsys
):
    def contents():
        return {p.name: p.is_file() and p.read_bytes() for p in tmp_path.iterdir()}

    def write_text(path, *arguments, real=Path.write_text, **options):
        return (Full.write if path.suffix == ".html" else real)(path, *arguments, **options)

    assert exit_code(command, *first, "--out", tmp_path) == 0
    before = contents()
    monkeypatch.setattr(Path, "write_text", write_text)
    assert exit_code(command, *second, "--out", tmp_path) == 2
    assert f"{tmp_path / 'report.html'}: cannot write: No space" in capsys.readouterr().err
    assert contents() == before


def test_a_full_standard_output_is_named_and_the_results_are_saved(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "stdout", Full())
    assert exit_code(main, "solve", TINY / "two_islands", "--out", tmp_path) == 2
    assert "cannot write to standard output: No space" in capsys.readouterr().err
    assert (tmp_path / "summary.json").exists()


def version_into(stdout):
    code = "from scuc_pyomo.cli import main; main(['--version'])"
    done = subprocess.run([sys.executable, "-c", code], stdout=stdout, stderr=subprocess.PIPE)
    return done.returncode, done.stderr.count(b"\n")


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and POSIX pipes")
def test_python_adds_no_complaint_as_it_exits():
    with Path("/dev/full").open("w") as full:
        assert version_into(full) == (2, 1)
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as closed:
        assert version_into(closed) == (0, 0)


@pytest.mark.parametrize(("platform", "started"), [("win32", 61), ("linux", 100)])
def test_windows_gets_at_most_61_workers(platform, started, monkeypatch, capsys):
    monkeypatch.setattr(workers, "_pool", nullcontext)
    monkeypatch.setattr(sys, "platform", platform)
    with workers.executor_for(100, None) as count:
        assert count == started
    assert ("61 workers" in capsys.readouterr().err) == (started == 61)
