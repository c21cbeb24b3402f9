"""The registered ids. A change to what an id's seeds produce needs a new version number."""

from typing import Any

from dose_env.scenarios import AGT_MODELS, AGT_PROTOCOL
from dose_env.support import check_choice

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
}


def task_of(env_id: str) -> dict[str, Any]:
    """The `model`, `scenario`, `weights` and `protocol` that a registered id stands for."""
    registered = IDS[check_choice("env", env_id, IDS)]
    defaults = {"model": "1pld", "scenario": "prior", "weights": "balanced"}
    task = {name: registered.get(name, default) for name, default in defaults.items()}
    return task | {"protocol": registered.get("base_protocol", {})}
