"""sb3-contrib's recurrent PPO, which sees only the last cohort and must remember the rest."""

import argparse

import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3.common.vec_env import VecNormalize

from dose_env.agents import from_sb3, make_vec_env
from dose_env.experiments import evaluate

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=200_000, help="how long to train")
steps = parser.parse_args().steps
torch.set_num_threads(1)

ID = "DoseFinding-WideStep-v0"
env = VecNormalize(make_vec_env(ID, 64, observation="cohort", reward="expected"), gamma=1.0)
model = RecurrentPPO(
    "MlpLstmPolicy",
    env,
    learning_rate=lambda share_left: 2e-3 * share_left,
    n_steps=30,
    batch_size=480,
    n_epochs=4,
    gamma=1.0,
    policy_kwargs={"lstm_hidden_size": 32, "net_arch": [64]},
    seed=0,
)
model.learn(steps)

# The policy keeps the LSTM's state and applies the normaliser.
results = evaluate({"ewoc": "ewoc", "recurrent ppo": from_sb3(model)}, env=ID, trials=4000)
print(results.summary()[["loss_mean", "loss_diff", "loss_diff_low", "loss_diff_high"]])
