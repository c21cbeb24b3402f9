"""Episodic PPO's actor and critic, in torch."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from dose_env.agents._learner import ACTIVATIONS, dense_weights
from dose_env.agents._network import Arrays
from dose_env.agents._settings import EpisodicPPO

# Features are of order one already. This keeps a nearly constant one from being blown up.
_LEAST_SPREAD = 0.2


class ActorCritic(nn.Module):
    """`Network` runs the actor in NumPy. Inputs have shape (steps, lanes, features).

    Two parts serve in training alone: the critic, and a head that guesses the true MTD from the
    actor's last hidden layer, which teaches a memory what to keep.
    """

    def __init__(self, settings: EpisodicPPO, features: int, outputs: int) -> None:
        super().__init__()
        first, last, memory = settings.layers[0], settings.layers[-1], settings.memory
        width = last if settings.layers[1:] else first + memory
        self.centre = nn.Buffer(torch.zeros(features))
        self.spread = nn.Buffer(torch.ones(features))
        self.first = _stack([features, first], settings)
        self.gru = nn.GRU(first, memory) if memory else None
        self.rest = _stack([first + memory, *settings.layers[1:]], settings)
        self.output, self.guess = _dense(width, outputs, 0.01), _dense(width, 2, 0.01)
        seen = features + (width if memory else 0) + (2 if settings.privileged else 0)
        self.critic = nn.Sequential(
            _stack([seen, *settings.layers], settings), _dense(last, 1, 0.1)
        )
        self._privileged = settings.privileged

    def standardise(self, inputs: Tensor) -> None:
        """Fix the inputs' scaling by a sample, of shape (rows, features)."""
        self.centre.copy_(inputs.mean(0))
        self.spread.copy_(inputs.std(0).clamp(min=_LEAST_SPREAD))

    def forward(self, inputs: Tensor, memory: Tensor | None = None) -> tuple[Tensor, Tensor | None]:
        """The actor's last hidden layer, and the memory after these steps."""
        values = self.first((inputs - self.centre) / self.spread)
        if self.gru is not None:
            remembered, memory = self.gru(values, memory)
            values = torch.cat([values, remembered], -1)
        return self.rest(values), memory

    def value(self, inputs: Tensor, hidden: Tensor, truths: Tensor) -> Tensor:
        """The critic borrows the actor's memory, and does not train it."""
        seen = [(inputs - self.centre) / self.spread]
        if self.gru is not None:
            seen.append(hidden.detach())
        if self._privileged:
            seen.append(truths)
        return self.critic(torch.cat(seen, -1))[..., 0]

    def actor_weights(self) -> Arrays:
        """The inputs' scaling is folded into the first layer."""
        arrays = dense_weights([*self.first, *self.rest, self.output])
        arrays["weight0"] /= self.spread.numpy()
        arrays["bias0"] -= arrays["weight0"] @ self.centre.numpy()
        for name, tensor in self.gru.state_dict().items() if self.gru else ():
            arrays[f"gru_{name.removesuffix('_l0')}"] = tensor.numpy().copy()
        return arrays


def _stack(sizes: list[int], settings: EpisodicPPO) -> nn.Sequential:
    layers = nn.Sequential()
    for inputs, outputs in pairwise(sizes):
        layers.append(_dense(inputs, outputs, 2**0.5)).append(ACTIVATIONS[settings.activation]())
    return layers


def _dense(inputs: int, outputs: int, gain: float) -> nn.Linear:
    layer = nn.Linear(inputs, outputs)
    nn.init.orthogonal_(layer.weight, gain)
    nn.init.zeros_(layer.bias)
    return layer
