"""Episodic PPO's optimisers: Adam, and Muon for the hidden layers."""

from typing import Any

import torch
from torch import Tensor

from dose_env.agents._modules import ActorCritic
from dose_env.agents._settings import EpisodicPPO

_MOMENTUM = 0.9


def optimisers_for(model: ActorCritic, settings: EpisodicPPO) -> dict[str, torch.optim.Optimizer]:
    """Muon suits only the hidden layers' matrices. Adam takes the rest."""
    hidden: list[Tensor] = []
    others: list[Tensor] = []
    for name, each in model.named_parameters():
        inner = each.ndim == 2 and name.startswith(("gru", "rest", "critic.0"))
        (hidden if inner and settings.optimiser == "muon" else others).append(each)
    adam = torch.optim.Adam(others, betas=(0.9, 0.99), fused=True)
    return {"adam": adam, "muon": Muon(hidden, {"lr": 0.0})} if hidden else {"adam": adam}


class Muon(torch.optim.Optimizer):
    """Momentum whose singular values are all brought near 1 (Jordan and others, 2024).

    The step is scaled to Adam's, as by Liu and others (2025), so one learning rate serves both.
    torch has a Muon too, but in bfloat16, which takes up to half of a run on a processor that
    lacks that type.
    """

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        (group,) = self.param_groups
        for weights in group["params"]:
            mean = self.state[weights].setdefault("mean", torch.zeros_like(weights))
            ahead = weights.grad.lerp(mean.lerp_(weights.grad, 1 - _MOMENTUM), _MOMENTUM)
            weights -= group["lr"] * 0.2 * max(weights.shape) ** 0.5 * _levelled(ahead)


def _levelled(matrix: Tensor) -> Tensor:
    """Five rounds of an odd polynomial, which acts on each singular value alone."""
    if len(matrix) > matrix.shape[1]:
        return _levelled(matrix.T).T
    matrix = matrix / matrix.norm().clamp(min=1e-7)
    for _ in range(5):
        square = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * square @ square - 4.775 * square) @ matrix
    return matrix
