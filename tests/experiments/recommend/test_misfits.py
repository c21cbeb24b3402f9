"""Histories that contradict their model, and how seldom those that don't get a warning."""

import numpy as np
import pytest
from scipy import stats

from dose_env import TrialState
from dose_env.experiments.recommend._checks import Checks
from dose_env.experiments.recommend._misfits import find_misfits
from dose_env.experiments.recommend._sample import Sample
from tests.experiments.recommend.rates import DESIGNS, warning_rate
from tests.support import ROOT

DOSES = np.repeat(np.arange(6.0, 46, 4), 3)


def kinds(doses, responses, **design):
    state = TrialState.from_history(doses, responses, **design)
    return [caution.kind for caution in find_misfits(state).cautions]


@pytest.mark.parametrize(
    ("source", "flags", "kind"),
    [
        ("cliff.csv", "", "noise"),
        ("noisy.csv", "--no-only-escalation", "noise"),
        ("baseline.csv", "--threshold 480", "baseline"),
        ("baseline.csv", "--threshold 480 --model 3pnd", "baseline"),
        ("falling.csv", "--threshold 0.5 --dlt-limit none", "direction"),
        ("falling.csv", "--dlt-limit none --model 2pld", "direction"),
    ],
)
def test_a_misfit_is_named_with_flags_that_mend_it(command, source, flags, kind):
    report = command(source, flags)
    warning, other = report["warnings"][0], report["alternative"]
    assert (warning["kind"], report["fits"]) == (kind, False)
    assert f"fits with {other['flags']}" in warning["message"]
    assert ("--baseline" in other["flags"]) == (kind != "noise")

    kept = flags.split("--model")[0] if "--model" in other["flags"] else flags
    mended = command(source, f"{kept} {other['flags']}")
    assert (mended["warnings"], mended["alternative"]) == ([], None)
    assert (mended["mtd"], mended["policies"]) == (other["mtd"], other["policies"])


def test_the_model_that_fits_sees_the_risk_of_the_dose_advised(command):
    report = command("cliff.csv")
    (advised,), (second_look,) = report["policies"], report["alternative"]["advised_doses"]
    assert 0 < advised["dlt_probability"] < 1e-6
    assert (second_look["dose"], second_look["dlt_probability"] > 0.2) == (16.5, True)
    assert report["alternative"]["policies"][0]["dose"] == 13
    assert "Dose 13 had 2 DLTs in 3 patients" in report["warnings"][1]["message"]


def test_every_run_states_the_noise_and_the_baseline(command):
    assumed = command("noisy.csv")["assumptions"]
    assert (assumed["sigma"], assumed["baseline"]) == (0.1, 0)
    assert assumed["pooled_sd"] == pytest.approx(1.36, abs=0.005)
    example = str(ROOT / "examples/history.csv")
    assert command.kinds(example) == []
    assert "baseline response of 0 at dose 5" in command.text(example)
    assert "σ = 0.1" in command.text("dose,response / ")
    assert "σ to be learned" in command.text(example, "--model 2pld")
    assert command(example, "--model mbart")["assumptions"]["baseline_prior_90"][0] < 0


def test_the_users_baseline_is_used(command):
    assert command("baseline.csv", "--threshold 480 --baseline 400")["mtd"]["median"] > 40
    flags = "--threshold 0.5 --dlt-limit none --baseline 5"
    assert command.summary("falling.csv", flags) == (9, 1, 30)
    assert "a response of 0.5 or less" in command.text("falling.csv", flags)


def test_a_fall_that_no_baseline_can_mend_gets_no_second_opinion(command):
    report = command("falling.csv", "--threshold 6")
    assert (report["warnings"][0]["kind"], report["alternative"]) == ("direction", None)


TRUTHS = {
    "noise": lambda z: 0.05 * (DOSES - 5) + 0.4 * z,
    "baseline": lambda z: 0.8 + 0.04 * (DOSES - 5) + 0.1 * z,
    "direction": lambda z: 2 - 0.04 * (DOSES - 5) + 0.1 * z,
    "shape": lambda z: 2.5 / (1 + np.exp((30 - DOSES) / 2)) + 0.1 * z,
}


@pytest.mark.parametrize("kind", TRUTHS)
@pytest.mark.parametrize("patients", [slice(None), slice(None, None, 3)], ids=["threes", "ones"])
def test_each_kind_of_misfit_gets_its_own_name(kind, patients):
    rng = np.random.default_rng(0)
    responses = [TRUTHS[kind](rng.normal(size=len(DOSES))) for _ in range(40)]
    found = [kinds(DOSES[patients], each[patients]) for each in responses]
    assert np.mean([kind in each for each in found]) >= 0.75


@pytest.mark.parametrize("kind", ["baseline", "direction", "shape"])
def test_a_model_that_learns_its_noise_cannot_hide_a_misfit_in_it(kind):
    responses = TRUTHS[kind](np.random.default_rng(0).normal(size=len(DOSES)))
    assert kinds(DOSES, responses, model="2pld") == [kind]


def test_noise_that_grows_with_the_dose_is_caught():
    doses, rng = np.repeat(np.arange(6.0, 46, 2), 3), np.random.default_rng(0)
    draws = 0.04 * (doses - 5) + np.where(doses > 32, 0.5, 0.05) * rng.normal(size=(20, len(doses)))
    assert np.mean(["noise" in kinds(doses, each, model="2pld") for each in draws]) >= 0.75


@pytest.mark.parametrize("model", ["1pld", "2pld"])
def test_rounded_responses_that_tie_are_no_misfit(model):
    assert kinds([10] * 3 + [20] * 3, [0.2] * 3 + [0.7] * 3, model=model) == []


def test_the_check_of_a_known_noise_is_the_chi_square_test():
    state = TrialState.from_history([10, 10, 10, 20, 20], [0.1, 0.3, 0.2, 0.5, 0.8])
    expected = stats.chi2.sf((0.02 + 0.045) / 0.1**2, 3)
    assert Checks(state, Sample.of(state)).scatter() == pytest.approx(expected)


@pytest.mark.parametrize(("model", "design"), [("1pld", 0), ("1pld", 2), ("2pld", 1), ("3pnd", 0)])
def test_warnings_are_rare_on_the_models_own_histories(model, design):
    rate, _, _ = warning_rate(model, *DESIGNS[design], 300)
    assert rate <= 1 / 20


@pytest.mark.parametrize("design", [0, 1])
def test_three_times_the_noise_is_caught_from_twelve_patients(design):
    protocol, policy = DESIGNS[design]
    rate, count, _ = warning_rate(
        "1pld", protocol | {"patients": 12}, policy, 100, noise=3, fewest=12
    )
    assert (rate >= 9 / 10, count > 90) == (True, True)


def test_counts_that_fall_by_a_factor_are_offered_the_log_scale(command):
    counts = 5 * np.exp(-0.06 * (DOSES - 5) + 0.4 * np.random.default_rng(0).normal(size=30))
    rows = " / ".join(["dose,response", *map("{:g},{:.3g}".format, DOSES, counts)])
    other = command(rows, "--threshold 0.5")["alternative"]
    assert other["assumptions"]["response_scale"] == "log"
    assert other["assumptions"]["baseline"] == pytest.approx(5, rel=0.25)
    assert other["dlts"] == (counts <= 0.5).sum()
