"""`collect`: a policy's trials, step by step, as padded arrays."""

import math
from functools import partial
from typing import Any

import numpy as np

from dose_env.engine import Trials, Watcher, new_batch
from dose_env.envs import step_costs
from dose_env.experiments.datasets._logger import Logger
from dose_env.experiments.evaluation import PolicyLike
from dose_env.support import as_seed, check_count, check_memory, study_seeds

MAX_BYTES = 4 * 10**9


def collect(
    env: str, policy: PolicyLike, trials: int = 1000, seed: int = 0, explore: float = 0.1
) -> dict[str, np.ndarray]:
    """Log a policy's trials on a registered id, for offline RL.

    Actions are the id's levels, or else `"discrete"`, and the policy's dose goes to the nearest.

    Args:
        env: The id.
        policy: Any that `evaluate` takes.
        trials, seed: As in `evaluate`, with the same truths and patients.
        explore: The chance of a uniform admissible dose instead, which is never a stop.

    Returns:
        Arrays by name, of shape (trials, steps, ...). `mask` marks the steps that happened, and
        `propensities` holds the logging policy's probability of each action taken. The others are
        `observations`, `action_masks`, `actions`, `rewards`, `costs`, `terminations` and
        `next_observations`. `seeds` has shape (trials,), and replays each trial in the env.
    """
    log = record(Logger(env, policy, explore), check_count("trials", trials), as_seed(seed))
    seen = log["observations"]
    return log | {
        "observations": seen[:, :-1],
        "next_observations": seen[:, 1:].copy(),
        "action_masks": log["action_masks"][:, :-1],
    }


def record(logger: Logger, trials: int, seed: int) -> dict[str, np.ndarray]:
    """`collect`'s arrays, but with observations and masks that go on past the last step."""
    log = _blank_log(logger, trials)
    for _ in logger.run(trials, seed, partial(_Scribe, logger, log)):
        pass
    return log | {"seeds": study_seeds(seed, range(trials))}


def _blank_log(logger: Logger, trials: int) -> dict[str, np.ndarray]:
    design = logger.task.design
    protocol, batch = design.protocol, new_batch(design, 1)
    steps = protocol.cohorts + (protocol.estimate == "chosen")
    features = len(logger.observer.feature_names(batch))
    kinds: dict[str, tuple[tuple[int, ...], Any]] = {
        "observations": ((steps + 1, features), np.float32),
        "action_masks": ((steps + 1, logger.actions.masks(batch.statuses).size), bool),
        "actions": ((steps,), np.int64),
        "propensities": ((steps,), float),
        "rewards": ((steps, 3) if logger.vector_reward else (steps,), float),
        "costs": ((steps,), float),
        "terminations": ((steps,), bool),
        "mask": ((steps,), bool),
    }
    each = sum(math.prod(shape) * np.dtype(kind).itemsize for shape, kind in kinds.values())
    if trials * each > MAX_BYTES:
        raise ValueError(
            f"a log may take at most {MAX_BYTES / 1e9:g} GB, which is {MAX_BYTES // each:,} trials "
            f"of {logger.env}; got {trials:,}"
        )
    check_memory(trials * each, f"a log of {trials:,} trials", "Log fewer at a time")
    log = {name: np.zeros((trials, *shape), kind) for name, (shape, kind) in kinds.items()}
    log["propensities"][:] = 1.0  # so that the padding leaves a product as it is
    return log


class _Scribe(Watcher):
    """Fills in the rows of one chunk of trials."""

    def __init__(self, logger: Logger, log: dict[str, np.ndarray], chunk: range) -> None:
        self._logger, self._step = logger, 0
        self._rows = {name: array[chunk.start : chunk.stop] for name, array in log.items()}
        self._running = np.ones(len(chunk), bool)

    def before(self, trials: Trials) -> None:
        if self._step == 0:
            self._look(trials)

    def after(self, trials: Trials) -> None:
        logger, done = self._logger, trials.batch.statuses["done"]
        self._write(
            actions=logger.taken,
            propensities=logger.propensities,
            rewards=0.0 - (trials.cost_parts() if logger.vector_reward else trials.costs),
            costs=step_costs(trials.cohorts, logger.cost),
            terminations=done,
            mask=self._running,
        )
        self._step += 1
        self._look(trials)
        self._running = ~done

    def _look(self, trials: Trials) -> None:
        self._write(
            observations=self._logger.observer.observe(trials.batch),
            action_masks=self._logger.actions.masks(trials.batch.statuses),
        )

    def _write(self, **columns: np.ndarray) -> None:
        for name, values in columns.items():
            self._rows[name][self._running, self._step] = values[self._running]
