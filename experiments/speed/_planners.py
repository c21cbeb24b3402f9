"""What the Bayes optimum costs: solving the default task, and trials after that."""

from dose_env.experiments.speed._processes import in_new_process
from dose_env.experiments.speed._rollouts import scalar_trials, trials_of
from dose_env.experiments.speed._timing import Measurement, against, seconds_per_unit
from dose_env.policies import BayesOptimal, ExactRollout

_SOLVE = """
    from dose_env.engine import Task
    from dose_env.policies import solve_afresh
    solve_afresh(Task(protocol={"patients": 6}).design)  # compiles the kernels
    start = time.perf_counter()
    solve_afresh(Task().design)
"""


def planner_speed() -> list[Measurement]:
    seconds, gigabytes = in_new_process(_SOLVE)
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
