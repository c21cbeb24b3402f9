"""The registered ids. A change to what an id's seeds produce needs a new version number."""

from collections.abc import Mapping
from typing import Any

from dose_env.engine._task import ID_SCENARIO, ID_WEIGHTS, ProtocolLike, Unset, usual_model
from dose_env.scenarios import AGT_MODELS, AGT_PROTOCOL, matsuura_model
from dose_env.support import check_choice

DEFAULT_ID = "DoseFinding-v0"

_NOISY: dict[str, Any] = {
    "model": {"name": "1pld", "slope_mean": 0.07, "slope_sd": 0.02, "sigma": 0.6},
    "base_protocol": {"cohort_size": 1, "max_step": 7.0, "overdose_control": False},
    "info": "numeric",
}

IDS: dict[str, dict[str, Any]] = {
    "DoseFinding-v0": {},
    "DoseFinding-WideStep-v0": {"base_protocol": {"max_step": 7.0}},
    "DoseFinding-2PLD-v0": {"model": "2pld"},
    "DoseFinding-3PND-v0": {"model": "3pnd"},
    "DoseFinding-iBART-v0": {"model": "ibart"},
    "DoseFinding-mBART-v0": {"model": "mbart"},
    "DoseFinding-RandomCurve-v0": {
        "model": "3pnd",
        "scenario": "random",
        "observation": "history",
        "base_protocol": {"overdose_control": False},
    },
    "DoseFinding-AGT-v0": {
        "model": AGT_MODELS["3pnd"],
        "scenario": "agt",
        "reward": "expected",
        "base_protocol": AGT_PROTOCOL,
    },
    "DoseFinding-Noisy-v0": _NOISY,
    "DoseFinding-Memory-v0": _NOISY | {"observation": "cohort"},
    "DoseFinding-Constrained-v0": {
        **_NOISY,
        "weights": [0.0, 0.0, 1.0],
        "cost": "dlts",
        "cost_limit": 0.4,
    },
    "DoseFinding-MultiObjective-v0": _NOISY | {"reward": "vector"},
    "DoseFinding-Binary-v0": {
        "model": matsuura_model(),
        "base_protocol": {
            "min_dose": 1.0,
            "max_dose": 6.0,
            "dose_levels": [1.0, 2.0, 3.0, 4.0, 5.0, 6.0],
            "start_dose": 1.0,
            "target_risk": 0.25,
            "alpha": 0.25,
            "patients": 36,
            "max_step": "level",
            "max_fall": "level",
            "only_escalation": False,
            "dlt_limit": None,
            "overdose_control": False,
            "outcome": "binary",
            "estimate": "chosen",
        },
        "weights": "selection",
        "observation": "counts",
        "actions": "levels",
        "info": "numeric",
    },
    "DoseFinding-UnknownCurve-v0": {
        "scenario": "random",
        "base_protocol": {"max_step": 7.0, "overdose_control": False},
        "observation": "cohort",
        "info": "numeric",
    },
    "DoseFinding-Neutropenia-v0": {
        # σ is the SD at the MTD. The slope's prior has the mean and SD of the lines that give
        # each potency its true MTD.
        "model": {"name": "1pld", "slope_mean": 0.0436, "slope_sd": 0.0172, "sigma": 0.82},
        "scenario": "neutropenia",
        "base_protocol": {
            "min_dose": 0.0,
            "max_dose": 100.0,
            "start_dose": 5.0,
            "max_step": 10.0,
            "baseline": 5.22,
            "threshold": 0.5,
            "response_scale": "log",
            "overdose_control": False,
        },
        "observation": "cohort",
        "info": "numeric",
    },
}


def check_id(env_id: object, kind: str = "env") -> str:
    """A registered id. It may come as Gymnasium's worker processes need it: `dose_env:ID`."""
    bare = env_id.removeprefix("dose_env:") if isinstance(env_id, str) else env_id
    return check_choice(kind, bare, IDS)


def task_of(env_id: str, *, protocol: ProtocolLike = None, **changes: Any) -> dict[str, Any]:
    """The `model`, `scenario`, `weights` and `protocol` of a registered id, with some changed.

    As in `gym.make`, a mapping changes fields of the id's protocol, and a whole one replaces it.
    """
    registered = IDS[check_id(env_id)]
    if isinstance(protocol, Mapping | None):
        protocol = {**registered.get("base_protocol", {}), **(protocol or {})}
    fields = protocol if isinstance(protocol, Mapping) else getattr(protocol, "__dict__", {})
    model = usual_model(fields.get("outcome"))
    defaults = {"model": model, "scenario": str(ID_SCENARIO), "weights": str(ID_WEIGHTS)}
    task = {name: registered.get(name, default) for name, default in defaults.items()}
    task |= {name: value for name, value in changes.items() if not isinstance(value, Unset)}
    return task | {"protocol": protocol}
