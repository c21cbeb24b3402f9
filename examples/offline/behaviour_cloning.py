"""Behaviour cloning: a network learns to give the actions of a Minari data set.

Make the set first, with `dose-env dataset --standard`.
"""

import argparse

import minari
import numpy as np
import torch
from torch import nn

from dose_env.experiments import evaluate
from dose_env.policies import from_actor

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("dataset", nargs="?", default="dose-env/noisy/optimal-1000-v0")
parser.add_argument("--updates", type=int, default=5000, help="how long to train")
options = parser.parse_args()
torch.set_num_threads(1)
torch.manual_seed(0)

data = minari.load_dataset(options.dataset)
episodes = list(data)
seen = torch.from_numpy(np.concatenate([episode.observations[:-1] for episode in episodes]))
actions = torch.from_numpy(np.concatenate([episode.actions for episode in episodes]))
centre, spread = seen.mean(dim=0), seen.std(dim=0) + 1e-3

hidden = nn.Linear(seen.shape[1], 128), nn.ReLU(), nn.Linear(128, 128), nn.ReLU()
network = nn.Sequential(*hidden, nn.Linear(128, data.action_space.n))
optimiser = torch.optim.Adam(network.parameters(), lr=3e-3)
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, options.updates)
for _ in range(options.updates):
    rows = torch.randint(len(seen), (256,))
    optimiser.zero_grad()
    nn.functional.cross_entropy(network((seen[rows] - centre) / spread), actions[rows]).backward()
    optimiser.step()
    schedule.step()


@torch.no_grad()
def act(observations, masks):
    logits = network((torch.from_numpy(observations) - centre) / spread)
    return logits.masked_fill(~torch.from_numpy(masks), -torch.inf).argmax(dim=1)


env, logger = data.env_spec.id, data.storage.metadata["algorithm_name"]
policy = from_actor(act, env=env, masks=True, actions=data.env_spec.kwargs["actions"])
results = evaluate({logger: logger, "cloned": policy}, env=env, trials=2000, exact_regret=True)
print(results.summary()[["loss_mean", "exact_regret", "exact_regret_low", "exact_regret_high"]])
