"""TorchRL's PPO on our native vector env, with each trial's loss read from `info`."""

import argparse

import gymnasium as gym
import torch
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from dose_env.experiments import evaluate
from dose_env.policies import from_actor

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=200_000, help="how long to train")
steps = parser.parse_args().steps
torch.set_num_threads(1)
torch.manual_seed(0)

# This id has info="numeric", which TorchRL's info reader needs. On an older id, ask for it.
ID, ARGUMENTS = "DoseFinding-Noisy-v0", {"actions": "discrete", "reward": "expected"}
LANES, BATCH = 64, 4096
lanes = gym.make_vec(ID, LANES, autoreset_mode="SameStep", **ARGUMENTS)
env = GymWrapper(lanes, categorical_action_encoding=True)
env.set_seed(0)

inputs, outputs = lanes.single_observation_space.shape[0], int(lanes.single_action_space.n)
network = MLP(inputs, outputs, num_cells=[64, 64])
actor = ProbabilisticActor(
    TensorDictModule(network, in_keys=["observation"], out_keys=["logits"]),
    in_keys=["logits"],
    distribution_class=torch.distributions.Categorical,
    return_log_prob=True,
)
critic = ValueOperator(MLP(inputs, 1, num_cells=[64, 64]), in_keys=["observation"])
advantage = GAE(gamma=1.0, lmbda=0.9, value_network=critic)
ppo = ClipPPOLoss(actor, critic, entropy_coeff=0.01, normalize_advantage=True)
optimiser = torch.optim.Adam(ppo.parameters(), lr=1e-3)

rounds = max(steps // BATCH, 1)
collector = Collector(
    env,
    actor,
    frames_per_batch=BATCH,
    total_frames=rounds * BATCH,
    auto_register_policy_transforms=True,
)
for number, batch in enumerate(collector):
    if number % 10 == 0:
        ended = batch["next", "done"].squeeze(-1)
        print(f"round {number}: loss {batch['next', 'loss'][ended].mean():.3f}")
    with torch.no_grad():
        batch = advantage(batch).reshape(-1)
    batch = batch.select(*ppo.in_keys, "advantage", "value_target", strict=False)
    for _ in range(4):
        for rows in torch.randperm(BATCH).split(512):
            losses = ppo(batch[rows])
            optimiser.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"] + losses["loss_entropy"]).backward()
            optimiser.step()


def act(observations):
    return network(torch.from_numpy(observations)).argmax(dim=1)


policy = from_actor(act, env=ID, **ARGUMENTS)
results = evaluate({"ewoc": "ewoc", "torchrl ppo": policy}, env=ID, trials=4000)
print(results.summary()[["loss_mean", "loss_diff", "loss_diff_low", "loss_diff_high"]])
