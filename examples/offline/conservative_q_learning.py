"""Conservative Q-learning (Kumar, Zhou, Tucker and Levine, 2020) on a Minari data set.

Make the set first, with `dose-env dataset --standard`.
"""

import argparse
import copy

import minari
import numpy as np
import torch
from torch import nn

from dose_env.experiments import evaluate
from dose_env.policies import from_actor

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("dataset", nargs="?", default="dose-env/noisy/ewoc-explore10-10000-v0")
parser.add_argument("--updates", type=int, default=20_000, help="how long to train")
parser.add_argument("--caution", type=float, default=0.002, help="the pull toward the log")
options = parser.parse_args()
torch.set_num_threads(1)
torch.manual_seed(0)

data = minari.load_dataset(options.dataset)
episodes, choices = list(data), data.action_space.n


def column(of_episode):
    return torch.from_numpy(np.concatenate([of_episode(episode) for episode in episodes]))


def masks_of(episode):
    return episode.infos.get("action_mask", np.ones((len(episode) + 1, choices), bool))


seen, following = column(lambda e: e.observations[:-1]), column(lambda e: e.observations[1:])
allowed, allowed_next = column(lambda e: masks_of(e)[:-1]), column(lambda e: masks_of(e)[1:])
actions, rewards = column(lambda e: e.actions), column(lambda e: e.rewards).float()
going_on = column(lambda e: ~e.terminations)
centre, spread = seen.mean(dim=0), seen.std(dim=0) + 1e-3

hidden = nn.Linear(seen.shape[1], 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU()
network = nn.Sequential(*hidden, nn.Linear(64, choices))
slow_copy = copy.deepcopy(network)


def values(net, observations, masks):
    return net((observations - centre) / spread).masked_fill(~masks, -torch.inf)


optimiser = torch.optim.Adam(network.parameters(), lr=1e-3)
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, options.updates)
for update in range(options.updates):
    rows = torch.randint(len(seen), (512,))
    with torch.no_grad():  # one network picks the next action, and the other values it
        best = values(network, following[rows], allowed_next[rows]).argmax(dim=1, keepdim=True)
        ahead = values(slow_copy, following[rows], allowed_next[rows]).gather(1, best)[:, 0]
        targets = rewards[rows] + going_on[rows] * ahead
    every = values(network, seen[rows], allowed[rows])
    taken = every.gather(1, actions[rows, None])[:, 0]
    optimiser.zero_grad()
    ((taken - targets) ** 2 + options.caution * (every.logsumexp(dim=1) - taken)).mean().backward()
    optimiser.step()
    schedule.step()
    if update % 100 == 0:
        slow_copy.load_state_dict(network.state_dict())


@torch.no_grad()
def act(observations, masks):
    return values(network, torch.from_numpy(observations), torch.from_numpy(masks)).argmax(dim=1)


env, logger = data.env_spec.id, data.storage.metadata["algorithm_name"]
policy = from_actor(act, env=env, masks=True, actions=data.env_spec.kwargs["actions"])
results = evaluate({logger: logger, "cql": policy}, env=env, trials=2000, exact_regret=True)
print(results.summary()[["loss_mean", "exact_regret", "exact_regret_low", "exact_regret_high"]])
