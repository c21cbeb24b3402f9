"""`dose-env recommend`: what it says about a history."""

import json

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
