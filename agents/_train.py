"""A training run: rounds of learning, each followed by an evaluation and a checkpoint."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dose_env.agents._agent import VERSION, Agent, Card, Evaluation, card_of, save, weights_of
from dose_env.agents._network import read_arrays, write_arrays
from dose_env.agents._plan import Plan
from dose_env.agents._settings import EpisodicPPO, UniversalPPO
from dose_env.agents._tasks import random_task
from dose_env.engine import Task, Trials
from dose_env.policies import EWOC, BatchPolicy, decider
from dose_env.support import SEED_LIMIT, parse_versioned, progress, require_extra, spawn

if TYPE_CHECKING:
    from dose_env.agents._learner import Learner

CHECKPOINT = "checkpoint.npz"
MAX_CHECKPOINT_BYTES = 16_000_000_000

# Evaluation trials have a stream of their own, apart from training's and from every study's.
_EVALUATION_KEY = 0x6576616C
_CHUNK = 2048


def train_agent(
    plan: Plan,
    folder: Path,
    *,
    resume: bool = False,
    tensorboard: bool = False,
    report: Callable[[Evaluation], None] = lambda evaluation: None,
) -> Agent:
    """Train, and keep in `folder` the best agent so far, its learning curve and a checkpoint."""
    require_extra("agents", "stable_baselines3")
    if tensorboard:
        require_extra("agents", "tensorboard")
    from stable_baselines3.common.logger import Logger, configure

    from dose_env.agents._curve import plot_curve
    from dose_env.agents._learner import one_thread

    _check_folder(folder, resume)
    with one_thread():
        learner, stops = make_learner(plan), plan.training.stops
        card = Card(**dict(plan), version=VERSION, feature_names=learner.feature_names, curve=())
        best = _restore(learner, folder / CHECKPOINT) if resume else Agent(card, learner.weights())
        folder.mkdir(parents=True, exist_ok=True)
        logs = str(folder / "tensorboard")
        logger = configure(logs, ["tensorboard"]) if tensorboard else Logger(None, [])

        curve, ewoc = card_of(best).curve, evaluation_scores(EWOC(), plan)["loss"].mean()
        began = time.process_time() - (curve[-1].seconds if curve else 0)
        with progress(f"Training {plan.algorithm}", stops[-1]) as advance:
            advance(learner.steps)
            for stop in [0, *stops][len(curve) :]:
                if stop:
                    learner.learn(stop, advance)
                latest = Agent(card, learner.weights())
                curve = *curve, _evaluate(latest, plan, learner.steps, began)
                so_far = card_of(best).model_copy(update={"version": VERSION, "curve": curve})
                best = Agent(so_far, weights_of(latest if so_far.best == curve[-1] else best))

                # The checkpoint goes last: whatever it counts as done has been saved.
                save(best, folder)
                plot_curve(so_far, ewoc, folder / "curve.png")
                logger.record("eval/loss", curve[-1].loss)
                learner.log(logger)
                _checkpoint(learner, best, folder / CHECKPOINT)
                report(curve[-1])
        logger.close()
    (folder / CHECKPOINT).unlink()
    return best


def make_learner(plan: Plan) -> "Learner":
    from dose_env.agents._episodic import EpisodicLearner
    from dose_env.agents._sb3_learner import SB3Learner

    return EpisodicLearner(plan) if isinstance(plan.training, EpisodicPPO) else SB3Learner(plan)


def evaluation_scores(policy: BatchPolicy, plan: Plan) -> dict[str, np.ndarray]:
    """A policy's `loss` and `npd` on the fixed trials by which a run of `plan` is evaluated."""
    settings, tasks = plan.training, [plan.task]
    if isinstance(settings, UniversalPPO):
        random = np.random.default_rng(_EVALUATION_KEY)
        tasks = [random_task(random) for _ in range(settings.evaluation_tasks)]
    every_seed, parts = spawn(_EVALUATION_KEY, settings.evaluation_trials) % SEED_LIMIT, []
    for arguments, seeds in zip(tasks, np.array_split(every_seed, len(tasks)), strict=True):
        task = Task(**arguments)
        for first in range(0, len(seeds), _CHUNK):
            trials = Trials.start(task, seeds[first : first + _CHUNK])
            parts.append(trials.run(decider(policy, trials.batch)).results())
    return {name: np.concatenate([part[name] for part in parts]) for name in ("loss", "npd")}


def _evaluate(agent: Agent, plan: Plan, steps: int, began: float) -> Evaluation:
    scores = evaluation_scores(agent, plan)

    def estimate(name: str) -> tuple[float, float]:
        return scores[name].mean(), scores[name].std(ddof=1) / np.sqrt(len(scores[name]))

    loss, mcse = estimate("loss")
    cost, cost_mcse = estimate("npd") if "cost_limit" in plan.settings else (None, None)
    seconds = round(time.process_time() - began, 1)
    return Evaluation(
        steps=steps, loss=loss, mcse=mcse, seconds=seconds, cost=cost, cost_mcse=cost_mcse
    )


def _check_folder(folder: Path, resume: bool) -> None:
    unfinished = (folder / CHECKPOINT).exists()
    if resume and not unfinished:
        reason = "its run has finished" if (folder / "agent.json").exists() else "no run is there"
        raise ValueError(f"there is no checkpoint to resume in {folder}: {reason}")
    if unfinished and not resume:
        raise ValueError(f"{folder} holds an unfinished run: add --resume, or choose another --out")
    if not resume and folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise ValueError(f"{folder} is not an empty folder: choose another --out")


def _checkpoint(learner: "Learner", best: Agent, path: Path) -> None:
    card = np.frombuffer(json.dumps(card_of(best).to_json()).encode(), np.uint8)
    weights = {f"best/{name}": array for name, array in weights_of(best).items()}
    write_arrays(path, {"card": card, **weights, **learner.state()})


def _restore(learner: "Learner", path: Path) -> Agent:
    """Bring `learner` to the checkpoint, and return the best agent until then."""
    arrays = read_arrays(path, MAX_CHECKPOINT_BYTES)
    card = Card(**parse_versioned(arrays.get("card", np.empty(0)).tobytes(), VERSION, path))
    # An older release wrote fewer of the protocol's fields.
    begun = dict(card) | {"task": Task(**card.task).to_json()}
    for name, value in learner.plan:
        if name != "command" and value != begun[name]:
            raise ValueError(
                f"cannot resume with a change of {name}: the run began as `{card.command}`"
            )
    try:
        learner.restore(arrays, card.curve[-1].steps)
    except (LookupError, RuntimeError, TypeError, ValueError) as error:
        raise ValueError(f"cannot resume from {path}: it is damaged: {error!r}") from None
    best = {
        name.removeprefix("best/"): array
        for name, array in arrays.items()
        if name.startswith("best/")
    }
    return Agent(card, best)
