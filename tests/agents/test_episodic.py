"""PPO on whole trials: with a memory, with masks, under a limit, and across tasks."""

import gymnasium as gym
import numpy as np
import pytest
import torch

from dose_env import agents
from dose_env.agents._agent import Agent, Card, Evaluation, save
from dose_env.agents._episodic import EpisodicLearner
from dose_env.agents._optimisers import Muon
from dose_env.agents._plan import Plan
from dose_env.agents._play import advantages_of
from dose_env.agents._tasks import random_task
from dose_env.engine import IDS, Task, task_of
from dose_env.experiments import evaluate
from dose_env.experiments.cli import main
from dose_env.policies import check_policy

NOISY, MEMORY, BINARY = (f"DoseFinding-{name}-v0" for name in ("Noisy", "Memory", "Binary"))
SMALL = {"n_envs": 32, "batch_size": 16, "layers": [16, 16], "steps": 5000}


def learner_for(algorithm, env_id, task=None, **changes):
    observation = IDS[env_id].get("observation", "belief")
    task = Task(**task_of(env_id, **task or {}))
    return EpisodicLearner(Plan.of(algorithm, task, observation=observation, changes=changes))


def agent_of(learner, curve=()):
    card = Card(**dict(learner.plan), version=2, feature_names=learner.feature_names, curve=curve)
    return Agent(card, learner.weights())


def loss_of(agent, env_id):
    return evaluate({"it": agent}, env=env_id, trials=500).summary().loc["it"]


@pytest.mark.parametrize(
    ("env_id", "task", "changes"),
    [
        (MEMORY, {}, {"memory": 8}),
        (MEMORY, {}, {"memory": 8, "layers": [16], "activation": "tanh"}),
        (MEMORY, {"protocol": {"estimate": "chosen"}}, {"memory": 0}),
        (BINARY, {}, {"memory": 8}),
    ],
)
def test_numpy_agrees_with_torch_over_whole_trials(env_id, task, changes, tmp_path):
    learner = learner_for("recurrent-ppo", env_id, task, **SMALL | changes)
    learner.learn(3000)
    save(agent_of(learner), tmp_path)
    agent, framing, (played,) = agents.load(tmp_path), learner._framing, learner._play_all()
    with torch.no_grad():
        hidden, _ = learner.model(torch.from_numpy(played.inputs))
        outputs = framing.in_force(learner.model.output(hidden).numpy(), played.inputs)
    if env_id == BINARY:
        expected = np.where(played.masks, outputs, -np.inf).argmax(-1)
    else:
        expected = framing.actions(outputs[..., 0], played.inputs)[..., None]
    assert len(np.unique(expected)) > 2

    memory = None
    for step, inputs in enumerate(played.inputs):
        actions = agent.act(inputs[:, : len(agent.feature_names)], memory, masks=played.masks[step])
        if changes["memory"]:
            actions, memory = actions
        assert actions == pytest.approx(expected[step], abs=1e-4)


@pytest.mark.parametrize(("name", "env_id"), [("recurrent", MEMORY), ("ppo-binary", BINARY)])
def test_an_agent_in_a_hand_written_loop_loses_what_evaluate_says(name, env_id):
    agent, env = agents.load(name), gym.make(env_id)
    for row in evaluate([name], env=env_id, trials=5).trials.itertuples():
        (observation, _), memory, ended = env.reset(seed=int(row.seed)), None, False
        while not ended:
            if name == "recurrent":
                action, memory = agent.act(observation, memory)
            else:
                action = agent.act(observation, masks=env.unwrapped.action_masks())
            observation, _, ended, _, info = env.step(action)
        assert (info["loss"], info["dose"]) == pytest.approx(
            (row.loss, np.nan_to_num(row.final_dose))
        )
    check_policy(agent, env=env_id)


def test_act_refuses_a_wrong_memory_and_missing_masks():
    with pytest.raises(ValueError, match=r"memory has shape \(3, 66\)"):
        agents.load("recurrent").act(np.zeros((3, 8)), np.zeros((2, 66)))
    with pytest.raises(ValueError, match="action_masks"):
        agents.load("ppo-binary").act(np.zeros(18))


def test_advantages_are_the_discounted_sums_of_surprises():
    random, gamma, mix = np.random.default_rng(0), 0.9, 0.7
    rewards, values = random.normal(size=(2, 6, 3))
    surprises = rewards + gamma * np.vstack([values[1:], np.zeros(3)]) - values
    expected = [sum((gamma * mix) ** k * x for k, x in enumerate(surprises[t:])) for t in range(6)]
    assert advantages_of(rewards, values, gamma, mix) == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("algorithm", "env_id", "steps", "most"),
    [("episodic-ppo", BINARY, 300_000, 0.55), ("recurrent-ppo", MEMORY, 120_000, 0.25)],
)
def test_brief_training_learns(algorithm, env_id, steps, most):
    changes = {"steps": steps, "n_envs": 128, "batch_size": 64, "layers": [32, 32]}
    learner = learner_for(algorithm, env_id, **changes, learning_rate=0.01)
    before = loss_of(agent_of(learner), env_id).loss_mean
    learner.learn(steps)
    assert loss_of(agent_of(learner), env_id).loss_mean < most < before


