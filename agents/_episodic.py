"""PPO on whole trials, in plain torch: with a memory or masks, under a limit, or across tasks."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from stable_baselines3.common.logger import Logger
from torch import Tensor
from torch.nn.functional import log_softmax, relu

from dose_env.agents._framing import Framing
from dose_env.agents._learner import Learner
from dose_env.agents._modules import ActorCritic
from dose_env.agents._network import Arrays
from dose_env.agents._optimisers import optimisers_for
from dose_env.agents._plan import Plan, knows_mtd
from dose_env.agents._play import Played, advantages_of, play
from dose_env.agents._settings import EpisodicPPO, LagrangianPPO, UniversalPPO
from dose_env.agents._tasks import random_task
from dose_env.engine import Task
from dose_env.envs import DoseFindingVectorEnv
from dose_env.support import SEED_LIMIT, Bools

_RULED_OUT = -1e9
# The steps over which the learning rate first rises, while the critic still knows nothing.
_WARM_UP = 200_000


class _Lesson(NamedTuple):
    """What the loss needs of some trials. The first two axes are step and lane."""

    real: Tensor
    inputs: Tensor
    masks: Tensor
    choices: Tensor
    log_probs: Tensor
    advantages: Tensor
    returns: Tensor
    truths: Tensor  # the step that would reach the true MTD, and the MTD's position
    bounds: Tensor  # the outputs that reach the admissible interval's ends


class EpisodicLearner(Learner):
    """An update plays one trial in each lane, and then learns from those trials."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.settings = plan, cast(EpisodicPPO, plan.training)
        self._needs_mtd = self.settings.privileged or self.settings.mtd_coef > 0
        if self._needs_mtd and not knows_mtd(Task(**plan.task)):
            raise ValueError("this task has no true MTD: add --set mtd_coef=0 privileged=false")
        self._env, self._taken = self._make_env(plan.task), 0
        limited = isinstance(self.settings, LagrangianPPO)
        self._meter = self._make_env(plan.task | {"weights": (1, 0, 0)}) if limited else None
        self.feature_names = self._env.feature_names
        self._framing = Framing(self._env.interface, self.settings.memory > 0)
        self._levels = plan.actions == "levels"
        self._random = np.random.default_rng([plan.seed])
        torch.manual_seed(plan.seed)
        self.model = ActorCritic(self.settings, self._framing.width, self._framing.outputs)
        if self._levels and self._env.interface.protocol.estimate == "chosen":
            # A policy that often stops at first never sees what a whole trial is worth.
            self.model.output.bias.data[self._framing.choices - 1] = -3.0
        seen = [each.inputs[each.real] for each in self._play_all()]
        self.model.standardise(torch.from_numpy(np.concatenate(seen)))
        self._optimiser_of = optimisers_for(self.model, self.settings)
        #: The price of a DLT, as a tensor so that checkpoints hold it.
        self.multiplier = torch.tensor(getattr(self.settings, "multiplier", 0.0))
        self._figures: dict[str, float] = {}

    @property
    def steps(self) -> int:
        return self._taken

    def learn(self, stop: int, advance: Callable[[int], object] = lambda steps: None) -> None:
        self._random = np.random.default_rng([self.plan.seed, 1, self._taken])
        while self._taken < stop:
            played = self._play_all()
            self._figures = {"rollout/ep_rew_mean": _mean_total([one.rewards for one in played])}
            price = self._price_after(played)
            self._update([self._lesson(each, price) for each in played])
            taken = sum(int(each.real.sum()) for each in played)
            self._taken += taken
            advance(taken)

    def weights(self) -> Arrays:
        return self.model.actor_weights()

    def log(self, logger: Logger) -> None:
        for name, value in self._figures.items():
            logger.record(name, value)
        logger.dump(self._taken)

    def restore(self, arrays: Arrays, steps: int) -> None:
        super().restore(arrays, steps)
        self._taken = steps

    @property
    def _left(self) -> float:
        """The share of training that is still to come."""
        return max(1 - self._taken / self.settings.steps, 0)

    @property
    def _noise(self) -> float:
        first, last = self.settings.noise
        return last * (first / last) ** self._left

    def _make_env(self, task: dict[str, Any]) -> DoseFindingVectorEnv:
        arguments: dict[str, Any] = task | self.plan.modes | {"info": "numeric"}
        return DoseFindingVectorEnv(self.settings.n_envs, privileged=self._needs_mtd, **arguments)

    def _play_all(self) -> list[Played]:
        if not isinstance(self.settings, UniversalPPO):
            return [self._play(self._env)]
        tasks = [random_task(self._random) for _ in range(self.settings.tasks)]
        return [self._play(self._make_env(task)) for task in tasks]

    @torch.no_grad()
    def _play(self, env: DoseFindingVectorEnv) -> Played:
        memory = None

        def choose(inputs: np.ndarray, masks: Bools) -> tuple[np.ndarray, np.ndarray]:
            nonlocal memory
            seen = torch.from_numpy(inputs)
            hidden, memory = self.model(seen[None], memory)
            outputs = self._framing.in_force(self.model.output(hidden[0]), seen)
            if not self._levels:
                draws = self._random.standard_normal(len(outputs))
                return outputs[:, 0].numpy() + self._noise * draws, -0.5 * draws**2
            log_probs = _log_probs(outputs, torch.from_numpy(masks)).numpy()
            choices = (log_probs + self._random.gumbel(size=masks.shape)).argmax(axis=1)
            return choices, log_probs[np.arange(len(choices)), choices]

        return play(env, self._framing, choose, int(self._random.integers(SEED_LIMIT)), self._meter)

    @torch.no_grad()
    def _lesson(self, played: Played, price: float) -> _Lesson:
        settings, real, seen = self.settings, played.real, played.inputs
        truths = _tensor(np.stack([self._framing.output_for(played.mtds, seen), played.mtds], -1))
        inputs = torch.from_numpy(seen)
        hidden = self.model(inputs)[0] if settings.memory else inputs
        values = self.model.value(inputs, hidden, truths).numpy() * real
        rewards = settings.reward_scale * (played.rewards - price * played.costs)
        advantages = advantages_of(rewards, values, settings.gamma, settings.gae_lambda)
        scaled = (advantages - advantages[real].mean()) / (advantages[real].std() + 1e-8)
        return _Lesson(
            real=_tensor(real),
            inputs=inputs,
            masks=torch.from_numpy(played.masks),
            choices=_tensor(played.choices),
            log_probs=_tensor(played.log_probs),
            advantages=_tensor(scaled),
            returns=_tensor(advantages + values),
            truths=truths,
            bounds=_tensor(np.stack(self._framing.bounds(seen), -1)),
        )

    def _update(self, lessons: list[_Lesson]) -> None:
        settings, model = self.settings, self.model
        actor = [each for name, each in model.named_parameters() if not name.startswith("critic")]
        warm = 0.1 + self._taken / _WARM_UP
        for optimiser in self._optimiser_of.values():
            optimiser.param_groups[0]["lr"] = settings.learning_rate * min(self._left, warm)
        for _ in range(settings.n_epochs):
            for first in range(0, settings.n_envs, settings.batch_size):
                model.zero_grad()
                lanes = slice(first, first + settings.batch_size)
                for lesson in lessons:
                    self._loss(_Lesson(*(each[:, lanes] for each in lesson))).backward()
                for parameters in actor, model.critic.parameters():
                    torch.nn.utils.clip_grad_norm_(parameters, 1.0, foreach=True)
                for optimiser in self._optimiser_of.values():
                    optimiser.step()

    def _loss(self, lesson: _Lesson) -> Tensor:
        settings, model = self.settings, self.model
        hidden, _ = model(lesson.inputs)
        outputs = self._framing.in_force(model.output(hidden), lesson.inputs)
        log_probs, loss = self._judge(outputs, lesson)
        ratio = (log_probs - lesson.log_probs).clamp(max=5).exp()
        clipped = ratio.clamp(1 - settings.clip_range, 1 + settings.clip_range)
        loss = loss - torch.min(ratio * lesson.advantages, clipped * lesson.advantages)
        values = model.value(lesson.inputs, hidden, lesson.truths)
        loss = loss + (values - lesson.returns) ** 2
        if settings.mtd_coef:
            guess, log_spread = model.guess(hidden).unbind(-1)
            miss = (lesson.truths[..., 0] - guess) * torch.exp(-log_spread)
            loss = loss + settings.mtd_coef * (log_spread + 0.5 * miss**2)
        return (loss * lesson.real).sum() / lesson.real.sum()

    def _judge(self, outputs: Tensor, lesson: _Lesson) -> tuple[Tensor, Tensor]:
        """The choices' log-probabilities now, and a penalty that keeps the policy exploring."""
        if self._levels:
            every = _log_probs(outputs, lesson.masks)
            entropy = -(every.exp() * every).sum(-1)
            taken = every.gather(-1, lesson.choices[..., None].long())[..., 0]
            return taken, -self.settings.ent_coef * self._left * entropy
        # Far past an end of the interval, all draws give one dose, and nothing more is learned.
        means, (low, high), noise = outputs[..., 0], lesson.bounds.unbind(-1), self._noise
        past = relu(means - high - 2 * noise) + relu(low - 2 * noise - means)
        return -0.5 * ((lesson.choices - means) / noise) ** 2, 0.1 * past**2

    def _price_after(self, played: list[Played]) -> float:
        """Move the multiplier toward keeping the limit, and give this update's price of a DLT.

        A multiplier alone makes the cost swing about the limit. A term in proportion to the latest
        excess damps that (Stooke, Achiam and Abbeel, 2020).
        """
        settings = self.settings
        if not isinstance(settings, LagrangianPPO):
            return 0.0
        cost = _mean_total([each.costs for each in played])
        excess = min(cost / settings.cost_limit - settings.cost_aim, 1.0)
        self.multiplier *= np.exp(settings.multiplier_rate * excess)
        self.multiplier.clamp_(settings.multiplier / 1000, settings.multiplier * 1000)
        self._figures |= {"rollout/cost": cost, "train/multiplier": float(self.multiplier)}
        return float(self.multiplier) * np.exp(settings.damping * excess)

    def _tensors(self) -> Iterator[tuple[str, Tensor]]:
        yield from self.model.state_dict().items()
        yield "multiplier", self.multiplier

    def _optimisers(self) -> Iterator[tuple[str, torch.optim.Optimizer]]:
        yield from self._optimiser_of.items()


def _mean_total(arrays: list[np.ndarray]) -> float:
    return float(np.mean([each.sum(axis=0) for each in arrays]))


def _log_probs(outputs: Tensor, masks: Tensor) -> Tensor:
    return log_softmax(outputs.masked_fill(~masks, _RULED_OUT), -1)


def _tensor(array: np.ndarray) -> Tensor:
    return torch.from_numpy(array.astype(np.float32))
