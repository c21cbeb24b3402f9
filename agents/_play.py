"""Playing one whole trial in each lane of a vector env, to learn from."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dose_env.agents._framing import Framing
from dose_env.envs import DoseFindingVectorEnv
from dose_env.support import Bools, Floats

#: From the network's inputs and the masks to a choice for each lane, and its log-probability.
Choose = Callable[[np.ndarray, Bools], tuple[np.ndarray, np.ndarray]]


class Played(NamedTuple):
    """Arrays whose first two axes are step and lane."""

    real: Bools  # whether the lane's trial was still going on
    inputs: np.ndarray
    masks: Bools
    choices: np.ndarray  # a level's number, or an output as `Framing` reads it
    log_probs: np.ndarray
    rewards: Floats
    costs: Floats
    mtds: Floats  # the true MTD's position in the range, if the env is privileged


def play(
    env: DoseFindingVectorEnv,
    framing: Framing,
    choose: Choose,
    seed: int,
    meter: DoseFindingVectorEnv | None = None,
) -> Played:
    """A lane that ends starts again, unheeded.

    Args:
        meter: An env that differs only in its weights. It runs the same trials, and its rewards
            are minus the costs. So costs can be expected ones too, which have far less noise.
    """
    protocol, levels = env.interface.protocol, env.interface.actions == "levels"
    observations, info = env.reset(seed=seed)
    if meter:
        meter.reset(seed=seed)
    mtds = (info.get("true_mtd", np.zeros(env.num_envs)) - protocol.min_dose) / protocol.dose_range
    real, rows = np.ones(env.num_envs, bool), []
    before = np.zeros((env.num_envs, framing.carried))
    while real.any():
        masks = env.action_masks() if levels else real[:, None]
        inputs, before = framing.inputs(observations, before)
        choices, log_probs = choose(inputs, masks)
        actions = choices if levels else framing.actions(choices, inputs)
        observations, rewards, ended, _, _ = env.step(actions)
        rewards, costs = rewards * real, (-meter.step(actions)[1] if meter else 0.0) * real
        rows.append(Played(real, inputs, masks, choices, log_probs, rewards, costs, mtds))
        real = real & ~ended
    return Played(*map(np.stack, zip(*rows, strict=True)))


def advantages_of(rewards: Floats, values: Floats, gamma: float, gae_lambda: float) -> Floats:
    """Generalised advantage estimates. Rewards and values must be zero once a trial has ended."""
    advantages = rewards - values
    advantages[:-1] += gamma * values[1:]
    for step in reversed(range(len(advantages) - 1)):
        advantages[step] += gamma * gae_lambda * advantages[step + 1]
    return advantages
