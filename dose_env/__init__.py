"""A reinforcement-learning benchmark for phase I dose finding.

Importing it registers the `DoseFinding-*` environments with Gymnasium. It is research software,
not for treating patients.
"""

from dose_env import _ids
from dose_env._check_model import check_model
from dose_env._curves import Curves
from dose_env._env import DoseFindingEnv
from dose_env._protocol import TrialProtocol
from dose_env._state import TrialState, reachability_bound
from dose_env._vector import DoseFindingVectorEnv
from dose_env.models import Belief, Model
from dose_env.scenarios import Scenario

__version__ = "0.1.0"

__all__ = [
    "Belief",
    "Curves",
    "DoseFindingEnv",
    "DoseFindingVectorEnv",
    "Model",
    "Scenario",
    "TrialProtocol",
    "TrialState",
    "check_model",
    "reachability_bound",
]

_ids.register()
