"""Whether a wrapper that we do not mirror leaves observations and actions alone."""

import copy
import warnings
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper

from dose_env.envs import DoseFindingEnv, task_behind
from dose_env.models import CompiledBelief

# These change no observation and no action. They go by name, as a worker process tells no more.
_HARMLESS = {
    "ClipReward",
    "FlattenObservation",
    "HumanRendering",
    "Monitor",
    "NormalizeReward",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
    "TimeLimit",
    "TransformReward",
    "VecCheckNan",
    "VecMonitor",
    "VecVideoRecorder",
}

# How many trials a wrapper is tried on: under a compiled model, and under a slow one.
_TRIALS, _SLOW_TRIALS = 200, 2


def check_wrapper(wrapper: gym.Wrapper | VecEnvWrapper, lane: DoseFindingEnv) -> None:
    """Refuse it if a copy of it changes a trial. Warn if no copy of it runs."""
    kind = type(wrapper)
    if hasattr(kind, "action_masks") or "action_masks" in vars(wrapper):
        refuse_wrapper(kind.__name__)
    leaves_steps = getattr(kind, "step", None) in (gym.Wrapper.step, gym.RewardWrapper.step)
    if kind.__name__ in _HARMLESS or (leaves_steps and kind.reset is gym.Wrapper.reset):
        return
    try:
        changes = _changes_a_trial(wrapper, lane)
    except Exception as error:  # it holds an open file, or needs the wrappers that were under it
        changes = isinstance(wrapper, gym.ObservationWrapper | gym.ActionWrapper)
        if not changes:
            _warn(kind.__name__, f"a copy of it raised {type(error).__name__}: {error}")
    if changes:
        refuse_wrapper(kind.__name__)


def check_names(names: set[str], env: VecEnv) -> None:
    """The same for wrappers in worker processes, of which we learn little but their names."""
    # Gymnasium's wrappers of observations and of actions have methods of these names.
    transforms = env.has_attr("observation") or env.has_attr("action")
    for name in sorted(names - _HARMLESS - {"RescaleAction"}):
        if transforms or name in (*gym.wrappers.__all__, "ActionMasker"):
            refuse_wrapper(name)
        _warn(name, "it is in another process")


def refuse_wrapper(name: str) -> NoReturn:
    raise ValueError(
        f"from_sb3 cannot mirror {name}, which may change what the model sees or does. If it "
        f"changes neither, pass the env without it, as from_sb3(model, env=...). Otherwise do its "
        f"work in a function of your own, and give that to policies.from_actor"
    )


def _warn(name: str, reason: str) -> None:
    warnings.warn(
        f"from_sb3 cannot check {name}, as {reason}. If it changes what the model sees or does, "
        f"the scores are wrong: use policies.from_actor. If not, pass the env without it, as "
        f"from_sb3(model, env=...)",
        stacklevel=2,
    )


def _changes_a_trial(wrapper: gym.Wrapper | VecEnvWrapper, lane: DoseFindingEnv) -> bool:
    """Take the same actions with it and without: random ones, or the highest, to meet DLTs."""
    if isinstance(wrapper, VecEnvWrapper):
        wrapped = _copy_around(wrapper, "venv", _bare(lane, wrapper.num_envs))
    else:
        wrapped = DummyVecEnv([lambda: _copy_around(wrapper, "env", copy_lane(lane))])
    lanes, design = wrapped.num_envs, task_behind(lane).design
    both: list[Any] = [wrapped, _bare(lane, lanes)]
    space: Any = copy.deepcopy(lane.action_space)
    space.seed(0)
    top = space.high if isinstance(space, gym.spaces.Box) else space.n - 1
    trials = _TRIALS if isinstance(design.prior, CompiledBelief) else _SLOW_TRIALS
    for first in range(0, trials, lanes):
        for env in both:
            env.seed(first)
        if not np.array_equal(*(env.reset() for env in both)):
            return True
        for _ in range(design.protocol.cohorts + 1):
            actions = [top if seed % 2 else space.sample() for seed in range(first, first + lanes)]
            if not np.array_equal(*(env.step(np.array(actions))[0] for env in both)):
                return True
    return False


def copy_lane(lane: DoseFindingEnv) -> DoseFindingEnv:
    """A copy to play on, which opens no window."""
    twin = copy.deepcopy(lane)
    twin.render_mode = None
    return twin


def _bare(lane: DoseFindingEnv, count: int) -> DummyVecEnv:
    return DummyVecEnv([lambda: copy_lane(lane)] * count)


def _copy_around(wrapper: Any, name: str, inner: Any) -> Any:
    """A copy of `wrapper`, whose attribute `name` holds `inner` in place of what it wraps."""
    twin = object.__new__(type(wrapper))
    # The memo stands in for these, so that neither its env nor SB3's note of its class is copied.
    members = vars(wrapper).get("class_attributes")
    memo = {id(wrapper): twin, id(vars(wrapper)[name]): inner, id(members): members}
    vars(twin).update(copy.deepcopy(vars(wrapper), memo))
    return twin
