"""`dose-env recommend`: what it says about a history."""

import json

import numpy as np
import pytest

from dose_env import TrialState
from dose_env.experiments.cli import main
from dose_env.policies import MonteCarloRollout
from tests.support import POSTERIORS, ROOT

DOSES, RESPONSES = (POSTERIORS["linear_n45"][key] for key in ("doses", "responses"))


@pytest.fixture
def recommend(tmp_path, capsys):
    def recommend(n, flags="", *, extra=(), text=False):
        patients = [*zip(DOSES[:n], RESPONSES[:n], strict=True), *extra]
        lines = ["dose,response", *(f"{dose},{response}" for dose, response in patients)]
        (tmp_path / "h.csv").write_text("\n".join(lines))
        assert (
            main(["recommend", str(tmp_path / "h.csv"), *flags.split(), *["--json"] * (not text)])
            == 0
        )
        printed = capsys.readouterr().out
        assert "For research only" in printed
        return printed if text else json.loads(printed)

    return recommend


def test_the_figures_are_the_states(recommend):
    advice = recommend(39, "ewoc mc-rollout --max-step 7 --seed 3")
    state = TrialState.from_history(DOSES[:39], RESPONSES[:39], protocol={"max_step": 7}, seed=3)
    ewoc, rollout = advice["policies"]
    assert ewoc["dose"] == advice["admissible"]["high"] == pytest.approx(49.0928, abs=1e-4)
    assert ewoc["excess_risk_probability"] == pytest.approx(0.05, abs=1e-6)
    assert rollout["dose"] == MonteCarloRollout()(state)
    assert rollout["dlt_probability"] == state.belief.dlt_probability(rollout["dose"])
    assert advice["mtd"]["median"] == state.belief.mtd_quantile(0.5)


@pytest.mark.parametrize(
    ("n", "extra", "flags", "binding", "infeasible"),
    [
        (0, [], "", ["start_dose"], False),
        (21, [], "", ["max_step"], False),
        (39, [], "", ["alpha"], False),
        (39, [], "--no-overdose-control", [], False),
        (39, [(60, 3.4)], "", ["alpha", "only_escalation"], True),
        (39, [(60, 3.4)], "--no-only-escalation", ["alpha"], False),
        (0, [(79, 0.1)], "", ["max_dose"], False),
        (21, [], "--dose-levels 6,27,29,40", ["max_step", "dose_levels"], False),
        (39, [], "--dose-levels 6,48,51 --rounding up", ["alpha", "dose_levels"], True),
    ],
)
def test_which_restriction_binds_ewoc(recommend, n, extra, flags, binding, infeasible):
    (ewoc,) = recommend(n, flags, extra=extra)["policies"]
    assert (ewoc["binding"], ewoc["infeasible"]) == (binding, infeasible)
    assert ("past the α bound" in recommend(n, flags, extra=extra, text=True)) == infeasible


def lowest(state):
    return 0.0


def test_a_request_that_is_moved_is_reported(recommend):
    printed = recommend(21, f"{__name__}:lowest --max-step none", text=True)
    assert "asked for 0, which is not admissible" in printed
    assert "from 27, set by Only Escalation" in printed


@pytest.mark.parametrize(
    ("n", "extra", "reason", "words"),
    [(45, [], "completed", "all its patients"), (3, [(9, 3)] * 5, "dlt_limit", "limit of 4")],
)
def test_a_trial_that_has_ended_gets_no_dose(recommend, n, extra, reason, words):
    advice = recommend(n, extra=extra)
    assert (advice["done"], advice["stop_reason"], "policies" in advice) == (True, reason, False)
    assert words in recommend(n, extra=extra, text=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nothing.csv", "nothing.csv: cannot be read"),
        ("examples/history.csv ewok", "Did you mean 'ewoc'"),
        ("examples/history.csv --max-dose 40", "row 32: the dose 41 is outside the range 5 to 40"),
        ("examples/history.csv --scenario linear", "takes no --scenario"),
        ("examples/history.csv builtins:len", "policy 'builtins:len' raised TypeError"),
    ],
)
def test_a_mistake_gets_one_line(arguments, message, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert main(["recommend", *arguments.split()]) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert message in printed.err


LEVELS = "--dose-levels 10,20,40 --start-dose 10"


@pytest.mark.parametrize(
    ("flags", "end", "dose", "words"),
    [
        ("--max-step level", "high", 40, "the cap of one level on a rise"),
        ("--max-step level --max-ratio 2.5", "high", 40, "the cap of one level on a rise"),
        ("--max-step none --max-ratio 2.5", "high", 40, "2.5 times the last dose and the dose"),
        (
            "--max-step level --no-only-escalation --max-fall level",
            "low",
            10,
            "one level on a fall",
        ),
        ("--max-step level --no-only-escalation --max-fall 5", "low", 20, "cap of 5 on a fall and"),
    ],
)
def test_each_cap_is_named(command, flags, end, dose, words):
    rows = "dose,response / 10,0.2 / 20,0.6"
    flags += " --dose-levels 8,10,20,40,70 --start-dose 10"
    assert command(rows, flags)["admissible"][end] == dose
    assert words in command.text(rows, flags)


def test_an_ordinary_protocol_is_taken(command):
    assert "--min-dose" in command.refusal("placebo.csv")
    assert command.summary("placebo.csv", "--min-dose 0") == (4, 0, 10)
    assert command.summary("calm.csv", f"--min-dose 10 --max-dose 40 {LEVELS}") == (3, 0, 10)
    levels = ",".join(map(str, np.arange(1, 8) * 0.1))
    flags = f"--min-dose 0 --max-dose 1 --dose-levels {levels} --start-dose 0.3 --max-step level"
    report = command("dose,response / 0.3,0.5 / 0.3,0.4", flags)
    assert (report["policies"][0]["dose"], report["warnings"]) == (0.4, [])


def test_a_cap_that_cannot_reach_the_next_level_gets_a_warning(command):
    (warning,) = command("calm.csv", LEVELS)["warnings"]
    assert warning["kind"] == "protocol"
    assert "--max-step level" in warning["message"]
    freed = command("calm.csv", f"{LEVELS} --max-step level")
    assert (freed["policies"][0]["dose"], freed["warnings"]) == (20, [])


def test_a_response_that_the_log_scale_cannot_take_gets_its_row(command):
    message = command.refusal("calm.csv", "--baseline 0.1 --response-scale log")
    assert "row 3: the log scale takes only responses above zero" in message


def test_a_long_label_keeps_within_the_screen(command):
    label = '{"name": "crm", "link": "power", "prior_sd": 1.25, "restricted": false}'
    (crm,) = command("calm.csv", f"'{label}'")["policies"]
    assert crm["policy"] == "crm link=power prior_sd=1.25 restricted=false"


def test_the_manual_shows_what_is_printed(command):
    printed = command.text(str(ROOT / "examples/history.csv"), "ewoc mc-rollout")
    assert printed in (ROOT / "docs/recommend.md").read_text("utf-8")
