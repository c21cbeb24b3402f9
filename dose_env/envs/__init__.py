"""The engine in Gymnasium's terms: the single and the vector env, actions and observations."""

from dose_env.envs._actions import DISCRETE_ACTIONS, Actions, are_doses, as_dose, stop_hint
from dose_env.envs._episodes import Interface
from dose_env.envs._info import step_costs
from dose_env.envs._registration import register
from dose_env.envs._single import DoseFindingEnv, task_behind, truth_of
from dose_env.envs._vector import DoseFindingVectorEnv
from dose_env.envs.observations import OBSERVATIONS, Observer, as_observer
