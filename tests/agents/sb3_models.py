"""Small SB3 models for tests."""

import copy

import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO


def trained(env, kind=PPO):
    """A briefly trained model, whose weights are then shaken so that every input matters."""
    if kind is RecurrentPPO:
        network = {"lstm_hidden_size": 8, "net_arch": [8]}
        model = kind("MlpLstmPolicy", env, n_steps=32, batch_size=32, policy_kwargs=network, seed=0)
    elif issubclass(kind, PPO | MaskablePPO):
        model = kind("MlpPolicy", env, n_steps=32, batch_size=32, n_epochs=1, seed=0)
    else:
        model = kind("MlpPolicy", env, buffer_size=200, policy_kwargs={"net_arch": [8]}, seed=0)
    model.learn(64)
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights += 0.1 * torch.randn_like(weights)
    return model


def without_env(model):
    bare = copy.copy(model)
    bare.env = None
    return bare
