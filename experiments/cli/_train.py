"""`dose-env train`."""

import json
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from dose_env.agents import CHECKPOINT, Algorithm, Evaluation, Plan, Reward, card_of, train_agent
from dose_env.engine import IDS, Task, check_id
from dose_env.experiments.cli._output import JsonFlag, print_json
from dose_env.experiments.cli._task_flags import TaskFlags

# The one of its tasks that such an agent gives as its `task`.
_UNIVERSAL_EXAMPLE = TaskFlags(env="DoseFinding-UnknownCurve-v0")


def train(
    algorithm: Algorithm = "ppo",
    *,
    out: Path | None = None,
    steps: int | None = None,
    seed: int = 0,
    observation: str | None = None,
    reward: Reward | None = None,
    changes: Annotated[list[str] | None, Parameter(name="--set", consume_multiple=True)] = None,
    resume: bool = False,
    tensorboard: bool = False,
    as_json: JsonFlag = False,
    flags: TaskFlags = TaskFlags(),  # noqa: B008
) -> None:
    """Train an agent, and save it in a form that runs without torch.

    Example: `dose-env train ppo --env DoseFinding-WideStep-v0 --out runs/mine`

    Parameters
    ----------
    algorithm
        ppo, sac and dqn are Stable-Baselines3's. episodic-ppo learns from whole trials, and knows
        dose levels. To that, recurrent-ppo adds a memory, lagrangian-ppo a limit on the mean DLTs,
        and universal-ppo a new protocol for each update.
    out
        The folder for the agent, its learning curve and its checkpoint. By default,
        runs/ALGORITHM-SEED.
    steps
        The environment steps to train for, if not the algorithm's default.
    seed
        Fixes the whole run.
    observation
        What the agent sees, if not the id's observation: any that the env has.
    reward
        By default, expected under the prior or with no true MTD, and realized otherwise.
    changes
        Settings to change, such as learning_rate=0.001 layers=[128,128].
    resume
        Go on from the checkpoint in the folder. Give the other arguments as before.
    tensorboard
        Write TensorBoard logs into the folder.
    """
    words = ["dose-env", "train", algorithm, *flags.words()]
    given = {"steps": steps, "seed": seed, "observation": observation, "reward": reward}
    for name, value in given.items():
        words += [] if value is None else [f"--{name}", str(value)]
    settings = dict(map(_read_change, changes or ())) | ({} if steps is None else {"steps": steps})
    registered = IDS[check_id(flags.env)]
    if algorithm == "lagrangian-ppo" and "cost_limit" in registered:
        settings = {"cost_limit": registered["cost_limit"]} | settings
    if algorithm == "universal-ppo":
        if flags.words() or observation or reward:
            raise ValueError("universal-ppo draws its own tasks, with one observation and reward")
        flags, observation = _UNIVERSAL_EXAMPLE, "portable"
    plan = Plan.of(
        algorithm,
        Task(**flags.arguments()),
        observation=observation or registered.get("observation", "belief"),
        reward=reward,
        changes=settings,
        seed=seed,
        command=shlex.join(words + (["--set", *changes] if changes else [])),
    )
    folder = out or Path("runs", f"{algorithm}-{seed}")
    try:
        agent = train_agent(plan, folder, resume=resume, tensorboard=tensorboard, report=_report)
    except KeyboardInterrupt:
        saved = (folder / CHECKPOINT).exists()
        advice = "Run it again with --resume to go on" if saved else "There is no checkpoint yet"
        print(f"dose-env: interrupted. {advice}", file=sys.stderr)
        raise SystemExit(130) from None

    best = card_of(agent).best
    if as_json:
        print_json({"folder": str(folder), "best": best.to_json(), **card_of(agent).to_json()})
    else:
        compare = shlex.join(["dose-env", "benchmark", str(folder / "agent.json"), *flags.words()])
        print(f"Saved in {folder}: loss {best.loss:.4f} after {best.steps:,} steps")
        print(f"Compare it on new trials: {compare}")


def _read_change(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"--set takes name=value, got {text!r}")
    try:
        return name, json.loads(value)
    except ValueError:
        return name, value


def _report(point: Evaluation) -> None:
    figures = f"loss {point.loss:.5f} (MCSE {point.mcse:.5f})"
    if point.cost is not None:
        figures += f", {point.cost:.3f} DLTs"
    print(f"{point.steps:>12,} steps {point.seconds:>6.0f} s   {figures}", file=sys.stderr)
