"""`from_sb3`, against a hand-written loop over the model's own env."""

import pickle
import threading
from functools import partial

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.wrappers import (
    NormalizeObservation,
    RescaleAction,
    TransformAction,
    TransformObservation,
)
from sb3_contrib import RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from dose_env import DoseFindingEnv, Scenario
from dose_env.agents import from_sb3, make_vec_env
from dose_env.experiments import evaluate
from dose_env.policies import check_policy
from tests.agents.sb3_models import trained, without_env

WIDE, MEMORY = "DoseFinding-WideStep-v0", "DoseFinding-Memory-v0"
FREE = {"protocol": {"overdose_control": False}}


def by_hand(model, env, seeds):
    """Lane 0's loss on each seed."""
    if (normaliser := model.get_vec_normalize_env()) is not None:
        normaliser.training = False
    losses = []
    for seed in seeds:
        env.unwrapped._seeds = [seed] * env.num_envs
        seen, state, done = env.reset(), None, [False]
        while not done[0]:
            actions, state = model.predict(seen, state, deterministic=True)
            seen, _, done, infos = env.step(actions)
        losses.append(infos[0]["loss"])
    return losses


def rescaled_doses():
    return RescaleAction(gym.make("dose_env:" + WIDE, actions="dose"), -1.0, 1.0)


def single(env_id=WIDE, **arguments):
    return DummyVecEnv([partial(gym.make, env_id, **arguments)])


# For each: the env, the algorithm, and the task that it is scored on.
CASES = {
    "plain": (lambda: gym.make(WIDE), PPO, WIDE),
    "recurrent": (lambda: make_vec_env(MEMORY, 2), RecurrentPPO, MEMORY),
    "normalised": (lambda: VecNormalize(make_vec_env(WIDE, 2), clip_obs=1.5), PPO, WIDE),
    "rewards normalised": (lambda: VecNormalize(single(), norm_obs=False), PPO, WIDE),
    "doses": (lambda: single(actions="dose"), SAC, WIDE),
    "rescaled doses": (rescaled_doses, PPO, WIDE),
    "rescaled twice": (lambda: RescaleAction(rescaled_doses(), 0.0, 1.0), SAC, WIDE),
    "stacked": (lambda: VecFrameStack(single(actions="discrete"), 3), DQN, WIDE),
    "stacked, then normalised": (
        lambda: VecNormalize(VecFrameStack(VecMonitor(single(MEMORY)), 4)),
        PPO,
        MEMORY,
    ),
    "normalised, then stacked": (
        lambda: VecFrameStack(VecNormalize(make_vec_env(MEMORY, 2)), 4, "first"),
        PPO,
        MEMORY,
    ),
    "all at once": (
        lambda: VecFrameStack(VecNormalize(VecFrameStack(DummyVecEnv([rescaled_doses]), 2)), 2),
        RecurrentPPO,
        WIDE,
    ),
}


@pytest.fixture(scope="module")
def models():
    return {name: trained(make(), kind) for name, (make, kind, _) in CASES.items()}


def assert_scored_rightly(policy, model, env, /, **task):
    trials = evaluate({"it": policy}, trials=6, **task).trials
    assert trials.loss.nunique() > 3
    assert trials.loss.tolist() == pytest.approx(by_hand(model, env, trials.seed), rel=1e-4)


@pytest.mark.parametrize("case", CASES)
def test_it_loses_what_it_loses_in_its_env(case, models):
    model, (_, _, task) = models[case], CASES[case]
    assert_scored_rightly(from_sb3(model), model, model.get_env(), env=task)


def test_workers_and_the_number_of_trials_change_nothing(models):
    policies = {case: from_sb3(models[case]) for case in CASES if CASES[case][2] == WIDE}
    policies["recurrent"] = pickle.loads(pickle.dumps(from_sb3(models["recurrent"])))
    one, two = (evaluate(policies, env=WIDE, trials=n, workers=w) for n, w in [(260, 1), (600, 2)])
    first = two.trials[two.trials.trial < 260].reset_index(drop=True)
    pd.testing.assert_frame_equal(one.trials, first, check_exact=True)
    late = two.trials[two.trials.policy == "all at once"].tail(3)
    model = models["all at once"]
    assert late.loss.tolist() == pytest.approx(by_hand(model, model.get_env(), late.seed), rel=1e-4)


