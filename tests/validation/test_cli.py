import json
import signal
import subprocess
import sys
import time
from dataclasses import replace

import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_validation import run_campaign
from scuc_validation.campaign.result import result_of
from scuc_validation.campaign.tally import Tally
from scuc_validation.cli import main
from tests.support import exit_code

pytestmark = pytest.mark.sweep


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        return exit_code(main, *line.split()), *capsys.readouterr()

    return run


def test_theorem_prints_and_writes_the_agreement(command, tmp_path):
    code, out, _ = command("theorem guo31 --samples 40 --schedules 5 --near guo31_table6 --out o")
    assert code == 0
    assert all(text in out for text in ("boundary", "States: 40", "E3^0", "Disagreements: 0"))
    assert pd.read_csv(tmp_path / "o" / "summary.csv").loc[0, "schedules"] == 5


def test_only_random_cases_take_the_flag_for_devices(command):
    plain, wide = (command(f"theorem random --samples 20{flag}") for flag in ("", " --devices"))
    assert plain[0] == wide[0] == 0
    assert plain[1].split("States:")[0] != wide[1].split("States:")[0]
    assert command("theorem guo31 --devices")[0] == 2


def test_a_disagreement_exits_1_and_is_saved_even_without_out(command):
    real = scuc.Prefilter
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            scuc, "Prefilter", lambda c, **k: real(replace(c, reserve=c.reserve * 9), **k)
        )
        code, out, _ = command("theorem guo31 --samples 20 --json")
        saved = json.loads(out)["disagreements"][0]["file"]
        assert code == command(f"replay {saved}")[0] == 1
    assert command(f"replay {saved}")[0] == 0


def test_bench_reports_ratios_memory_and_the_machine(command, tmp_path):
    code, out, _ = command("bench guo31 --samples 30 --time-limit 0.3 --out o --json")
    report = json.loads(out)
    (row,) = report["results"]
    assert (code, report["agrees"], row["threads_identical"]) == (0, True, True)
    assert row["speed_ratio"] == pytest.approx(row["highs_us"] / row["filter_us"])
    assert {"filter_peak_mb", "highs_peak_mb"} <= set(row)
    assert report["machine"]["highspy"]
    assert list(pd.read_csv(tmp_path / "o" / "states.csv")) == list(row)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("theorem nowhere", "nowhere"),
        ("theorem guo31 --samples -5", "samples"),
        ("theorem guo31 --workers 0", "workers"),
        ("theorem guo31 --workers 2 --scheduler unused", "either"),
        ("theorem random --n-minus-1", "random cases"),
        ("replay nothing.json", "nothing.json"),
        ("bench guo31 --gap -1", "gap"),
        ("bench guo31 --time-limit nan", "time_limit"),
        ("bench guo31 --suite other", "other"),
        ("bench guo31 --suite build", "--no-egret"),
        ("bench guo31 guo31 --schedule guo31_table6", "each of 2 cases"),
    ],
)
def test_bad_input_exits_2(command, line, message):
    code, out, err = command(line)
    assert (code, out) == (2, "")
    assert message in err


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_the_workers_and_keeps_the_chunks(tmp_path):
    arguments = ["theorem", "random", "--samples", "100000000", "--workers", "2", "--out", tmp_path]
    with subprocess.Popen(
        [sys.executable, "-m", "scuc_validation", *arguments],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        try:
            while process.poll() is None and not (tmp_path / "chunks/states-0000000.json").exists():
                time.sleep(0.05)
            process.send_signal(signal.SIGINT)
            # The pipe closes only when the workers, which share it, have gone too.
            said = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert "resumes" in said
    assert "Traceback" not in said
    kept = json.loads((tmp_path / "chunks/states-0000000.json").read_text())["tally"]
    assert result_of(Tally.from_json(kept)).agreement.equals(
        run_campaign("random", samples=400).agreement
    )
