"""`dose-env dataset`."""

from typing import Any

from dose_env.experiments.cli._output import JsonFlag, print_json
from dose_env.experiments.datasets import Recipe, folder_of, standard_recipes, write_datasets

_USUAL: dict[str, Any] = {"env": "DoseFinding-Noisy-v0", "trials": 1000, "explore": 0.1}


def dataset(
    policy: str | None = None,
    *,
    env: str | None = None,
    trials: int | None = None,
    seed: int | None = None,
    explore: float | None = None,
    name: str | None = None,
    standard: bool = False,
    value_trials: int | None = None,
    as_json: JsonFlag = False,
) -> None:
    """Log a policy's trials as a Minari data set, for offline RL.

    Example: `dose-env dataset boin --env DoseFinding-Binary-v0 --trials 1000`

    Parameters
    ----------
    policy
        The policy to log, as in `dose-env benchmark`.
    env
        The id. By default, DoseFinding-Noisy-v0.
    trials
        How many to log. By default, 1,000.
    seed
        Fixes the truths, the patients and the exploration. By default, 0.
    explore
        The chance of a uniform admissible dose instead of the policy's. By default, 0.1.
    name
        Minari's id for the set. By default, it is made from the other arguments.
    standard
        Instead, make those of the twelve standard sets that are missing.
    value_trials
        How many other trials measure the policy's true value. By default 100,000, or fewer
        under a slow model.
    """
    options = {"policy": policy, "env": env, "trials": trials, "seed": seed, "explore": explore}
    given: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
    if standard:
        if given or name is not None:
            raise ValueError("--standard fixes the policy, id, trials, seed, exploration and name")
        wanted = {r.name: r for r in standard_recipes() if not folder_of(r.name).exists()}
    elif policy is None:
        raise ValueError("name a policy to log, such as ewoc, or give --standard")
    else:
        recipe = Recipe(**_USUAL | given)
        wanted = {recipe.name if name is None else name: recipe}

    made = []
    for metadata in write_datasets(wanted, value_trials):
        made.append(metadata)
        if not as_json:
            _print(metadata)
    if as_json:
        print_json(made)
    elif made:
        print(f'\nIn Python: minari.load_dataset("{made[-1]["dataset_id"]}")')
    else:
        print("Every standard set is there already.")


def _print(metadata: dict[str, Any]) -> None:
    value = metadata["dose_env"]["true_values"]["logged"]
    print(metadata["dataset_id"])
    print(
        f"  {metadata['total_steps']:,} steps, from a policy whose true return is "
        f"{value['return']:.4f} (MCSE {value['mcse']:.4f})"
    )