def test_one_state_at_a_time_gets_the_same_doses(models):
    check_policy(from_sb3(models["all at once"]), env=WIDE, trials=2)


def test_it_keeps_the_overdose_control_that_it_was_trained_with(models):
    model = models["plain"]
    assert_scored_rightly(from_sb3(model), model, model.get_env(), env=WIDE, **FREE)


def test_envs_in_other_processes_are_read_and_survive():
    def make():  # neither the wrapper's function nor the scenario's can go by plain pickle
        scenario = Scenario(lambda dose: 0.07 * (dose - 5), sigma=0.1)
        return RescaleAction(Monitor(DoseFindingEnv(actions="dose", scenario=scenario)), -1.0, 1.0)

    env = VecNormalize(SubprocVecEnv([make], "fork"))
    model = trained(env)
    scenario = make().unwrapped._episodes.task.scenario
    assert_scored_rightly(from_sb3(model), model, env, scenario=scenario)
    env.close()
    with pytest.raises(ValueError, match="is closed"):
        from_sb3(model)

    for make, message in [
        (lambda: NormalizeObservation(gym.make(WIDE)), "cannot mirror NormalizeObservation"),
        (lambda: gym.make("CartPole-v1"), "not a dose-finding env"),
    ]:
        env = SubprocVecEnv([make], "fork")
        with pytest.raises(ValueError, match=message):
            from_sb3(model, env=env)
        assert len(env.reset()) == 1
        env.close()


@pytest.mark.parametrize("kind", [PPO, SAC])
def test_a_loaded_model_needs_its_normaliser(kind, tmp_path):
    model = trained(VecNormalize(single()), kind)
    model.save(tmp_path / "model")
    model.get_env().save(tmp_path / "statistics")
    loaded = kind.load(tmp_path / "model")
    policy = from_sb3(loaded, env=VecNormalize.load(tmp_path / "statistics", make_vec_env(WIDE)))
    assert_scored_rightly(policy, model, model.get_env(), env=WIDE)

    with pytest.warns(UserWarning, match=r"has no env.*env=VecNormalize.load"):
        from_sb3(loaded)
    with pytest.raises(ValueError, match="trained under VecNormalize"):
        from_sb3(loaded, env=WIDE)
    with pytest.raises(ValueError, match="no statistics yet"):
        from_sb3(loaded, env=VecNormalize(single()))
    if kind is PPO:
        with pytest.raises(ValueError, match="trained under VecNormalize"):
            from_sb3(PPO.load(tmp_path / "model", env=single()))


def test_observations_that_another_wrapper_changed_give_a_loaded_model_away():
    model = trained(TransformObservation(gym.make(WIDE), lambda seen: seen - 2, None))
    with pytest.raises(ValueError, match="VecNormalize or the like"):
        from_sb3(model, env=WIDE)


@pytest.mark.parametrize("case", ["plain", "recurrent", "doses", "rescaled doses"])
def test_with_no_env_it_warns_and_goes_by_the_spaces(case, models):
    model, (_, _, task) = models[case], CASES[case]
    with pytest.warns(UserWarning, match=r"from_sb3\(model, env=id\)"):
        policy = from_sb3(without_env(model))
    assert_scored_rightly(policy, model, model.get_env(), env=task)


def test_an_id_stands_for_an_env_with_no_wrappers(models):
    for case, arguments in ("plain", {}), ("doses", {"actions": "dose"}):
        model = models[case]
        policy = from_sb3(without_env(model), env=WIDE, **arguments)
        assert_scored_rightly(policy, model, model.get_env(), env=WIDE, **FREE)


def test_scoring_in_the_middle_of_training_changes_nothing(tmp_path):
    class Score(BaseCallback):
        def _on_step(self):
            return self.n_calls % 50 != 0 or bool(from_sb3(self.model))

    def weights_and_log(callback, log):
        env = VecNormalize(VecFrameStack(DummyVecEnv([lambda: Monitor(gym.make(WIDE), log)]), 2))
        model = PPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0).learn(128, callback)
        env.close()
        weights = model.policy.parameters_to_vector().tolist()
        return weights, env.obs_rms.mean.tolist(), pd.read_csv(log, skiprows=1).r.tolist()

    plain = weights_and_log(None, f"{tmp_path}/a.monitor.csv")
    assert weights_and_log(Score(), f"{tmp_path}/b.monitor.csv") == plain


