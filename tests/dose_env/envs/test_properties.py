"""What must hold for every protocol, whatever the actions."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dose_env import TrialProtocol
from dose_env.policies import EWOC
from tests.dose_env.envs.slow_trial import SlowTrial
from tests.support import levels_out_of_reach, make, standard_error

pytestmark = levels_out_of_reach


@st.composite
def protocols(draw, levels=False):
    low = draw(st.floats(0.01, 1000))
    width = low * draw(st.floats(0.5, 100))
    start = low + width * draw(st.floats(0.01, 0.6))
    fields = {
        "min_dose": low,
        "max_dose": low + width,
        "start_dose": start,
        "threshold": draw(st.floats(0.1, 100)),
        "target_risk": draw(st.floats(0.02, 0.45)),
        "alpha": draw(st.floats(0.01, 0.6)),
        "patients": draw(st.integers(1, 40)),
        "cohort_size": draw(st.integers(1, 6)),
        "max_step": draw(st.none() | st.floats(0.01 * width, width)),
        "only_escalation": draw(st.booleans()),
        "dlt_limit": draw(st.sampled_from(["auto", None, 0, 2])),
        "overdose_control": draw(st.booleans()),
    }
    if levels:
        shares = draw(st.sets(st.integers(1, 19), max_size=8))
        others = [low + width * share / 20 for share in shares]
        fields["dose_levels"] = sorted([start, *(x for x in others if abs(x / start - 1) > 1e-6)])
        fields["rounding"] = draw(st.sampled_from(["down", "up"]))
    return TrialProtocol(**fields)


seeds = st.integers(0, 2**32)
scenarios = st.sampled_from(["prior", "random", "sqrt", "exponential"])
weights = st.sampled_from(["balanced", "safety", "precision", (0.3, 0.0, 2.0)])


def wild_action(rng, env):
    space = env.action_space
    if not space.shape:
        return rng.integers(-1, 7)
    middle, half = (space.high + space.low) / 2, (space.high - space.low) / 2
    return (middle + half * rng.choice([1, rng.uniform(-1.5, 1.5)])).astype(np.float32)


@given(protocols(), seeds, st.floats(0.2, 3))
def test_the_engine_equals_the_slow_trial_step_by_step(protocol, seed, steepness):
    slow, rng = SlowTrial(protocol), np.random.default_rng(seed)
    rise = steepness * protocol.threshold
    table = {"doses": [protocol.min_dose, protocol.max_dose], "means": [0, rise]}
    env = make(protocol=protocol, scenario=table)
    noise = rng.standard_normal(protocol.patients)
    env.reset(options={"noise": noise})
    while not slow.done:
        low, high = slow.admissible()
        assert env.unwrapped.state.admissible == pytest.approx((low, high), rel=1e-10)
        assert EWOC()(env.unwrapped.state) == pytest.approx(slow.ewoc(), rel=1e-10)

        action = rng.choice([-1, 1, rng.uniform(-1, 1)])
        dose = low + (action + 1) / 2 * (high - low)
        infeasible = bool(slow.doses) and slow.excess_risk(dose) > protocol.alpha
        slow.treat(dose, np.interp(dose, table["doses"], table["means"]), noise)
        _, _, done, _, info = env.step([action])
        assert info["dose"] == pytest.approx(dose, rel=1e-10)
        assert (info["dlts"], info["infeasible"], done) == (slow.dlts, infeasible, slow.done)
        assert info["cost"] == float(infeasible)
    assert env.unwrapped.state.responses == pytest.approx(slow.responses, abs=1e-9 * rise)


@given(
    protocols() | protocols(levels=True),
    seeds,
    scenarios,
    weights,
    st.sampled_from(["continuous", "discrete", "dose"]),
    st.sampled_from(["belief", "history"]),
)
def test_no_action_breaks_the_protocol(protocol, seed, scenario, weights, actions, observation):
    task = {"protocol": protocol, "scenario": scenario, "weights": weights}
    env, rng = make(**task, actions=actions, observation=observation), np.random.default_rng(seed)
    observed, _ = env.reset(seed=seed)
    total, reachable, done = 0.0, [], False
    while not done:
        assert observed in env.observation_space
        before = env.unwrapped.state
        reachable.append(before.reachable)
        observed, reward, done, truncated, info = env.step(wild_action(rng, env))
        total, dose = total + reward, info["dose"]

        assert not truncated
        assert protocol.min_dose < dose < protocol.max_dose
        assert before.admissible[0] <= dose <= before.admissible[1]
        assert protocol.dose_levels is None or dose in protocol.dose_levels
        assert dose <= (before.last_dose + (protocol.max_step or np.inf)) * (1 + 1e-8)
        assert dose >= before.last_dose or not protocol.only_escalation
        if before.n == 0:
            assert (dose, info["infeasible"]) == (protocol.start_dose, False)
        else:
            too_risky = before.belief.excess_risk_probability(dose) > protocol.alpha
            assert info["infeasible"] == too_risky
            if too_risky and protocol.overdose_control and protocol.rounding == "down":
                assert before.admissible == (dose, dose)

    state, mtd = env.unwrapped.state, info["true_mtd"]
    assert observed in env.observation_space
    assert total == -info["loss"]
    assert info["npd"] == (state.responses >= protocol.threshold).sum()
    assert info["npo"] == (state.doses > mtd).sum()
    assert (info["btm"], info["rae"]) == (dose - mtd, abs(dose - mtd) / mtd)
    assert info["loss"] == pytest.approx(
        np.dot(state.weights, [info["npd"], info["npo"], info["rae"]])
    )
    assert info["stop_reason"] == ("dlt_limit" if state.n < protocol.patients else "completed")
    assert all(low <= dose <= high * (1 + 1e-8) for low, high in reachable)


@given(protocols() | protocols(levels=True), seeds, scenarios, st.booleans())
def test_the_top_action_is_exactly_ewoc(protocol, seed, scenario, discrete):
    protocol = protocol.model_copy(update={"overdose_control": True})
    env = make(
        protocol=protocol, scenario=scenario, actions="discrete" if discrete else "continuous"
    )
    env.reset(seed=seed)
    while not (state := env.unwrapped.state).done:
        assert env.step(4 if discrete else np.ones(1, np.float32))[4]["dose"] == EWOC()(state)


@given(protocols() | protocols(levels=True), seeds, st.sampled_from(["continuous", "dose"]))
def test_action_for_gives_the_dose_back(protocol, seed, actions):
    env, rng = make(protocol=protocol, actions=actions), np.random.default_rng(seed)
    env.reset(seed=seed)
    while not (state := env.unwrapped.state).done:
        low, high = state.admissible
        asked = rng.uniform(low - 0.2 * (high - low), high + 0.2 * (high - low))
        wanted = np.clip(asked, low, high)
        if protocol.dose_levels:
            wanted = max(level for level in protocol.dose_levels if level <= wanted)
        action = env.unwrapped.action_for(asked)
        info = env.step(action)[4]
        assert action.dtype == np.float64
        assert info["dose"] == pytest.approx(wanted, rel=1e-12)
        assert low <= info["dose"] <= high
        assert not info["overruled"]


@pytest.mark.parametrize("protocol", [{"max_step": 7}, {"max_step": 15, "overdose_control": False}])
def test_expected_and_realized_rewards_agree_in_mean_under_the_prior(protocol):
    returns = {}
    for reward in "realized", "expected":
        envs = gym.make_vec("DoseFinding-v0", 100_000, protocol=protocol, reward=reward)
        envs.reset(seed=0)
        returns[reward], running = np.zeros(envs.num_envs), np.ones(envs.num_envs, bool)
        while running.any():
            _, rewards, ended, _, _ = envs.step(np.full((envs.num_envs, 1), 0.5))
            returns[reward] += rewards * running
            running &= ~ended
    difference = returns["realized"] - returns["expected"]
    assert abs(difference.mean()) < 3.5 * standard_error(difference)
    assert returns["expected"].std() < returns["realized"].std()
