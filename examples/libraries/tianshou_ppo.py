"""Tianshou's PPO, on a trial with noisy responses and five doses to choose from at each step."""

import argparse

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import DiscreteActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.discrete import DiscreteActor, DiscreteCritic

from dose_env.experiments import evaluate
from dose_env.policies import from_actor

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=100_000, help="how long to train")
steps = parser.parse_args().steps
torch.set_num_threads(1)
torch.manual_seed(0)
np.random.seed(0)  # noqa: NPY002 (Tianshou shuffles by it)

# This id has info="numeric", which Tianshou's buffer needs. On an older id, ask for it.
ID, ARGUMENTS = "DoseFinding-Noisy-v0", {"actions": "discrete", "reward": "expected"}
LANES, BATCH = 32, 2048
envs = DummyVectorEnv([lambda: gym.make(ID, **ARGUMENTS)] * LANES)
envs.seed(0)
seen, actions = envs.observation_space[0], envs.action_space[0]


def body():
    return Net(state_shape=seen.shape, hidden_sizes=[64, 64], activation=torch.nn.Tanh)


actor = DiscreteActor(preprocess_net=body(), action_shape=actions.n, softmax_output=False)
ppo = PPO(
    policy=DiscreteActorPolicy(actor=actor, action_space=actions),
    critic=DiscreteCritic(preprocess_net=body()),
    optim=AdamOptimizerFactory(lr=1e-3),
    gamma=1.0,
)
ppo.run_training(
    OnPolicyTrainerParams(
        training_collector=Collector(ppo, envs, VectorReplayBuffer(BATCH, LANES)),
        max_epochs=1,
        epoch_num_steps=steps,
        collection_step_num_env_steps=BATCH,
        batch_size=256,
        update_step_num_repetitions=4,
        verbose=False,
        show_progress=False,
    )
)


def act(observations):
    logits, _ = actor(observations)
    return logits.argmax(dim=1)


policy = from_actor(act, env=ID, **ARGUMENTS)
results = evaluate({"ewoc": "ewoc", "tianshou ppo": policy}, env=ID, trials=4000)
print(results.summary()[["loss_mean", "loss_diff", "loss_diff_low", "loss_diff_high"]])
