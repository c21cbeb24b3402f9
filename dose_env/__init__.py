"""A reinforcement-learning benchmark for phase I dose finding.

Importing it registers the `DoseFinding-*` environments with Gymnasium. It is research software,
not for treating patients.
"""

from pathlib import Path

from dose_env.engine import TrialBatch, TrialState, check_model, reachability_bound
from dose_env.envs import DoseFindingEnv, DoseFindingVectorEnv, Observer
from dose_env.envs import register as _register
from dose_env.models import Belief, Model
from dose_env.scenarios import Scenario
from dose_env.trial import STOP, Curves, TrialProtocol

__version__ = "0.2.0"

__all__ = [
    "STOP",
    "Belief",
    "Curves",
    "DoseFindingEnv",
    "DoseFindingVectorEnv",
    "Model",
    "Observer",
    "Scenario",
    "TrialBatch",
    "TrialProtocol",
    "TrialState",
    "check_model",
    "reachability_bound",
]

_register()

# A checkout reaches its other three folders by links. Where git made none, as on Windows, they
# are found beside this one.
_HERE = Path(__file__).parent
if not (_HERE / "policies").is_dir():
    __path__.append(str(_HERE.parent))
