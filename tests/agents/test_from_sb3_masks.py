"""`from_sb3` on sb3-contrib's MaskablePPO."""

import gymnasium as gym
import pytest
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3.common.callbacks import BaseCallback

from dose_env import DoseFindingEnv
from dose_env.agents import from_sb3, make_vec_env
from dose_env.experiments import evaluate
from dose_env.policies import check_policy
from tests.agents.sb3_models import trained, without_env

BINARY = "DoseFinding-Binary-v0"


def choices_by_hand(model, seeds, masked=True):
    """The dose that each trial names, its DLTs and its loss."""
    env, rows = gym.make(BINARY), []
    for seed in seeds:
        (seen, _), done = env.reset(seed=seed), False
        while not done:
            masks = get_action_masks(env) if masked else None
            action, _ = model.predict(seen, action_masks=masks, deterministic=True)
            seen, _, done, _, info = env.step(action)
        rows.append([info["final_dose"], info["npd"], info["loss"]])
    return rows


@pytest.mark.parametrize("make", [lambda: gym.make(BINARY), lambda: make_vec_env(BINARY, 4)])
def test_a_maskable_model_trains_with_no_wrapper_and_is_scored_with_its_masks(make):
    class NeverOverruled(BaseCallback):
        def _on_step(self):
            assert not any(info["overruled"] for info in self.locals["infos"])
            return True

    model = trained(make(), MaskablePPO).learn(128, NeverOverruled())
    # Its favourite is a level that is mostly out of reach, and the rest goes by what it sees.
    model.policy.action_net.weight.data.normal_()
    model.policy.action_net.bias.data[5:] = torch.tensor([50, -50])
    with pytest.warns(UserWarning, match="has no env"):
        policies = {"live": from_sb3(model), "guessed": from_sb3(without_env(model))}
    results = evaluate(policies, env=BINARY, trials=300).trials
    assert not results.overruled.any()
    for _, trials in results[results.trial >= 280].groupby("policy", observed=True):
        got = trials[["final_dose", "npd", "loss"]].fillna(0).to_numpy().tolist()
        assert got == choices_by_hand(model, trials.seed)
    assert got != choices_by_hand(model, trials.seed, masked=False)
    check_policy(policies["live"], env=BINARY, trials=2)
    with pytest.raises(ValueError, match=r"actions are Discrete\(7\), and the task's levels"):
        evaluate({"it": policies["guessed"]}, protocol={"dose_levels": [6, 9]})


def test_it_is_refused_if_only_the_choice_differs():
    class NeverNames(DoseFindingEnv):
        def step(self, action):
            return super().step(6 if self.state.choosing else action)

    model = trained(gym.make(BINARY), MaskablePPO)
    model.policy.action_net.bias.data[6] = -100  # it never stops, and always names a level
    with pytest.raises(ValueError, match="the final dose is none in the model's env"):
        from_sb3(model, env=NeverNames(**gym.spec(BINARY).kwargs))
