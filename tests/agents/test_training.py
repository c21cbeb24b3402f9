import json
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

from dose_env import agents
from dose_env.agents import _train
from dose_env.agents._agent import Agent, Card, save
from dose_env.agents._plan import Plan
from dose_env.agents._sb3_learner import SB3Learner as Learner
from dose_env.engine._task import Task
from dose_env.experiments import evaluate
from dose_env.experiments.cli import main
from dose_env.policies import EWOC

WIDE = {"protocol": {"max_step": 7.0}}

# The replay buffer is small enough to wrap around before the first checkpoint.
OFF_POLICY = {"n_envs": 16, "batch_size": 32, "learning_starts": 100, "buffer_size": 160}
TINY = {
    "ppo": {"n_envs": 16, "n_steps": 8, "batch_size": 64},
    "sac": OFF_POLICY,
    "dqn": OFF_POLICY | {"target_update_interval": 112, "exploration_fraction": 1},
}
FEW = {"n_envs": 8, "batch_size": 4, "layers": [8, 8]}
WHOLE_TRIALS = {
    "recurrent-ppo": FEW | {"memory": 4},
    "lagrangian-ppo": FEW | {"cost_limit": 0.1},
    "universal-ppo": FEW | {"tasks": 2, "evaluation_tasks": 2, "n_envs": 4},
}
BRIEF = {
    "ppo": {"steps": 120_000, "n_envs": 256, "batch_size": 480},
    "sac": {"steps": 30_000, "learning_starts": 2000},
    "dqn": {"steps": 80_000, "learning_starts": 2000, "target_update_interval": 2560},
}


def tiny_plan(algorithm, **changes):
    shared = {"steps": 768, "evaluations": 3, "evaluation_trials": 20}
    return Plan.of(
        algorithm, Task(**WIDE), changes=(TINY | WHOLE_TRIALS)[algorithm] | shared | changes
    )


def tiny_command(folder, *more):
    settings = "n_envs=16 n_steps=8 batch_size=64 evaluations=2 evaluation_trials=20"
    return ["train", "--steps", "256", "--out", str(folder), *more, "--set", *settings.split()]


def agent_of(learner):
    card = Card(**dict(learner.plan), version=2, feature_names=learner.feature_names, curve=())
    return Agent(card, learner.weights())


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("dose_env.agents._curve.plot_curve", lambda *arguments: None)


@pytest.mark.parametrize("algorithm", BRIEF)
def test_brief_training_beats_the_untrained_agent_and_ewoc(algorithm):
    learner = Learner(Plan.of(algorithm, Task(**WIDE), changes=BRIEF[algorithm]))
    untrained = agent_of(learner)
    learner.learn(learner.settings.stops[-1])
    policies = {"trained": agent_of(learner), "untrained": untrained, "ewoc": EWOC()}
    summary = evaluate(policies, trials=4000, **WIDE).summary()
    assert summary.loss_mean["trained"] < summary.loss_mean["untrained"] / 3
    assert summary.loss_diff_high["trained"] < 0


@pytest.mark.parametrize("algorithm", TINY)
@pytest.mark.parametrize("activation", ["tanh", "relu", "silu"])
def test_numpy_agrees_with_torch(algorithm, activation, tmp_path):
    learner = Learner(tiny_plan(algorithm, activation=activation, learning_rate=0.01))
    learner.learn(256)
    save(agent_of(learner), tmp_path)
    observations = np.random.default_rng(0).normal(0, 2, (500, 13)).astype(np.float32)
    expected = learner.model.predict(observations, deterministic=True)[0]
    assert len(np.unique(expected)) > 1
    assert agents.load(tmp_path).act(observations) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("algorithm", [*TINY, *WHOLE_TRIALS])
def test_a_resumed_run_is_the_run_that_never_stopped(algorithm, tmp_path, no_plots):
    plan, states = tiny_plan(algorithm), []

    def run(folder, stop_at=None, **options):
        def report(evaluation):
            with np.load(folder / "checkpoint.npz") as arrays:
                states.append({name: arrays[name] for name in arrays if name != "card"})
            if stop_at is not None and evaluation.steps >= stop_at:
                raise KeyboardInterrupt

        agent = _train.train_agent(plan, folder, report=report, **options)
        return [(point.steps, point.loss) for point in agent._card.curve], states[-1]

    whole = run(tmp_path / "whole")
    for stop_at, resume in (0, False), (256, True):
        with pytest.raises(KeyboardInterrupt):
            run(tmp_path / "parts", stop_at, resume=resume)
    np.testing.assert_equal(run(tmp_path / "parts", resume=True), whole)