def test_the_price_of_a_dlt_rises_over_the_limit_and_falls_under_it():
    prices = []
    for limit in 0.001, 40:
        learner = learner_for("lagrangian-ppo", NOISY, **SMALL, cost_limit=limit, noise=[1, 1])
        learner.learn(2000)
        prices.append(float(learner.multiplier))
    assert prices[0] > learner.settings.multiplier > prices[1]


def test_under_a_limit_the_best_evaluation_is_one_that_surely_keeps_it():
    learner = learner_for("lagrangian-ppo", NOISY, **SMALL, cost_limit=0.4)

    def best(*points):
        shared = {"mcse": 0, "seconds": 0, "cost_mcse": 0.01}
        curve = [Evaluation(steps=k, loss=x, cost=y, **shared) for k, (x, y) in enumerate(points)]
        return agent_of(learner, curve)._card.best.steps

    assert best((0.9, 0.0), (0.05, 0.37), (0.04, 0.39), (0.06, 0.2)) == 1
    assert best((0.03, 0.9), (0.05, 0.5), (0.04, 0.7)) == 1


def test_an_id_gives_its_limit_and_a_task_with_no_true_mtd_is_refused(tmp_path, capsys):
    settings = [
        "--steps",
        "50",
        "--set",
        "n_envs=4",
        "batch_size=4",
        "evaluations=1",
        "evaluation_trials=20",
    ]
    command = ["train", "lagrangian-ppo", "--env", "DoseFinding-Constrained-v0", "--tensorboard"]
    assert main([*command, "--out", str(tmp_path / "a"), *settings]) == 0
    assert agents.load(tmp_path / "a")._card.settings["cost_limit"] == 0.4
    assert b"train/multiplier" in next((tmp_path / "a/tensorboard").iterdir()).read_bytes()

    command = ["train", "recurrent-ppo", "--env", "DoseFinding-AGT-v0"]
    assert main([*command, "--out", str(tmp_path / "b"), *settings]) == 2
    assert "mtd_coef=0" in capsys.readouterr().err
    assert main([*command, "--out", str(tmp_path / "b"), *settings, "mtd_coef=0"]) == 0


def test_universal_trains_across_the_stated_protocols_and_on_no_held_out_truth():
    random = np.random.default_rng(0)
    tasks = [Task(**random_task(random)) for _ in range(600)]
    protocols = [task.design.protocol for task in tasks]
    assert {(task.scenario.name, task.scenario.noise) for task in tasks} == {("random", "normal")}
    assert {task.scenario.sigma_range for task in tasks} == {(0.02, 0.5)}
    patients, risks = zip(*((each.patients, each.target_risk) for each in protocols), strict=True)
    assert (min(patients), max(patients)) == (18, 90)
    assert (min(risks), max(risks)) == pytest.approx((0.1, 0.33), abs=0.005)
    assert {each.cohort_size for each in protocols} == set(range(1, 7))
    assert {(each.only_escalation, each.max_step is None) for each in protocols} == {
        (only, uncapped) for only in (True, False) for uncapped in (True, False)
    }


def test_universal_gives_the_same_trials_in_other_units():
    def final_doses(unit, threshold):
        doses = {"min_dose": 5, "max_dose": 80, "start_dose": 6, "max_step": 9}
        protocol = {name: unit * dose for name, dose in doses.items()} | {"threshold": threshold}
        results = evaluate(
            ["universal"], env="DoseFinding-UnknownCurve-v0", protocol=protocol, trials=50
        )
        return results.trials.final_dose.to_numpy() / unit

    assert final_doses(0.001, 450) == pytest.approx(final_doses(1, 3), rel=1e-4)


@pytest.mark.parametrize("shape", [(48, 16), (16, 48)])
def test_muon_takes_the_steps_of_torchs_own(shape):
    torch.manual_seed(0)
    ours, theirs = (torch.zeros(shape, requires_grad=True) for _ in range(2))
    like_ours = {"weight_decay": 0, "momentum": 0.9, "adjust_lr_fn": "match_rms_adamw"}
    optimisers = Muon([ours], {"lr": 0.1}), torch.optim.Muon([theirs], 0.1, **like_ours)
    for _ in range(4):
        ours.grad = torch.randn(shape)
        theirs.grad = ours.grad.clone()
        for optimiser in optimisers:
            optimiser.step()
    # bfloat16 keeps under three digits.
    assert (ours - theirs).norm() < 0.03 * theirs.norm()
