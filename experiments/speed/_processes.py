"""Figures that need a fresh process: start-up time and peak memory."""

import subprocess
import sys
import textwrap
from pathlib import Path

import dose_env
from dose_env.experiments.evaluation import evaluate
from dose_env.experiments.speed._timing import Measurement, Workload, against, seconds_per_unit

_MILLION_TRIALS = """
    from dose_env.experiments import evaluate
    evaluate(["ewoc"], trials=100)
    start = time.perf_counter()
    evaluate(["ewoc"], trials=1_000_000).summary()
"""
_FIRST_STEP = """
    import gymnasium as gym, dose_env
    env = gym.make("DoseFinding-v0")
    env.reset(seed=0)
    env.step(env.action_space.sample())
"""


def evaluate_speed() -> list[Measurement]:
    workloads = _ewoc(20_000, 45), _ewoc(200_000, 45), _ewoc(20_000, 450)
    base, more_trials, more_patients = seconds_per_unit(*workloads, rounds=5)
    seconds, gigabytes = in_new_process(_MILLION_TRIALS)
    return [
        Measurement("A million EWOC trials: seconds", seconds, at_most=5),
        Measurement("A million EWOC trials: peak GB", gigabytes, at_most=1),
        Measurement(
            "Cost of 10 × the trials", more_trials / base, against(more_trials, base), None, 12
        ),
        Measurement(
            "Cost of 10 × the patients",
            more_patients / base,
            against(more_patients, base),
            None,
            12,
        ),
    ]


def start_speed() -> list[Measurement]:
    seconds = min(in_new_process(_FIRST_STEP)[0] for _ in range(4))  # the first may compile
    return [Measurement("Import, make and first step: seconds", seconds, at_most=1)]


def _ewoc(trials: int, patients: int) -> Workload:
    def run() -> int:
        evaluate(["ewoc"], trials=trials, protocol={"patients": patients, "dlt_limit": None})
        return 1

    return run


def in_new_process(code: str) -> tuple[float, float]:
    """The seconds from `start` to the end of `code`, and the peak memory in GB (NaN off Linux)."""
    root = str(Path(dose_env.__file__).parents[1])
    script = f"import sys, time\nsys.path.append({root!r})\nstart = time.perf_counter()\n"
    script += textwrap.dedent(code) + textwrap.dedent("""
        import pathlib, re
        status = pathlib.Path("/proc/self/status")
        peak = re.findall(r"VmHWM:\\s*(\\d+)", status.read_text())[0] if status.exists() else "nan"
        print(time.perf_counter() - start, peak)
    """)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"a measuring process failed:\n{done.stderr}")
    seconds, kilobytes = map(float, done.stdout.split()[-2:])
    return seconds, kilobytes * 1024 / 1e9
