"""What a training run needs of an algorithm. Importing this imports torch."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import torch
from stable_baselines3.common.logger import Logger

from dose_env.agents._network import Arrays
from dose_env.agents._plan import Plan

ACTIVATIONS = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU, "silu": torch.nn.SiLU}


class Learner(ABC):
    """Learns in rounds, each of which starts from new seeds and new trials.

    So what `state` returns between rounds is all there is, and a run that is resumed from it
    goes on exactly as one that never stopped.
    """

    plan: Plan
    feature_names: tuple[str, ...]

    @property
    @abstractmethod
    def steps(self) -> int:
        """How many have been taken."""

    @abstractmethod
    def learn(self, stop: int, advance: Callable[[int], object] = lambda steps: None) -> None:
        """Train until `stop` steps have been taken in all, and tell `advance` of them."""

    @abstractmethod
    def weights(self) -> Arrays:
        """The layers that lead from an observation to the deterministic action."""

    @abstractmethod
    def log(self, logger: Logger) -> None:
        """Write out what `logger` holds, with the algorithm's own latest figures."""

    def state(self) -> Arrays:
        """The networks, and their optimisers' moments."""
        arrays = {name: tensor.detach().numpy() for name, tensor in self._tensors()}
        for owner, optimiser in self._optimisers():
            for index, moments in optimiser.state_dict()["state"].items():
                arrays |= {f"{owner}/{index}/{key}": item.numpy() for key, item in moments.items()}
        return arrays

    def restore(self, arrays: Arrays, steps: int) -> None:
        """Take up the `state` of a learner with this plan, which had taken `steps`."""
        for name, tensor in self._tensors():
            tensor.detach().copy_(torch.tensor(arrays[name]))
        for owner, optimiser in self._optimisers():
            moments: dict[int, dict[str, torch.Tensor]] = {}
            for name in [name for name in arrays if name.startswith(f"{owner}/")]:
                _, index, key = name.split("/")
                moments.setdefault(int(index), {})[key] = torch.tensor(arrays[name])
            optimiser.load_state_dict(optimiser.state_dict() | {"state": moments})

    @abstractmethod
    def _tensors(self) -> Iterator[tuple[str, torch.Tensor]]: ...

    @abstractmethod
    def _optimisers(self) -> Iterator[tuple[str, torch.optim.Optimizer]]: ...


def dense_weights(modules: list[torch.nn.Module]) -> Arrays:
    """The dense layers among `modules`, named as `Network` reads them."""
    layers = [module for module in modules if isinstance(module, torch.nn.Linear)]
    return {
        f"{name}{k}": tensor.numpy().copy()
        for k, layer in enumerate(layers)
        for name, tensor in layer.state_dict().items()
    }


@contextmanager
def one_thread() -> Iterator[None]:
    """These networks are too small to gain from threads, and results would depend on the count."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
