import json
from dataclasses import replace

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_validation import plot_agreement, plot_speed, random_case, run_campaign


@pytest.fixture(scope="module")
def result():
    return run_campaign("random", samples=40, schedules=5)


def test_each_agreement_bar_adds_up_to_all_verdicts(result):
    (axes,) = plot_agreement(result).axes
    assert sum(bars.datavalues for bars in axes.containers) == pytest.approx(100)
    assert not any("wrong" in text.get_text() for text in axes.texts)


@pytest.mark.parametrize("rejections", [True, False])
def test_the_subgradient_bars_show_its_misses(guo31, rejections):
    result = run_campaign(guo31, samples=200)
    misses = result.summary["subgradient_misses" if rejections else "infeasible_states"]
    if not rejections:
        result = replace(result, agreement=result.agreement.query("test != 'subgradient'"))
    (axes,) = plot_agreement(result).axes
    assert sum(int(text.get_text().split()[1]) for text in axes.texts) == misses > 0
    (missed,) = (bars for bars in axes.containers if "not rejected" in bars.get_label())
    assert np.count_nonzero(missed.datavalues) == len(axes.texts)


def test_a_campaign_with_a_store_shows_no_figure_for_the_subgradient_method(guo31, tmp_path):
    store = {"store": ["S"], "bus": guo31.bus_names[0]}
    store |= dict.fromkeys(("charge_max", "discharge_max", "energy_max"), 0.001)
    case = scuc.Case.from_tables(**guo31.to_tables(), storage=store)
    with pytest.raises(scuc.InputError, match="knows only units and lines, not storage"):
        scuc.Prefilter(case, method="subgradient")
    fresh = run_campaign(case, samples=20, out=tmp_path)

    # The first release saved misses for such a case, though it took no step.
    path = next((tmp_path / "chunks").iterdir())
    chunk = json.loads(path.read_text())
    chunk["tally"]["counts"]["subgradient_misses"] = 9
    chunk["tally"]["outcomes"].append(["subgradient", "ramp", "unit_rule", "infeasible", 1])
    path.write_text(json.dumps(chunk))
    for result in fresh, run_campaign(case, samples=20, out=tmp_path):
        assert result.agrees and result.summary["infeasible_states"] > 0
        assert result.summary["subgradient_misses"] is None
        assert set(result.agreement["test"]) == {"check_states"}
        assert not plot_agreement(result).axes[0].texts
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The subgradient method is left out" in page and "steps missed" not in page


def test_a_rare_disagreement_is_labelled(result):
    table = result.agreement.assign(feasible=10**6)
    table.loc[0, "bad_proof"] = 1
    (axes,) = plot_agreement(replace(result, agreement=table)).axes
    assert [text.get_text() for text in axes.texts][-1:] == ["1 wrong"]


def test_the_speed_bars_have_the_summary_ratios(result):
    (axes,) = plot_speed(result).axes
    ours, theirs = (bars.datavalues for bars in axes.containers)
    assert axes.get_xscale() == "log" and axes.get_xlim()[0] < min(*ours, *theirs)
    ratios = [result.summary[f"{kind}_speed_ratio"] for kind in ("state", "schedule")]
    assert theirs / ours == pytest.approx(ratios)


def test_the_page_has_both_plots_and_keeps_the_name_as_text(tmp_path):
    run_campaign(replace(random_case(0), name="<b>x"), samples=8, out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 2
    assert "&lt;b&gt;x: the filter agrees" in page


def test_the_page_names_each_saved_disagreement(guo31, tmp_path, monkeypatch):
    wrong, real = replace(guo31, reserve=guo31.reserve * 9), scuc.Prefilter
    monkeypatch.setattr(scuc, "Prefilter", lambda _, **options: real(wrong, **options))
    saved = run_campaign(guo31, samples=8, out=tmp_path).disagreements[0]["file"]
    assert saved.parent == tmp_path / "disagreements"
    assert saved.name in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_plot_of_something_else_is_refused():
    with pytest.raises(scuc.InputError, match="run_campaign"):
        plot_agreement("guo31")
