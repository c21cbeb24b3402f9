"""The native vector env. Gymnasium has no checker for one, so `SyncVectorEnv` is the judge."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import NormalizeObservation, RecordEpisodeStatistics

from tests.support import SCALAR_IDS

# Trials that end at different times.
RISKY = {"scenario": "random", "protocol": {"max_step": 25, "overdose_control": False}}


def pair(env_id, lanes, mode, **arguments):
    native = gym.make_vec(env_id, lanes, autoreset_mode=mode, **arguments)
    sync = gym.make_vec(env_id, lanes, "sync", {"autoreset_mode": mode}, **arguments)
    assert type(native).__name__ == "DoseFindingVectorEnv"
    assert native.metadata["autoreset_mode"] is mode
    assert (native.action_space, native.observation_space) == (
        sync.action_space,
        sync.observation_space,
    )
    return native, sync


def assert_same(ours, theirs):
    assert type(ours) is type(theirs)
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in ours], [theirs[key] for key in ours]
    if isinstance(ours, np.ndarray) and ours.dtype != object:
        np.testing.assert_array_equal(ours, theirs, strict=True)
    elif isinstance(ours, np.ndarray | tuple | list):
        for mine, other in zip(ours, theirs, strict=True):
            assert_same(mine, other)
    else:
        assert ours == theirs


def run_side_by_side(native, other, steps):
    seeds = [7 * lane + 3 for lane in range(native.num_envs)]
    assert_same(native.reset(seed=seeds), other.reset(seed=seeds))
    native.action_space.seed(0)
    endings = []
    for _ in range(steps):
        actions = native.action_space.sample()
        result = native.step(actions)
        assert_same(result, other.step(actions))
        ended = result[2]
        endings.append(ended.sum())
        if ended.any() and native.metadata["autoreset_mode"] is AutoresetMode.DISABLED:
            assert_same(*(env.reset(options={"reset_mask": ended}) for env in (native, other)))
    return endings


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "modes",
    [
        {},
        {"actions": "discrete", "reward": "expected"},
        {"actions": "dose", "observation": "history"},
        {"info": "numeric", "cost": "dlts", "observation": "cohort"},
        {"info": "numeric", "cost": "overdoses", "privileged": True},
        {"privileged": True},
    ],
)
def test_it_equals_the_sync_vector_env(mode, modes):
    endings = run_side_by_side(*pair("DoseFinding-v0", 11, mode, **RISKY, **modes), steps=50)
    assert np.count_nonzero(endings) > 10


@pytest.mark.parametrize("env_id", SCALAR_IDS)
def test_every_id_has_a_native_vector_env(env_id, checked_kernels):
    native, sync = pair(env_id, 2, AutoresetMode.NEXT_STEP, protocol={"patients": 8})
    assert sum(run_side_by_side(native, sync, steps=9)) >= 2


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_the_async_vector_env_works_after_the_parent_has_run(context):
    native = gym.make_vec("DoseFinding-v0", 2)
    native.reset()
    native.step(native.action_space.sample())
    workers = gym.make_vec("DoseFinding-v0", 2, "async", {"context": context})
    try:
        assert sum(run_side_by_side(native, workers, steps=20)) == 2
    finally:
        workers.close()


@pytest.mark.parametrize("mode", AutoresetMode)
def test_its_spec_survives_json(mode):
    spec = gym.make_vec("DoseFinding-WideStep-v0", 3, autoreset_mode=mode).spec
    again = gym.make_vec(EnvSpec.from_json(spec.to_json()))
    assert (again.num_envs, again.metadata["autoreset_mode"]) == (3, mode)


def test_gymnasiums_vector_wrappers_work():
    envs = RecordEpisodeStatistics(NormalizeObservation(gym.make_vec("DoseFinding-v0", 4, **RISKY)))
    envs.reset(seed=0)
    episodes = 0
    for _ in range(40):
        _, _, ended, _, infos = envs.step(np.ones((4, 1)))
        if ended.any():
            episodes += ended.sum()
            assert infos["episode"]["r"][ended] == pytest.approx(-infos["loss"][ended])
    assert episodes > 8


def test_neighbouring_integer_seeds_share_no_trial():
    envs = gym.make_vec("DoseFinding-v0", 64)
    assert first_responses(envs, seed=0) == first_responses(envs, seed=0)
    assert len({*first_responses(envs, seed=0), *first_responses(envs, seed=1)}) == 128


def test_a_lane_that_just_ended_ignores_its_action():
    envs = gym.make_vec("DoseFinding-v0", 2, protocol={"patients": 3})
    envs.reset(seed=0)
    assert envs.step(np.zeros(2))[2].all()
    _, rewards, ended, _, infos = envs.step(np.full(2, np.nan))
    assert (rewards.tolist(), ended.tolist(), infos) == ([0, 0], [False, False], {})


def test_results_share_no_memory():
    envs = gym.make_vec("DoseFinding-v0", 2, protocol={"patients": 3}, autoreset_mode="SameStep")
    envs.reset(seed=0)
    arrays = []
    for _ in range(2):
        *parts, infos = envs.step(np.zeros(2))
        arrays += [*parts, *infos.pop("final_info").values(), *infos.values()]
    assert not any(np.shares_memory(a, b) for k, a in enumerate(arrays) for b in arrays[:k])


def test_each_lane_can_have_its_own_patients():
    envs = gym.make_vec("DoseFinding-v0", 2, scenario="linear")
    envs.reset(options={"noise": np.array([[0.0] * 45, [1.0] * 45])})
    envs.step(np.zeros(2))
    assert envs.states[1].responses - envs.states[0].responses == pytest.approx(0.1)


def test_mistakes_are_refused_and_change_nothing():
    envs = gym.make_vec("DoseFinding-v0", 3, protocol={"patients": 3}, autoreset_mode="Disabled")
    with pytest.raises(ResetNeeded):
        envs.step(np.zeros(3))
    envs.reset(seed=0)
    with pytest.raises(ValueError, match="lane 2"):
        envs.step(np.array([0, 0, np.nan]))
    with pytest.raises(ValueError, match=r"shape \(3, 1\)"):
        envs.step(np.zeros(2))
    with pytest.raises(ValueError, match="3 seeds"):
        envs.reset(seed=[1, 2])
    with pytest.raises(ValueError, match="reset_mask"):
        envs.reset(options={"reset_mask": [0, 1, 1]})
    assert [state.n for state in envs.states] == [0, 0, 0]
    envs.step(np.zeros(3))
    with pytest.raises(ResetNeeded, match="lane 0"):
        envs.step(np.zeros(3))
    with pytest.raises(ValueError, match="at most"):
        gym.make_vec("DoseFinding-v0", 10**8)


def first_responses(envs, **reset):
    envs.reset(**reset)
    envs.step(np.zeros(envs.num_envs))
    return [state.responses[0] for state in envs.states]


@pytest.mark.parametrize("seed", [None, 7, [3, 4, 5], [3, None, 5]])
def test_np_random_seed_replays_the_run(seed):
    envs, again = gym.make_vec("DoseFinding-v0", 3), gym.make_vec("DoseFinding-v0", 3)
    responses = first_responses(envs, seed=seed)
    assert first_responses(again, seed=envs.np_random_seed) == responses
    assert envs.np_random.random() == again.np_random.random()
    if seed == [3, 4, 5]:
        assert envs.np_random_seed == (3, 4, 5)


def test_an_assigned_generator_seeds_the_next_trials():
    runs = []
    for before in None, 1, 2:
        envs = gym.make_vec("DoseFinding-v0", 3)
        if before:
            envs.reset(seed=before)
        envs.np_random = np.random.default_rng(5)
        runs.append(first_responses(envs))
        assert envs.np_random_seed == -1
    assert runs[0] == runs[1] == runs[2]
