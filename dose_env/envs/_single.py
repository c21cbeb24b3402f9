"""The Gymnasium environment."""

from collections.abc import Mapping
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from dose_env.engine import ID_MODEL, ProtocolLike, Task, TrialState, WeightsLike, as_protocol
from dose_env.envs._actions import as_dose
from dose_env.envs._answers import KnownAnswers, check_cost_limit
from dose_env.envs._episodes import Episodes
from dose_env.envs._options import read_options
from dose_env.envs._spec import PlainSpec
from dose_env.envs.observations import Observer
from dose_env.models import ModelLike
from dose_env.rendering import RENDER_METADATA, Renderer
from dose_env.scenarios import ScenarioLike
from dose_env.support import SEED_LIMIT, Bools, as_seed
from dose_env.trial import STOP, Curves, admit

_ONLY_LANE, _STEPPED = np.zeros(1, np.int64), np.ones(1, bool)


class DoseFindingEnv(PlainSpec, KnownAnswers, gym.Env[NDArray[np.float32], Any]):
    """A phase I dose-finding trial with a continuous toxicity score, or a binary outcome.

    ## Description

    Each step treats one cohort at one dose and observes its responses. A response at or above
    the threshold is a dose-limiting toxicity (DLT). The aim is to end on the maximum tolerated
    dose (MTD), with few DLTs and few patients dosed above the MTD on the way. The problem is that
    of Lee, *Learning the Maximum Tolerated Dose for Continuous Toxicity via Monotone Bayesian
    Trees*. It is for research, not for treating patients.

    ## Action Space

    No action can break the protocol: one that is out of range is clipped.

    | `actions` | Space | Meaning |
    |---|---|---|
    | `"continuous"` | `Box(-1, 1, (1,))` | Spread over the admissible interval; +1 is EWOC |
    | `"discrete"` | `Discrete(5)` | Evenly spaced over that interval, lowest first |
    | `"dose"` | `Box(min_dose, max_dose, (1,))` | A dose, moved into the interval |
    | `"levels"` | `Discrete(levels)` | A dose level; or, with one more action, a stop |

    ## Observation Space

    A float32 vector within ±10, named by `feature_names`. Doses are shares of the dose range.
    A distance d, in percent of that range, is shown as asinh(d) / 3.

    | Features | Meaning |
    |---|---|
    | `n`, `dlts` | Patients as a share of N; DLTs as a share of the count that stops the trial |
    | `last_dose`, `admissible_low`, `admissible_high` | Doses |
    | `mtd_alpha_quantile`, `mtd_median` | Doses, from the posterior |
    | `mtd_spread` | The distance between those two |
    | `median_above_low`, `median_above_high` | Distances from the interval's ends to the median |
    | `pace` | The way to the median, in tenths of what the remaining cohorts can climb |
    | The model's own | Its joint posterior: for 1PLD, the slope's mean and precision |
    | `cohort1_dose`, ... | With `observation="history"`: five for each cohort, zero until treated |

    `"cohort"` has the first five of these, and the last cohort's `response_mean`, `response_sd` and
    `dlt_share`. `"trend"` has local lines through the responses. `"counts"` has
    the patients and DLTs at each level. None of these three uses the model.

    ## Rewards

    The loss of a trial is w_D × DLTs + w_O × patients above the MTD + w_R × |last dose − MTD| /
    MTD. The `"realized"` reward pays each part as it arises, so the return is minus the loss.
    The `"expected"` reward pays the belief's expectation of each, and never shows the truth.
    The `"vector"` reward is minus (DLTs, overdosed patients, relative error), with no weights.

    ## Starting State

    The prior, with no patients. The only admissible dose is the protocol's `start_dose`.

    ## Episode End

    `terminated`, once all patients are treated or the DLTs exceed the limit. Never `truncated`.
    With `estimate="chosen"`, a policy may also stop treatment, and one more step names the MTD.

    ## Arguments

    Each takes plain JSON values or the matching object; `docs/environment.md` lists them all.

    | Argument | Meaning |
    |---|---|
    | `model` | The response model, whose posterior is the belief |
    | `scenario` | The hidden truth |
    | `protocol` | A `TrialProtocol`, or some of its fields |
    | `weights` | `"balanced"`, `"safety"`, `"precision"`, `"selection"`, or (w_D, w_O, w_R) |
    | `actions`, `reward`, `observation` | As above. `observation` may be your own `Observer` |
    | `info` | `"full"`, or `"numeric"`: the same keys every time, each a NumPy float64 |
    | `cost` | What `info["cost"]` counts: `"infeasible"`, `"dlts"` or `"overdoses"` |
    | `cost_limit` | For constrained RL to read: the limit on a trial's mean total cost |
    | `privileged` | Whether `info` has `true_mtd` from reset on, for a critic |
    | `render_mode` | `None`, `"ansi"`, `"rgb_array"` or `"human"` |
    | `base_protocol` | Set by a registered id: fields that hold unless `protocol` changes them |
    """

    metadata = RENDER_METADATA

    def __init__(
        self,
        *,
        model: ModelLike = ID_MODEL,
        scenario: ScenarioLike = "prior",
        protocol: ProtocolLike = None,
        weights: WeightsLike = "balanced",
        actions: str = "continuous",
        reward: str = "realized",
        observation: str | Observer = "belief",
        info: str = "full",
        cost: str = "infeasible",
        cost_limit: float | None = None,
        privileged: bool = False,
        render_mode: str | None = None,
        base_protocol: Mapping[str, Any] | None = None,
    ) -> None:
        task = Task(model, scenario, as_protocol(protocol, base_protocol), weights)
        self._episodes = Episodes(
            task,
            1,
            actions=actions,
            reward=reward,
            observation=observation,
            info=info,
            cost=cost,
            privileged=privileged,
        )
        self._renderer = Renderer(render_mode)
        self._action_shapes = self._episodes.actions.shapes()
        self._seeded_from: np.random.Generator | None = None
        self._running = False
        self.metadata = dict(RENDER_METADATA)  # Gymnasium's vector envs write into it
        self.render_mode = render_mode
        self.cost_limit = check_cost_limit(cost_limit)
        self.action_space = self._episodes.actions.space
        self.observation_space = self._episodes.observation_space
        self.interface = self._episodes.interface
        self.feature_names = self.interface.feature_names
        if (space := self._episodes.reward_space) is not None:
            self.reward_space, self.reward_dim = space, space.shape[0]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """Start a trial.

        `options["noise"]` fixes one standard normal value for each patient. `options["state"]` is a
        `TrialState` to go on from, with a truth drawn from its belief.
        """
        episodes = self._episodes
        chosen = read_options(options, episodes.trials.batch)
        if seed is None and self._seeded_from is None and self.np_random_seed != -1:
            seed = self.np_random_seed  # so that this seed, which Gymnasium chose, replays the run
        if seed is not None:
            episodes.upcoming[0] = as_seed(seed)
            super().reset(seed=int(seed))
        elif self.np_random is not self._seeded_from:  # a generator was assigned
            episodes.upcoming[0] = self.np_random.integers(SEED_LIMIT)
        self._seeded_from = self.np_random
        episodes.restart(_ONLY_LANE, chosen)
        self._running = True
        if self.render_mode == "human":
            self.render()
        return episodes.observe()[0], episodes.infos.at_reset()

    def step(self, action: Any) -> tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise ResetNeeded("no trial is running: it has ended or not begun. Call reset() first")
        episodes = self._episodes
        reward: Any = 0.0 - episodes.step(action, self._action_shapes).item()
        if episodes.reward_space is not None:
            reward = episodes.vector_rewards(_STEPPED)[0]
        info, done = episodes.infos.at_step()
        self._running = not done
        if self.render_mode == "human":
            self.render()
        return episodes.observe()[0], reward, done, False, info

    @property
    def state(self) -> TrialState:
        """A snapshot of the trial, for a policy to decide on."""
        if self._seeded_from is None:
            raise ResetNeeded("there is no trial yet. Call reset() first")
        return self._episodes.trials.batch[0]

    def action_for(self, dose: float) -> Any:
        """The action that gives `dose` once it is made admissible, or the nearest discrete one."""
        (low, high), design = self.state.admissible, self._episodes.task.design
        asked = as_dose(dose, design.protocol)
        admitted = STOP if asked == STOP else admit(design.rules[0], asked, low, high)
        return self._episodes.actions.action_for(admitted, low, high)

    def pickled(self) -> bytes:
        """This env with any classes and functions of the user's, for a worker process to send."""
        return cloudpickle.dumps(self)

    def action_masks(self) -> Bools:
        """Which of the level actions are admissible, as sb3-contrib's MaskablePPO asks."""
        return self._episodes.actions.masks(self._episodes.trials.batch.statuses)[0]

    def render(self) -> Any:
        return self._renderer.render(self.state, self._episodes.trials.truths)

    def close(self) -> None:
        self._renderer.close()


def truth_of(env: DoseFindingEnv) -> Curves:
    """The hidden truth of an env's trial, for those who draw it."""
    return env._episodes.trials.truths


def task_behind(env: DoseFindingEnv) -> Task:
    return env._episodes.task
