"""PPO in plain torch. Each round plays one whole trial in every lane of the native vector env."""

import argparse

import gymnasium as gym
import torch
from gymnasium.wrappers.vector import NumpyToTorch
from torch import nn
from torch.distributions import Categorical

from dose_env.experiments import evaluate
from dose_env.policies import from_actor

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=1_000_000, help="how long to train")
steps = parser.parse_args().steps
torch.set_num_threads(1)
torch.manual_seed(0)

ID, ARGUMENTS = "DoseFinding-Noisy-v0", {"actions": "discrete", "reward": "expected"}
LANES, EPOCHS, MINIBATCH, CLIP, LAMBDA, ENTROPY, RATE = 256, 4, 1024, 0.2, 0.9, 0.01, 2e-3
envs = NumpyToTorch(gym.make_vec(ID, LANES, **ARGUMENTS))
envs.reset(seed=0)


def network(outputs):
    inputs = envs.single_observation_space.shape[0]
    hidden = nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh()
    return nn.Sequential(*hidden, nn.Linear(64, outputs))


actor, critic = network(envs.single_action_space.n), network(1)
optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()])


@torch.no_grad()
def play():
    """For each step of new trials: observation, action, log-probability, advantage and return."""
    history, running = [], torch.ones(LANES, dtype=torch.bool)
    seen, _ = envs.reset()
    while running.any():
        choice = Categorical(logits=actor(seen))
        action = choice.sample()
        following, reward, ended, _, _ = envs.step(action)
        history.append((running, seen, action, choice.log_prob(action), reward.float()))
        seen, running = following, running & ~ended  # a lane that has ended starts again, unheeded

    real, seen, actions, log_probs, rewards = map(torch.stack, zip(*history, strict=True))
    values = critic(seen).squeeze(-1) * real
    advantages, advantage, next_value = torch.zeros_like(values), 0.0, 0.0
    for t in reversed(range(len(history))):
        advantage = (rewards[t] + next_value - values[t] + LAMBDA * advantage) * real[t]
        advantages[t], next_value = advantage, values[t]
    return [each[real] for each in (seen, actions, log_probs, advantages, advantages + values)]


taken = 0
while taken < steps:
    optimiser.param_groups[0]["lr"] = RATE * (1 - taken / steps)
    seen, actions, log_probs, advantages, returns = play()
    advantages = (advantages - advantages.mean()) / advantages.std()
    taken += len(seen)
    for _ in range(EPOCHS):
        for rows in torch.randperm(len(seen)).split(MINIBATCH):
            choice = Categorical(logits=actor(seen[rows]))
            ratio = (choice.log_prob(actions[rows]) - log_probs[rows]).exp()
            clipped = ratio.clamp(1 - CLIP, 1 + CLIP)
            gain = torch.min(ratio * advantages[rows], clipped * advantages[rows])
            error = (critic(seen[rows]).squeeze(-1) - returns[rows]) ** 2
            optimiser.zero_grad()
            (error - gain - ENTROPY * choice.entropy()).mean().backward()
            optimiser.step()


def act(observations):
    return actor(torch.from_numpy(observations)).argmax(dim=1)


policy = from_actor(act, env=ID, **ARGUMENTS)
results = evaluate({"ewoc": "ewoc", "ppo": policy}, env=ID, trials=4000)
print(results.summary()[["loss_mean", "loss_diff", "loss_diff_low", "loss_diff_high"]])
