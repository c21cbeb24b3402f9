"""Arrays that we did not make must never reach a kernel that checks nothing."""

import pickle
import subprocess
import sys
from dataclasses import dataclass
from typing import ClassVar

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from dose_env import Curves
from dose_env.policies import EWOC, MonteCarloRollout
from dose_env.scenarios import BaseScenario
from tests.support import ENV_IDS, ROOT, make, play, reference_state


def with_read_only_arrays(value):
    """What Ray and Dask hand to a worker."""
    buffers = []
    pickled = pickle.dumps(value, 5, buffer_callback=buffers.append)
    return pickle.loads(pickled, buffers=[bytes(buffer) for buffer in buffers])


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_an_env_unpickled_read_only_goes_on_as_the_original(env_id, checked_kernels):
    envs = gym.make_vec(env_id, 2, protocol={"patients": 6})
    envs.reset(seed=0)
    actions = envs.action_space.sample()
    envs.step(actions)
    futures = [
        [each.step(actions), each.step(actions), each.reset(), each.step(actions)]
        for each in (with_read_only_arrays(envs), envs)
    ]
    assert repr(futures[0]) == repr(futures[1])
    assert data_equivalence(futures[0][0][:2], futures[1][0][:2], exact=True)


@pytest.mark.parametrize("model", ["1pld", "2pld"])
def test_so_does_a_state(model, checked_kernels):
    state, policy = reference_state("linear_n45", 39, model=model), MonteCarloRollout(paths=3)
    assert policy(state) == policy(with_read_only_arrays(state))


def test_joblib_can_send_a_large_vector_env():
    code = """
import gymnasium as gym, joblib, dose_env
def work(envs):
    small = gym.make_vec("DoseFinding-v0", 2)
    small.reset()
    small.step(small.action_space.sample())
    return envs.reset(seed=0)[0].sum() + envs.step([0.0] * 4096)[0].sum()
envs = gym.make_vec("DoseFinding-v0", 4096)
assert joblib.Parallel(2)(joblib.delayed(work)(envs) for _ in range(2)) == [work(envs)] * 2
"""
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


@dataclass(frozen=True)
class Flat(Curves):
    def mean(self, dose):
        return np.ones(len(self), np.float32)


class Awkward(BaseScenario):
    name: ClassVar[str] = "awkward"
    missing: int = 0

    def sampler(self, protocol, prior):
        def draw(keys):
            mtd = np.broadcast_to(np.array(40, ">i2"), len(keys))
            return Flat(mtd, np.full(len(keys) - self.missing, 0.5, np.float32))

        return draw


def test_a_scenarios_arrays_may_be_of_any_kind_but_not_of_any_length(checked_kernels):
    assert play(make(scenario=Awkward()), EWOC(), seed=0)[1][-1]["true_mtd"] == 40
    with pytest.raises(ValueError, match=r"Flat\.sigma must hold one number for each"):
        make(scenario=Awkward(missing=1))
