"""Suite 1: the released ids, the paper's curves and the classical designs. It is frozen."""

from collections.abc import Iterator

from dose_env.engine import task_of
from dose_env.experiments.leaderboard._tables import Entry, Table, named, seeds_of
from dose_env.experiments.paper import CURVES
from dose_env.policies import CLASSICAL

AGENTS = "ppo", "sac", "dqn", "generalist"
MODEL_NAMES = {"1pld": "1PLD", "2pld": "2PLD", "3pnd": "3PND", "ibart": "iBART", "mbart": "mBART"}


def _rollout(paths: int, trials: int) -> dict[str, Entry]:
    return {f"mc-rollout, {paths:,} paths": Entry({"name": "mc-rollout", "paths": paths}, trials)}


def _id_tables() -> Iterator[tuple[str, Table]]:
    exact = _rollout(1000, 2000) | named("exact-rollout", "optimal")
    every_seed = [name for agent in AGENTS[:3] for name in seeds_of(agent)]
    generalist = named("generalist")
    budgets = {
        "DoseFinding-v0": (20_000, exact | named(*AGENTS)),
        "DoseFinding-WideStep-v0": (100_000, exact | named(*every_seed) | generalist),
        "DoseFinding-2PLD-v0": (4000, _rollout(50, 60) | generalist),
        "DoseFinding-3PND-v0": (1000, _rollout(30, 30) | generalist),
        "DoseFinding-iBART-v0": (80, _rollout(10, 5) | generalist),
        "DoseFinding-mBART-v0": (40, _rollout(10, 4) | generalist),
        "DoseFinding-RandomCurve-v0": (1000, _rollout(30, 30) | named(*seeds_of("generalist"))),
        "DoseFinding-AGT-v0": (200, _rollout(30, 30) | generalist),
    }
    for env_id, (trials, entries) in budgets.items():
        tasks = {env_id: task_of(env_id)}
        yield env_id, Table("ids", env_id, tasks, trials, named("ewoc", "random") | entries)


def _curve_tables() -> Iterator[tuple[str, Table]]:
    """EWOC keeps its bound with overdose control off, so one protocol serves every row."""
    budgets = {"1pld": None, "2pld": 200, "3pnd": 100, "ibart": 30, "mbart": 10}
    entries = {
        f"ewoc, {MODEL_NAMES[model]}": Entry("ewoc", trials, model)
        for model, trials in budgets.items()
    } | named(*seeds_of("generalist"))
    for mtd in 50, 42, 30:
        tasks = {
            curve: {
                "scenario": {"name": curve, "mtd": mtd},
                "protocol": {"overdose_control": False},
            }
            for curve in CURVES
        }
        yield f"curves-{mtd}", Table("curves", f"MTD at {mtd}", tasks, 2000, entries)


def _classical_tables() -> Iterator[tuple[str, Table]]:
    levels = range(12, 69, 8)
    protocol = {
        "dose_levels": list(levels),
        "start_dose": levels.start,
        "max_step": levels.step,
        "only_escalation": False,
        "overdose_control": False,
        "dlt_limit": None,
    }
    designs = named(*(design.name for design in CLASSICAL))
    entries = named("ewoc", "random") | designs | _rollout(50, 25)
    for risk in 0.1, 0.3:
        for noise, sigma in ("low", 0.1), ("high", 0.6):
            # Just above a level, that level is both the highest acceptable one and the nearest.
            tasks = {
                f"MTD {level + 2}": {
                    "model": "2pld",
                    "scenario": {"name": "linear", "mtd": level + 2, "sigma": sigma},
                    "protocol": protocol | {"target_risk": risk},
                }
                for level in levels
            }
            title = f"Target risk {risk}, {noise} noise (σ = {sigma})"
            yield f"classical-{risk}-{noise}", Table("classical", title, tasks, 200, entries)


TABLES = dict([*_id_tables(), *_curve_tables(), *_classical_tables()])
