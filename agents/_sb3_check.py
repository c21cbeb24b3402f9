"""Is this the env that the model trained on, and does our policy give the doses that it gives?"""

import math
from itertools import zip_longest
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from dose_env.agents._sb3_envs import TrainingEnv
from dose_env.agents._sb3_policy import Normalise, predict_block, takes_masks
from dose_env.engine import Trials, TrialState, status_of
from dose_env.envs import task_behind
from dose_env.policies import Policy, decider
from dose_env.trial import STOP

_TRIALS = 4
# As a share of the dose range. Both ways do the same sums, unless actions are rescaled twice.
_TOLERANCE = 1e-5


def check_fit(model: Any, env: TrainingEnv) -> None:
    """Refuse an env that the model shows it did not train on."""
    advice = "Pass the env that it trained on, with the same arguments and wrappers"
    if model.observation_space.shape != env.observation_space.shape:
        raise ValueError(
            f"the model takes observations of shape {model.observation_space.shape}, but this "
            f"env's have shape {env.observation_space.shape}. {advice}"
        )
    if model.action_space != env.action_space:
        raise ValueError(
            f"the model's actions are {model.action_space}, but this env's are "
            f"{env.action_space}. {advice}"
        )
    if env.action_space != env.lane.action_space and not env.rescaled:
        raise ValueError(
            f"a wrapper shows the actions {env.lane.action_space} as {env.action_space}, "
            f"and from_sb3 can mirror only RescaleAction"
        )
    counts = [mirror.statistics.count for mirror in env.mirrors() if isinstance(mirror, Normalise)]
    if model.num_timesteps and any(count < 1 for count in counts):
        raise ValueError(
            "this env's VecNormalize has no statistics yet. Load those that the model trained "
            "with: from_sb3(model, env=VecNormalize.load(path, vec_env))"
        )
    if _was_normalised(model, env) and not counts:
        raise ValueError(
            "the model was trained under VecNormalize or the like, which this env lacks. "
            "Pass from_sb3(model, env=VecNormalize.load(path, vec_env))"
        )


def _was_normalised(model: Any, env: TrainingEnv) -> bool:
    """A model keeps the last observations that it saw, and some raw ones, even when it is saved."""
    raw, seen = (getattr(model, name, None) for name in ("_last_original_obs", "_last_obs"))
    interface = env.lane.interface
    names, patients = interface.feature_names, interface.protocol.patients
    if seen is None or not isinstance(interface.observation, str) or "n" not in names:
        # Only an on-policy model keeps raw ones just when it has a `VecNormalize`.
        has_one = any(hasattr(wrapper, "norm_obs") for wrapper in env.wrappers)
        return raw is not None and isinstance(model, OnPolicyAlgorithm) and not has_one

    def counts_patients(shares: np.ndarray) -> bool:
        return np.allclose(shares * patients, (shares * patients).round(), atol=1e-3)

    # As it leaves the env, the feature n is a whole number of patients, as a share of them all.
    n = names.index("n") - len(names)
    if ((seen[:, n] < 0) | (seen[:, n] > 1)).any():
        return True
    return raw is not None and counts_patients(raw[:, n]) and not counts_patients(seen[:, n])


def check_same_doses(model: Any, env: TrainingEnv, policy: Policy) -> None:
    """Play seeded trials as the model's user would, and as `evaluate` does."""
    was_training = model.policy.training
    try:
        theirs = _play_in_env(model, env)
        trials = Trials.start(task_behind(env.lane), np.arange(_TRIALS))
        ours = trials.run(decider(policy, trials.batch)).batch
    finally:
        model.policy.set_training_mode(was_training)

    tolerance = _TOLERANCE * ours.protocol.dose_range
    for seed, (their, our) in enumerate(zip(theirs, ours, strict=True)):
        pairs = zip_longest(their.doses, our.doses, fillvalue=STOP)
        doses = {f"patient {number}'s dose": pair for number, pair in enumerate(pairs, 1)}
        doses["the final dose"] = _final_dose(their), _final_dose(our)
        for name, (wanted, got) in doses.items():
            if not math.isclose(wanted, got, abs_tol=tolerance):
                raise ValueError(
                    f"from_sb3 cannot reproduce this model: with seed {seed}, {name} is "
                    f"{_shown(wanted)} in the model's env, but would be {_shown(got)} here. The "
                    f"model or its env does something that we do not mirror. Write that in a "
                    f"function of your own, and give it to policies.from_actor"
                )


def _final_dose(state: TrialState) -> float:
    return status_of(state)["final_dose"].item()


def _shown(dose: float) -> str:
    return "none" if dose == STOP else f"{dose:.6g}"


def _play_in_env(model: Any, env: TrainingEnv) -> list[TrialState]:
    """How each lane's first trial ends. Lane i has seed i."""
    twin = env.twin(_TRIALS, _KeepFirstEnding)
    twin.seed(0)
    seen: Any = twin.reset()
    state = None
    while None in (endings := twin.get_attr("ending")):
        masks = np.stack(twin.env_method("action_masks")) if takes_masks(model.policy) else None
        actions, state = predict_block(model, seen, state, masks)
        seen, _, _, _ = twin.step(actions)
    return endings


class _KeepFirstEnding(gym.Wrapper):
    ending: TrialState | None = None

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, _, done, truncated, info = self.env.step(action)
        if done and self.ending is None:
            self.ending = self.get_wrapper_attr("state")
        return observation, 0.0, done, truncated, info  # a reward may be a vector, and none is read
