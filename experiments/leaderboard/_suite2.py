"""Suite 2: the tracks, the open tasks and the held-out tests. Its tasks and trials are frozen."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from dose_env.engine import IDS, task_of
from dose_env.experiments.leaderboard._tables import Entry, Table, named, seeds_of
from dose_env.experiments.paper import CURVES
from dose_env.support import read_versioned

HELD_OUT, HELD_OUT_VERSION = Path(__file__).with_name("held_out.json"), 1

# The trials of a policy under a slow model. One that cannot afford enough to be ranked is left out.
_SLOW = {"gp": 3000, "ideal": 3000}


def _agents(*names: str) -> dict[str, Entry]:
    return {name: Entry(name, others=tuple(seeds_of(name)[1:])) for name in names}


def _ewocs(*models: str) -> dict[str, Entry]:
    return {f"ewoc, {model}": Entry("ewoc", _SLOW.get(model), model) for model in models}


def _of_id(
    section: str, name: str, trials: int, entries: dict[str, Entry], about: str, **more: Any
) -> tuple[str, Table]:
    env_id = f"DoseFinding-{name}-v0"
    tasks = more.pop("tasks", {env_id: task_of(env_id)})
    limit = IDS[env_id].get("cost_limit")
    return env_id, Table(section, name, tasks, trials, entries, about, cost_limit=limit, **more)


def _tracks() -> Iterator[tuple[str, Table]]:
    track = partial(_of_id, "tracks")
    plain, planners = named("ewoc", "random"), named("optimal", "exact-rollout")
    yield track(
        "Noisy",
        10_000,
        plain | planners | _agents("ppo-noisy", "universal"),
        "The belief is observed.",
        exact=True,
    )
    yield track(
        "Memory",
        10_000,
        plain | named("optimal") | _agents("recurrent", "memoryless"),
        "Agents see only the last cohort, and a policy that sees more is left out.\n"
        "`optimal` and `ewoc` do see more: they are yardsticks.",
        exact=True,
        observation="cohort",
    )
    yield track(
        "Constrained",
        50_000,
        plain | named("constrained-optimal", "optimal") | _agents("lagrangian"),
        "The loss is the RAE. A policy whose DLTs are surely over 0.4 a trial has no rank.\n"
        "`optimal` ignores that limit.",
    )
    weights = (0.002, 0.002, 1), (0.04, 0.01, 1), (0.04, 0.16, 1)
    yield track(
        "MultiObjective",
        4000,
        plain | named("optimal") | _agents("ppo-noisy", "universal"),
        "Each trial is run under three weights (w_D, w_O, w_R), which a policy may read:\n"
        f"{', '.join(map(str, weights))}. `ppo-noisy` does not read them.",
        exact=True,
        tasks={str(w): task_of("DoseFinding-MultiObjective-v0", weights=w) for w in weights},
    )
    yield track(
        "Binary",
        20_000,
        plain | named("optimal", "3+3", "boin", "crm", "blrm") | _agents("ppo-binary"),
        "The loss is 1 less the probability of correct selection (PCS).",
        exact=True,
    )
    yield track(
        "WideStep",
        10_000,
        plain | planners | _agents("ppo", "sac", "dqn"),
        "The paper's trial with a cap of 7: little noise, and the α bound is enforced.",
        exact=True,
    )


def _open_tasks() -> Iterator[tuple[str, Table]]:
    task, rules = partial(_of_id, "open"), _ewocs("3pnd", "1pld", "2pld", "gp") | named("random")
    yield task(
        "UnknownCurve",
        20_000,
        rules | _ewocs("ideal") | _agents("recurrent-curves", "universal", "generalist"),
        "A new curve in each trial. `generalist` trained with a cap of 3.5, and here it is 7.",
    )
    yield task(
        "Neutropenia",
        20_000,
        rules | _agents("recurrent-curves", "universal", "generalist"),
        "A simulated drug, with real units and uneven noise. No shipped agent trained on it.",
    )


def _held_out() -> Iterator[tuple[str, Table]]:
    entries = _ewocs("3pnd") | named("random") | _agents("universal", "generalist")
    unknown = partial(task_of, "DoseFinding-UnknownCurve-v0")
    about = (
        "100 random protocols, frozen in `held_out.json` in the package. Their truths are the\n"
        "seven curves (42 tasks), Neutropenia (18), and random curves with heavy-tailed (20) or\n"
        "normal noise (20)."
    )
    tasks = read_versioned(HELD_OUT, HELD_OUT_VERSION)["tasks"]
    yield "protocols", Table("held-out", "New protocols", tasks, 200, entries, about)

    tasks = {
        f"{curve}, σ {sigma}": unknown(scenario={"name": curve, "mtd": 42, "sigma": sigma})
        for curve in CURVES
        for sigma in (0.1, 0.6)
    }
    about = "Each of the paper's curves with its MTD at 42, at σ = 0.1 and 0.6. The cap is 7."
    entries = entries | _agents("recurrent-curves")
    yield "curves", Table("held-out", "The seven curves", tasks, 1000, entries, about)

    tasks = {"heavy": unknown(scenario={"name": "random", "noise": "heavy"})}
    about = "UnknownCurve, with noise from a t distribution of 3 degrees of freedom."
    yield "heavy-tails", Table("held-out", "Heavy tails", tasks, 10_000, entries, about)


TABLES = dict([*_tracks(), *_open_tasks(), *_held_out()])
