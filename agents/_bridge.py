"""The ways in and out of Stable-Baselines3, which is imported only when one is taken."""

import warnings
from typing import TYPE_CHECKING, Any

import gymnasium as gym
from gymnasium.vector import AutoresetMode

from dose_env.agents._sb3_policy import GuessedModel, MirroredModel
from dose_env.engine import IDS, check_id
from dose_env.envs import DoseFindingVectorEnv
from dose_env.policies import Policy
from dose_env.support import require_extra

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecEnv


def make_vec_env(id: str, n_envs: int = 1, *, seed: int | None = None, **task: Any) -> "VecEnv":
    """A Stable-Baselines3 `VecEnv` of `n_envs` trials, stepped together in compiled code.

    Args:
        id: A registered id, such as `"DoseFinding-WideStep-v0"`.
        n_envs: The number of lanes.
        seed: Seeds the first reset. A model's own `seed` replaces it.
        task: Any arguments of `DoseFindingEnv`.
    """
    require_extra("agents", "stable_baselines3")
    from dose_env.agents._vec_env import BatchVecEnv

    id = check_id(id, "id")
    arguments = IDS[id] | task
    if arguments.get("reward") == "vector":
        raise ValueError(
            "Stable-Baselines3 learns from a scalar reward, and this env's is a vector: "
            "give reward='realized' or reward='expected', with the weights that you want"
        )
    batch = gym.make_vec(id, n_envs, autoreset_mode=AutoresetMode.DISABLED, **task)
    assert isinstance(batch, DoseFindingVectorEnv)
    env = BatchVecEnv(batch, arguments)
    if seed is not None:
        env.seed(seed)
    return env


def from_sb3(
    model: "BaseAlgorithm", env: "VecEnv | gym.Env | str | None" = None, **arguments: Any
) -> Policy:
    """A Stable-Baselines3 model as a batched policy, which takes its deterministic action.

    The policy keeps a recurrent state, gives a maskable model its masks, and does what
    `VecNormalize`, `VecFrameStack` and `RescaleAction` did. Any other wrapper that may change what
    the model sees or does is refused. A few seeded trials are played both ways first, on a copy of
    the env, and must agree.

    Args:
        model: It stays live: if it learns more, so does the policy.
        env: The env that it trained on, with all its wrappers. By default the model's own, which
            a loaded model lacks. If there were no wrappers, the id will do.
        arguments: With an id, what else was given to `gym.make`.
    """
    if not all(hasattr(model, name) for name in ("predict", "get_env", "action_space")):
        raise ValueError(f"from_sb3 takes a Stable-Baselines3 model, got {type(model).__name__}")
    from dose_env.agents._sb3_check import check_fit, check_same_doses
    from dose_env.agents._sb3_envs import TrainingEnv

    if isinstance(env, str):
        env = gym.make(check_id(env), **arguments)
    elif arguments:
        raise ValueError(f"{', '.join(arguments)} can be given only with an id as env")
    if env is None and (env := model.get_env()) is None:
        guessed = GuessedModel(model.policy)
        warnings.warn(
            "this model has no env, as is so after load(). Its observation and actions are guessed "
            "from its spaces, with no wrappers and with the overdose control of the task that it "
            "is run on. If it was trained otherwise, its scores are wrong. Pass the env that it "
            "trained on: from_sb3(model, env=VecNormalize.load(path, vec_env)), or, if it had no "
            "wrappers, from_sb3(model, env=id)",
            stacklevel=2,
        )
        return guessed

    trained_on = TrainingEnv(env)
    check_fit(model, trained_on)
    policy = MirroredModel(model.policy, trained_on.lane.interface, trained_on.mirrors())
    check_same_doses(model, trained_on, policy)
    return policy
