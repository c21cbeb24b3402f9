"""A training run: rounds of learning, each followed by an evaluation and a checkpoint."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dose_env.agents._agent import VERSION, Agent, Card, Evaluation, card_of, save, weights_of
from dose_env.agents._network import read_arrays, write_arrays
from dose_env.agents._plan import Plan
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
    from stable_baselines3.common.callbacks import ConvertCallback
    from stable_baselines3.common.logger import configure

    from dose_env.agents._curve import plot_curve
    from dose_env.agents._learner import Learner, one_thread

    _check_folder(folder, resume)
    with one_thread():
        learner, task = Learner(plan), Task(**plan.task)
        model, trials = learner.model, learner.settings.evaluation_trials
        names = learner.env.get_attr("feature_names", 0)[0]
        best = Agent(
            Card(**dict(plan), version=VERSION, feature_names=names, curve=()), learner.weights()
        )
        if resume:
            best = _restore(learner, folder / CHECKPOINT)
        folder.mkdir(parents=True, exist_ok=True)
        if tensorboard:
            model.set_logger(configure(str(folder / "tensorboard"), ["tensorboard"]))

        curve, ewoc = list(card_of(best).curve), _losses(EWOC(), task, trials).mean()
        began = time.process_time() - (curve[-1].seconds if curve else 0)
        with progress(f"Training {plan.algorithm}", learner.stops[-1]) as advance:
            advance(model.num_timesteps)
            callback = ConvertCallback(lambda *_: advance(model.n_envs) or True)
            for stop in [0, *learner.stops][len(curve) :]:
                if stop:
                    learner.learn(stop, callback)
                latest = Agent(card_of(best), learner.weights())
                losses = _losses(latest, task, trials)
                loss, mcse = losses.mean(), losses.std(ddof=1) / np.sqrt(trials)
                seconds = round(time.process_time() - began, 1)
                curve.append(Evaluation(steps=stop, loss=loss, mcse=mcse, seconds=seconds))
                chosen = latest if loss <= min(point.loss for point in curve) else best
                card = card_of(best).model_copy(update={"curve": tuple(curve)})
                best = Agent(card, weights_of(chosen))

                # The checkpoint goes last: whatever it counts as done has been saved.
                save(best, folder)
                plot_curve(curve, ewoc, plan.algorithm.upper(), folder / "curve.png")
                _log(model, curve[-1])
                _checkpoint(learner, best, folder / CHECKPOINT)
                report(curve[-1])
        model.logger.close()
    (folder / CHECKPOINT).unlink()
    return best


def _losses(policy: BatchPolicy, task: Task, count: int) -> np.ndarray:
    seeds, parts = spawn(_EVALUATION_KEY, count) % SEED_LIMIT, []
    for first in range(0, count, _CHUNK):
        trials = Trials.start(task, seeds[first : first + _CHUNK])
        trials.run(decider(policy, trials.batch))
        parts.append(trials.scores["loss"])
    return np.concatenate(parts)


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


def _log(model: Any, evaluation: Evaluation) -> None:
    model.logger.record("eval/loss", evaluation.loss)
    if evaluation.steps:
        model.dump_logs()
    else:
        model.logger.dump(0)
