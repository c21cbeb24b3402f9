"""The classical designs as trials grow, and the binary task."""

from dose_env.experiments.evaluation import evaluate
from dose_env.experiments.speed._envs import vector_steps
from dose_env.experiments.speed._timing import Measurement, Workload, against, seconds_per_unit

_BINARY = "DoseFinding-Binary-v0"
# Each design's name, and enough trials for the fixed costs of a run not to flatter it.
_DESIGNS = {"BOIN": 8192, "CRM": 1024, "Binary EWOC": 128, "BLRM": 64}


def classical_speed() -> list[Measurement]:
    measurements = []
    for name, trials in _DESIGNS.items():
        runs = (_trials(name, trials, patients) for patients in (450, 45))
        long, short = seconds_per_unit(*runs, rounds=3)
        title = f"{name}: cost of 10 times the patients"
        measurements.append(Measurement(title, long / short, against(long, short), at_most=15))
    return measurements


def binary_speed() -> list[Measurement]:
    vector = seconds_per_unit(
        vector_steps(_BINARY, 160), vector_steps("CartPole-v1", 160), rounds=20
    )
    (seconds,) = seconds_per_unit(_boin_with_selection, rounds=2)
    return [
        Measurement(
            "Binary id: steps per CartPole step", vector[1] / vector[0], against(*vector), 0.3
        ),
        Measurement("100,000 BOIN trials, selected (s)", seconds, at_most=2),
    ]


def _trials(name: str, trials: int, patients: int) -> Workload:
    policies = {name: name.lower().replace(" ", "-")}
    protocol = {"patients": patients, "dlt_limit": None}

    def run() -> int:
        evaluate(policies, trials=trials, scenario="random", protocol=protocol)
        return trials

    return run


def _boin_with_selection() -> int:
    evaluate({"boin": "boin"}, env=_BINARY, trials=100_000).summary()
    return 1
