"""Play: that the MTD cannot be known, and that a game is the env's own trial."""

import numpy as np
import pytest

from dose_env.engine import IDS, Task, Trials, ewoc_doses, task_of
from dose_env.experiments.lab._game import Game, Secret
from dose_env.trial import STOP


def mtd_of(secret):
    return Trials.start(secret.task, np.array([secret.seed])).truths.mtd.item()


@pytest.mark.parametrize(
    ("task", "scenario", "kept"),
    [
        ("WideStep", "prior", "prior"),
        ("WideStep", "linear", "linear"),
        ("WideStep", {"name": "sqrt", "mtd": 30, "noise": "heavy"}, "sqrt"),
        ("WideStep", {"name": "random", "mtd_range": [0.5, 0.5]}, "random"),
        ("WideStep", ["linear", "sigmoid"], "mixed"),
        ("WideStep", {"doses": [5, 80], "means": [0, 6]}, "prior"),
        ("Neutropenia", {"name": "neutropenia", "potency": 1}, "neutropenia"),
        ("Binary", {"risks": [0.05, 0.1, 0.25, 0.4, 0.5, 0.6]}, "prior"),
    ],
)
def test_no_setting_fixes_the_mtd(task, scenario, kept):
    arguments = task_of(f"DoseFinding-{task}-v0", scenario=scenario)
    secrets = [Secret.draw(arguments) for _ in range(30)]
    assert len({secret.seed for secret in secrets}) == 30
    assert len(set(map(mtd_of, secrets))) >= 3
    # The words shown during the trial are the same whatever was drawn.
    assert len({secret.origin for secret in secrets}) == 1
    assert {secret.task.scenario.name for secret in secrets} == {kept}


@pytest.mark.parametrize("env_id", IDS)
def test_taking_every_suggestion_is_ewocs_trial(env_id):
    secret = Secret(Task(**task_of(env_id, protocol={"patients": 9})), 5, "")
    game = Game(secret)
    while not game.state.done:
        assert game.truth is None
        game.step(game.dose_of(game.text_of(game.suggestion())))
        assert game.moved_to is None
    expected = Trials.start(secret.task, np.array([5])).run(ewoc_doses).results()
    for name in "loss", "final_dose", "patients":
        np.testing.assert_array_equal(game.result[name], expected[name][0])
    assert len(game.states) == 1 + game.state.protocol.cohorts
    assert game.truth is not None


def test_stopping_and_choosing_treat_nobody():
    game = Game(Secret(Task(**task_of("DoseFinding-Binary-v0")), 0, ""))
    with pytest.raises(ValueError, match="needs a number, such as 1"):
        game.dose_of("none")  # before the first cohort
    game.step(game.dose_of("1"))
    assert game.dose_of(" None") == STOP
    game.step(STOP)
    assert (game.state.choosing, game.truth) == (True, None)
    game.step(game.dose_of("4.5"))
    assert (game.moved_to, game.result["final_dose"], game.result["patients"]) == (4, 4, 3)
    assert game.path.doses.tolist() == [[1]]


@pytest.mark.parametrize("text", ["", "inf", "-inf", "nan", "1,5", "none"])
def test_only_a_number_is_a_dose(text):
    game = Game(Secret(Task(), 0, ""))
    game.step(6)
    with pytest.raises(ValueError, match="needs a number"):
        game.dose_of(text)
