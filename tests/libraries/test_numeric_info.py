"""Other libraries take numeric info with no wrapper. Tianshou's PPO does so among the examples."""

import importlib.util
import sys
import types

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers.vector import NumpyToTorch
from torch.utils import _pytree

WIDE = "DoseFinding-WideStep-v0"

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")  # the libraries' own


def assert_add_up(losses, rewards):
    assert float(losses.sum()) == pytest.approx(-float(rewards.sum()), rel=1e-5)
    assert losses.sum() > 0


def test_the_vector_numpy_to_torch():
    envs = NumpyToTorch(gym.make_vec(WIDE, 3, info="numeric"))
    envs.reset(seed=0)
    steps = [envs.step(torch.zeros(3, 1)) for _ in range(31)]  # two trials, and a reset between
    _, rewards, _, _, infos = zip(*steps, strict=True)
    assert_add_up(torch.stack([info["loss"] for info in infos]), torch.stack(rewards))


@pytest.mark.parametrize("lanes", [None, 3])
def test_torchrls_info_reader(lanes):
    from torchrl.envs import GymWrapper

    if lanes:
        env = GymWrapper(gym.make_vec(WIDE, lanes, info="numeric", autoreset_mode="SameStep"))
    else:
        env = GymWrapper(gym.make(WIDE, info="numeric")).auto_register_info_dict()
    env.set_seed(0)
    middle = torch.zeros(env.action_spec.shape)
    steps = env.rollout(30, lambda observation, *info: middle, break_when_any_done=False)
    assert steps["next", "done"].sum() == 2 * (lanes or 1)
    assert_add_up(steps["next", "loss"], steps["next", "reward"])


@pytest.mark.filterwarnings("ignore:`.*` is set to None", "ignore::ResourceWarning")
def test_minari_records_infos(tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    # The collector wants JAX, all 355 MB, for one function. torch's is as strict about keys.
    if importlib.util.find_spec("jax") is None:
        tree_util = types.SimpleNamespace(tree_map=_pytree.tree_map)
        monkeypatch.setitem(sys.modules, "jax", types.SimpleNamespace(tree_util=tree_util))
        monkeypatch.setitem(sys.modules, "jax.tree_util", tree_util)

    env = minari.DataCollector(gym.make(WIDE, info="numeric"), record_infos=True)
    for seed in 0, 1:
        env.reset(seed=seed)
        while not env.step(np.zeros(1, np.float32))[2]:
            pass
    episodes = list(env.create_dataset("dose/test-v0"))
    env.close()
    del env  # here, as it leaves a temporary folder to the garbage collector
    assert [len(episode.infos["dose"]) for episode in episodes] == [16, 16]
    for episode in episodes:
        assert_add_up(episode.infos["loss"], episode.rewards)
