"""Writing a data set into Minari's folder."""

import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any, Final

import gymnasium as gym

from dose_env import __version__
from dose_env.engine import check_id
from dose_env.experiments.datasets._collect import record
from dose_env.experiments.datasets._hdf5 import write_episodes
from dose_env.experiments.datasets._logger import Logger
from dose_env.experiments.datasets._recipes import Recipe
from dose_env.experiments.datasets._values import reference_scores, true_values
from dose_env.support import as_seed, require_extra

#: Of what we add to Minari's format: the episodes' `infos`, and the metadata under `dose_env`.
VERSION: Final = 1

_NAME = re.compile(r"([-\w]{2,60}/){0,4}[-\w]{1,200}-v\d{1,9}", re.ASCII)


def folder_of(name: str) -> Path:
    """Where Minari keeps the data set `name`."""
    require_extra("datasets", "minari", "h5py")
    from minari.storage import get_dataset_path

    if not _NAME.fullmatch(name):
        raise ValueError(
            f"a data set's name has letters, digits, - and _, and ends in a version, "
            f"as in mine/ewoc-v0; got {name!r}"
        )
    return get_dataset_path(name).absolute()  # Minari cannot size a set at a relative path


def write_datasets(
    recipes: Mapping[str, Recipe], value_trials: int | None = None
) -> Iterator[dict[str, Any]]:
    """Make each named data set, and yield its metadata. A set appears whole or not at all."""
    if value_trials is not None and not 2 <= value_trials <= 100_000_000:
        raise ValueError(f"--value-trials must be from 2 to 100,000,000, got {value_trials:,}")
    values_of = cache(partial(true_values, trials=value_trials))
    for name, recipe in recipes.items():
        yield _write(name, recipe, values_of)


def _write(name: str, recipe: Recipe, values_of: Callable[..., Any]) -> dict[str, Any]:
    folder = folder_of(name)
    if folder.exists():
        raise ValueError(f"{name} exists already, in {folder}. Give another --name, or delete it")
    logger = Logger(recipe.env, recipe.policy, recipe.explore)
    if logger.vector_reward:
        raise ValueError(f"Minari's rewards are numbers, and those of {logger.env} are vectors")
    log = record(logger, recipe.trials, as_seed(recipe.seed))
    metadata = _metadata(name, recipe, values_of(logger.env, recipe.policy, recipe.explore))

    from minari.dataset.minari_storage import MinariStorage
    from minari.namespace import create_namespace, list_local_namespaces

    if (namespace := name.rpartition("/")[0]) and namespace not in list_local_namespaces():
        create_namespace(namespace)
    env = gym.make(logger.env, actions=logger.actions.mode)
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder.parent) as drafts:
        draft = Path(drafts, folder.name)
        draft.mkdir()
        storage = MinariStorage.new(
            draft / "data", env.observation_space, env.action_space, env.spec, "hdf5"
        )
        write_episodes(draft / "data/main_data.hdf5", log, masked=logger.actions.mode == "levels")
        totals = {"total_episodes": recipe.trials, "total_steps": int(log["mask"].sum())}
        storage.update_metadata(metadata | totals | {"dataset_size": storage.get_size()})
        draft.rename(folder)
    return MinariStorage.read_raw_metadata(folder / "data")


def _metadata(name: str, recipe: Recipe, values: dict[str, Any]) -> dict[str, Any]:
    import minari

    env = check_id(recipe.env)
    return {
        "dataset_id": name,
        "minari_version": minari.__version__,
        "algorithm_name": recipe.policy,
        "description": f"Simulated trials of {env}. For research, not for treating patients.",
        "requirements": [f"dose-env>={__version__}"],
        **reference_scores(env),
        "dose_env": {
            "version": VERSION,
            "recipe": recipe.to_json(),
            "true_values": values,
        },
    }
