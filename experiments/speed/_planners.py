"""What the Bayes optimum costs: solving the default task, and trials after that."""

from dose_env.engine import DEFAULT_ID
from dose_env.experiments.evaluation import evaluate
from dose_env.experiments.speed._processes import in_new_process
from dose_env.experiments.speed._rollouts import scalar_trials, trials_of
from dose_env.experiments.speed._timing import Measurement, against, seconds_per_unit
from dose_env.policies import BayesOptimal, ExactRollout

_SOLVE = """
    from dose_env.engine import Task, task_of
    from dose_env.policies import solve_afresh
    solve_afresh(Task(protocol=dict(patients=6)).design)  # compiles the kernels
    start = time.perf_counter()
    solve_afresh(Task(**task_of({env!r})).design)
"""
_SOLVE_BINARY = """
    from dose_env import TrialState
    from dose_env.policies import BayesOptimal
    def solve(patients):
        task = {"env": "DoseFinding-Binary-v0", "protocol": {"patients": patients}}
        BayesOptimal().value(TrialState.from_history([], [], **task))
    solve(6)  # compiles the kernels
    start = time.perf_counter()
    solve(36)
"""
_NOISY = "DoseFinding-Noisy-v0"


def planner_speed() -> list[Measurement]:
    seconds, gigabytes = in_new_process(_SOLVE.format(env=DEFAULT_ID))
    planners = {"Exact rollout": ExactRollout(), "Optimum": BayesOptimal()}
    workloads = [trials_of(policy, 2000) for policy in planners.values()]
    scalar, *times = seconds_per_unit(scalar_trials, *workloads, rounds=10)
    return [
        Measurement("Solving the optimum: seconds", seconds, at_most=15),
        Measurement("Solving the optimum: peak GB", gigabytes, at_most=1),
        *(
            Measurement(
                f"{name}: trials per scalar trial", scalar / ours, against(ours, scalar), 100
            )
            for name, ours in zip(planners, times, strict=True)
        ),
    ]


def tracks_speed() -> list[Measurement]:
    seconds, gigabytes = in_new_process(_SOLVE.format(env=_NOISY))
    binary_seconds, binary_gigabytes = in_new_process(_SOLVE_BINARY)
    (regret,) = seconds_per_unit(_exact_regret, rounds=3)
    return [
        Measurement("Solving Noisy: seconds", seconds, at_most=15),
        Measurement("Solving Noisy: peak GB", gigabytes, at_most=1),
        Measurement("Exact regret of 10,000 Noisy trials: seconds", regret, at_most=5),
        Measurement("Solving Binary: seconds", binary_seconds, at_most=10),
        Measurement("Solving Binary: peak GB", binary_gigabytes, at_most=1),
    ]


def _exact_regret() -> int:
    evaluate(["ewoc"], env=_NOISY, trials=10_000, exact_regret=True).summary()
    return 1