class Shaped(gym.RewardWrapper):
    def reward(self, reward):
        return 10 * reward


class Careful(gym.Wrapper):
    """It acts so rarely that four trials would not show it."""

    def step(self, action):
        state = self.unwrapped.state
        return self.env.step(-np.ones(1) if state.n == 3 and state.responses[0] > 0.2 else action)


class Logged(gym.Wrapper):
    def __init__(self, env, log):
        super().__init__(env)
        self.log = log

    def step(self, action):
        seen, reward, *rest = self.env.step(action)
        self.log.append(reward)
        return seen, 10 * reward, *rest


class Scaled(VecEnvWrapper):
    def __init__(self, venv, observations=1):
        super().__init__(venv)
        self.factor = observations

    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        seen, rewards, *rest = self.venv.step_wait()
        return self.factor * seen, 10 * rewards, *rest


class OwnNormaliser(VecNormalize):
    pass


@pytest.mark.parametrize(
    ("env", "message"),
    [
        (lambda: Careful(gym.make(WIDE)), "cannot mirror Careful.*from_actor"),
        (lambda: TransformAction(gym.make(WIDE), np.negative, None), "mirror TransformAction"),
        (lambda: ActionMasker(gym.make(WIDE), len), "cannot mirror ActionMasker"),
        (lambda: Scaled(single(), observations=2), "cannot mirror Scaled"),
        (lambda: OwnNormaliser(single()), "cannot mirror OwnNormaliser"),
        (lambda: DummyVecEnv([partial(gym.make, WIDE, **t) for t in ({}, FREE)]), "lanes.*differ"),
        (lambda: "DoseFinding-Memory-v0", r"shape \(13,\), but this env's have shape \(8,\)"),
        (rescaled_doses, "actions are .*float32.*, but this env's are .*float64"),
        (lambda: gym.make("CartPole-v1"), "not a dose-finding env"),
        (lambda: gym.make_vec(WIDE), "got DoseFindingVectorEnv"),
        (lambda: "DoseFinding-Widestep-v0", "Did you mean"),
    ],
)
def test_an_env_that_it_cannot_mirror_is_refused(env, message, models):
    with pytest.raises(ValueError, match=message):
        from_sb3(models["plain"], env=env())


def test_a_wrapper_of_rewards_alone_is_let_through(models):
    model, log = models["plain"], []
    for env in Shaped(gym.make(WIDE)), Logged(gym.make(WIDE), log), Scaled(make_vec_env(WIDE, 8)):
        assert_scored_rightly(from_sb3(model, env=env), model, model.get_env(), env=WIDE)
    assert log == []


def test_a_wrapper_that_cannot_be_tried_gets_a_warning(models):
    with pytest.warns(UserWarning, match="cannot check Logged, as a copy of it raised TypeError"):
        from_sb3(models["plain"], env=Logged(gym.make(WIDE), threading.Lock()))
    env = SubprocVecEnv([lambda: Logged(gym.make(f"dose_env:{WIDE}"), [])], start_method="fork")
    with pytest.warns(UserWarning, match="cannot check Logged, as it is in another process"):
        from_sb3(models["plain"], env=env)
    env.close()


def test_it_is_refused_if_the_doses_differ(models):
    class Halved(DoseFindingEnv):
        def step(self, action):
            return super().step(action / 2)

    class Timid(PPO):
        def predict(self, *arguments, **named):
            actions, state = super().predict(*arguments, **named)
            return actions - 0.01, state

    for model, env in (models["plain"], Halved()), (trained(single(), Timid), None):
        with pytest.raises(ValueError, match=r"cannot reproduce.*seed 0, patient 4's dose is"):
            from_sb3(model, env=env)


def test_other_mistakes_are_refused(models):
    model = trained(gym.make(WIDE, observation="history"))
    with pytest.warns(UserWarning, match="has no env"):
        guessed = from_sb3(without_env(model))
    for policy in from_sb3(model), guessed:
        with pytest.raises(ValueError, match="not fit this task"):
            evaluate({"live": policy}, protocol={"patients": 30})
    with pytest.raises(ValueError, match="takes a Stable-Baselines3 model"):
        from_sb3("ppo")
    with pytest.raises(ValueError, match="actions can be given only with an id"):
        from_sb3(model, actions="dose")
