"""What the Bayes optimum costs: solving the default task, and trials after that."""

from dose_env.experiments._speed._processes import in_new_process
from dose_env.experiments._speed._rollouts import scalar_trials, trials_of
from dose_env.experiments._speed._timing import Figure, against, seconds_per_unit
from dose_env.policies import BayesOptimal, ExactRollout

_SOLVE = """
    from dose_env._task import Task
    from dose_env.policies._exact._solver import solve
    from dose_env.policies._exact._tables import grid_for
    solve(grid_for(Task(protocol={"patients": 6}).design), 0, None)  # compiles the kernels
    start = time.perf_counter()
    solve(grid_for(Task().design), 0, None)
"""


def planner_speed() -> list[Figure]:
    seconds, gigabytes = in_new_process(_SOLVE)
    planners = {"Exact rollout": ExactRollout(), "Optimum": BayesOptimal()}
    workloads = [trials_of(policy, 2000) for policy in planners.values()]
    scalar, *times = seconds_per_unit(scalar_trials, *workloads, rounds=10)
    return [
        Figure("Solving the optimum: seconds", seconds, at_most=15),
        Figure("Solving the optimum: peak GB", gigabytes, at_most=1),
        *(
            Figure(f"{name}: trials per scalar trial", scalar / ours, against(ours, scalar), 100)
            for name, ours in zip(planners, times, strict=True)
        ),
    ]