def test_the_saved_agent_is_the_best_on_trials_that_no_study_has(tmp_path, no_plots):
    agent = _train.train_agent(tiny_plan("dqn", evaluations=8, learning_rate=0.05), tmp_path)
    losses = [point.loss for point in agent._card.curve]
    assert agents.evaluation_scores(agents.load(tmp_path), agent._card)["loss"].mean() == min(
        losses
    )
    studied = evaluate(["ewoc"], trials=200, scenario="random").trials.loss
    plan = Plan.of("ppo", Task(scenario="random"), changes={"evaluation_trials": 200})
    assert not set(studied) & set(agents.evaluation_scores(EWOC(), plan)["loss"])


@pytest.mark.parametrize(
    ("env", "reward", "observation"),
    [
        ("2PLD", "expected", "belief"),
        ("RandomCurve", "realized", "history"),
        ("AGT", "expected", "belief"),
    ],
)
def test_an_id_brings_its_observation_and_a_reward_that_suits_it(
    env, reward, observation, tmp_path, no_plots
):
    command = tiny_command(tmp_path, "--env", f"DoseFinding-{env}-v0")
    assert main([*command, "evaluations=1", "evaluation_trials=4"]) == 0
    card = agents.load(tmp_path)._card
    assert (card.reward, card.observation, len(card.curve)) == (reward, observation, 2)


def test_the_recorded_command_makes_the_same_agent(tmp_path, capsys):
    flags = "--scenario", '{"name": "sqrt", "mtd": 30}', "--no-overdose-control", "--seed", "4"
    assert main(tiny_command(tmp_path / "a", *flags, "--tensorboard", "--json")) == 0
    printed, first = json.loads(capsys.readouterr().out), agents.load(tmp_path / "a")
    assert (printed["seed"], printed["reward"]) == (4, "realized")
    assert first.task["scenario"] == {"name": "sqrt", "mtd": 30}
    files = {path.name for path in (tmp_path / "a").iterdir()}
    assert files == {"agent.json", "weights.npz", "curve.png", "tensorboard"}
    assert b"eval/loss" in next((tmp_path / "a/tensorboard").iterdir()).read_bytes()

    assert str(tmp_path) not in first.command
    assert main([*shlex.split(first.command)[1:], "--out", str(tmp_path / "b")]) == 0
    np.testing.assert_equal(agents.load(tmp_path / "b")._network.arrays, first._network.arrays)


def test_an_interrupt_says_how_to_resume_and_nothing_is_overwritten(
    tmp_path, monkeypatch, capsys, no_plots
):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Learner, "learn", interrupt)
        with pytest.raises(SystemExit, match="130"):
            main(tiny_command(tmp_path))
    assert "--resume" in capsys.readouterr().err

    for more, status, message in [
        ((), 2, "holds an unfinished run"),
        (("--resume", "--seed", "1"), 2, "a change of seed"),
        (("--resume",), 0, "256 steps"),
        (("--resume",), 2, "has finished"),
        ((), 2, "not an empty folder"),
    ]:
        assert main(tiny_command(tmp_path, *more)) == status
        assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a2c", "ppo"),
        ("--steps 0", "steps should be greater"),
        ("--set learning_rat=1", "Did you mean 'learning_rate'"),
        ("--set layers", "name=value"),
        ("--set batch_size=7", "must divide"),
        ("lagrangian-ppo", "cost_limit is required"),
        ("recurrent-ppo --set batch_size=7", "must divide"),
        ("episodic-ppo --observation trend", "needs an observation with"),
        ("universal-ppo --patients 30", "draws its own tasks"),
        ("sac --set ent_coef=high", "ent_coef"),
    ],
)
def test_mistakes_get_one_line(arguments, message, tmp_path, capsys):
    assert main(["train", *arguments.split(), "--out", str(tmp_path / "run")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "run").exists()


def test_a_curve_that_a_viewer_holds_open_does_not_stop_training(tmp_path, monkeypatch):
    replace = Path.replace

    def as_on_windows(draft, target):
        if target.name == "curve.png" and target.exists():
            raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.warns(UserWarning, match="curve.png is in use"):
        assert main(tiny_command(tmp_path)) == 0
    assert agents.load(tmp_path)._card.curve[-1].steps == 256


def test_without_the_extra_it_says_how_to_install_it(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    assert main(tiny_command(tmp_path)) == 2
    assert 'pip install ".[agents]"' in capsys.readouterr().err
