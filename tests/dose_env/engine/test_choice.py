"""Binary outcomes, stopping, and the step that names the MTD."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from dose_env import STOP, TrialState, check_model
from dose_env.engine import IDS, ended_on
from dose_env.experiments import evaluate, load, run_study
from dose_env.experiments.cli import main
from dose_env.policies import EWOC, MonteCarloRollout, Random, check_policy, from_actor
from tests.support import make, play, standard_error

BINARY = "DoseFinding-Binary-v0"
RISKS = [0.04, 0.1, 0.22, 0.3, 0.5, 0.7]
CHOSEN = {"estimate": "chosen"}


def naming(dose, after=6):
    """A policy that climbs, stops after so many patients, and names `dose`."""

    def policy(state):
        if state.choosing:
            return dose
        return STOP if state.n >= after else state.admissible[1]

    return policy


def row(policy, **task):
    return evaluate({"it": policy}, trials=1, **task).trials.iloc[0]


def test_a_stop_and_a_choice_are_steps_that_treat_nobody(checked_kernels):
    env = gym.make(BINARY, scenario={"risks": RISKS}, info="full", render_mode="ansi")
    env.reset(seed=0)
    masks, infos = [], []
    for action in 6, 1, 6, 2:  # the first stop comes too soon
        masks.append(np.flatnonzero(env.unwrapped.action_masks()).tolist())
        observed, reward, done, _, info = env.step(action)
        infos.append((info["dose"], info["overruled"], env.unwrapped.state.n, observed[-1], done))
    assert masks == [[0], [0, 1, 6], [0, 1, 2, 6], list(range(7))]
    assert infos == [(1, 1, 3, 0, 0), (2, 0, 6, 0, 0), (0, 0, 6, 1, 0), (3, 0, 6, 0, 1)]
    assert (reward, info["final_dose"], info["stop_reason"]) == (0, 3, "stopped")
    assert "stopped, and chose 3" in env.render()


@pytest.mark.parametrize(
    ("right", "choice", "wrong", "rae", "npo"),
    [
        (None, 3, 0, 0, 0),
        (None, 3.9, 0, 0, 0),
        (None, 6, 1, 1, 0),
        ([1], 2, 1, 1, 3),
        ([3, 4], 3, 0, 0.25, 0),
        ([3, 4], STOP, 1, 1, 0),
        ([], STOP, 0, 0, 6),
        ([], 2, 1, 1, 6),
    ],
)
def test_how_a_choice_is_scored(right, choice, wrong, rae, npo):
    task = {"env": BINARY, "scenario": {"risks": RISKS, "right": right}}
    chosen, weighted = row(naming(choice), **task), row(naming(choice), **task, weights=(0, 1, 2))
    assert (chosen.loss, chosen.rae, chosen.npo) == (wrong, rae, npo)
    assert weighted.loss == npo + 2 * rae
    assert np.isnan(chosen.final_dose) if choice == STOP else chosen.final_dose == int(choice)


@pytest.mark.parametrize(
    ("means", "choice", "rae"), [([0, 3], 70.0, None), ([0, 3], STOP, 1), ([4, 5], STOP, 0)]
)
def test_a_continuous_trial_may_choose_too(means, choice, rae):
    ended = row(naming(choice), scenario={"doses": [5, 80], "means": means}, protocol=CHOSEN)
    assert ended.rae == (abs(choice - ended.true_mtd) / ended.true_mtd if rae is None else rae)


def test_every_ending_has_its_reason_and_then_a_choice():
    task = {"env": BINARY, "protocol": {"dlt_limit": 9}}
    trials = evaluate({"it": naming(1, 99), "early": naming(1)}, trials=300, **task).trials
    reasons = np.select(
        [trials.patients == 36, trials.npd > 9], ["completed", "dlt_limit"], "stopped"
    )
    assert (trials.stop_reason == reasons).all()
    assert (len(set(reasons)), set(trials.final_dose)) == (3, {1})


def test_the_dlt_rates_are_the_risks_or_those_of_a_continuous_truth():
    envs = gym.make_vec(BINARY, 20_000, scenario={"risks": RISKS}, cost="dlts")
    envs.reset(seed=0)
    for level, risk in enumerate(RISKS):
        dlts = envs.step(np.full(20_000, level))[4]["cost"].sum()
        assert stats.binomtest(int(dlts), 60_000, risk).pvalue > 0.001
    noise = np.linspace(-3, 3, 36)
    env = gym.make(BINARY, scenario={"doses": [1, 6], "means": [2.9, 2.9], "sigma": 0.1})
    play(env, naming(1, 99), options={"noise": noise})
    assert (env.unwrapped.state.responses == (noise >= 1)).all()


def test_matsuuras_prior():
    model = IDS[BINARY]["model"]
    assert np.ravel(model["right"][1:7]).tolist() == [1, 2, 3, 4, 5, 6]
    assert (len(model["risks"]), model["right"].count([])) == (20, 2)
    assert model["risks"][3][2:4] == pytest.approx([0.25, 0.35])
    assert model["risks"][16][1:3] == pytest.approx([0.15, 0.29])
    assert (np.min(model["risks"]), np.max(model["risks"])) == (0.1, 0.8)
    check_model(model, protocol=IDS[BINARY]["base_protocol"], trials=2000)


def test_the_posterior_and_the_counts_are_the_obvious_ones():
    env, model = gym.make(BINARY, observation="belief"), IDS[BINARY]["model"]
    counts = gym.make(BINARY)
    for each in env, counts:
        each.reset(seed=3)
        observed = [each.step(level)[0] for level in (0, 1, 2, 3, 2)][-1]
        seen = dict(zip(each.unwrapped.feature_names, observed, strict=True))
        state = each.unwrapped.state
        if each is counts:
            assert seen["level3_patients"] == pytest.approx(4 * 6 / 36)
            assert seen["level3_dlts"] == pytest.approx(state.responses[state.doses == 3].sum() / 9)
            continue
        risks = np.array(model["risks"])[:, state.doses.astype(int) - 1]
        weights = np.where(state.responses, risks, 1 - risks).prod(axis=1)
        chance = weights[[right == [4] for right in model["right"]]].sum() / weights.sum()
        assert seen["right_level4"] == pytest.approx(chance)
        again = TrialState.from_history(state.doses, state.responses, env=BINARY)
        assert again.belief.features()[3] == pytest.approx(chance)


def test_ewoc_gives_a_level_that_is_surely_the_mtd():
    sure = {"name": "curves", "risks": [RISKS]}
    infos = play(gym.make(BINARY, model=sure), EWOC(), seed=0)[1]
    assert [info["dose"] for info in infos] == [1, 2] + [3] * 11
    assert not any(info["infeasible"] for info in infos)


LEVELS = {"dose_levels": [5, 20, 40, 60], "start_dose": 5, "max_step": "level"}


@pytest.mark.parametrize(
    "task",
    [
        {"id": BINARY},
        {"id": BINARY, "weights": "balanced"},
        {"id": "DoseFinding-Noisy-v0", "actions": "levels", "protocol": CHOSEN | LEVELS},
        {
            "id": "DoseFinding-Noisy-v0",
            "actions": "levels",
            "protocol": LEVELS,
            "weights": "selection",
        },
    ],
)
def test_expected_and_realized_rewards_agree_in_mean(task):
    returns = []
    for reward in "realized", "expected":
        envs = gym.make_vec(**task, num_envs=5000, reward=reward)
        envs.reset(seed=0)
        envs.action_space.seed(0)
        total, running = np.zeros(5000), np.ones(5000, bool)
        while running.any():
            _, rewards, ended, _, _ = envs.step(envs.action_space.sample())
            total, running = total + rewards * running, running & ~ended
        returns.append(total)
    assert abs(np.subtract(*returns).mean()) < 3.5 * standard_error(np.subtract(*returns))


def test_rollout_names_the_likeliest_level_and_values_a_stop():
    history = np.repeat([1, 2, 3, 3, 3, 4, 4, 3, 3, 3, 3, 3], 3), np.resize([0, 0, 0, 1], 36)
    history[1][:12], history[1][15:21] = 0, 1
    state = TrialState.from_history(*history, env=BINARY)
    chances, rollout = state.belief.features(), MonteCarloRollout(paths=4000)
    assert state.choosing
    assert rollout.q_values(state, [1, 2, 3, 4, 5, 6, STOP]) == pytest.approx(1 - chances, abs=0.03)
    assert rollout(state) == 1 + chances.argmax()
    toxic = TrialState.from_history([1] * 9, [1] * 9, env=BINARY, weights="balanced")
    assert rollout(toxic) == STOP
    assert ended_on(state, 2.0).done


def with_memory(observations, steps, masks):
    assert masks.any(axis=1).all()
    highest = 5 - masks[:, 5::-1].argmax(axis=1)
    return np.where(observations[:, -1], steps - 1, np.where(steps == 3, 6, highest)), steps + 1


@pytest.mark.parametrize(
    "policy",
    [
        EWOC(),
        Random(),
        MonteCarloRollout(paths=5),
        naming(STOP),
        from_actor(with_memory, env=BINARY, memory=np.zeros, masks=True),
    ],
)
def test_policies_conform_and_equal_a_hand_written_loop(policy):
    check_policy(policy, env=BINARY, trials=3)
    ended = row(policy, env=BINARY)
    last = play(gym.make(BINARY), policy, seed=int(ended.seed))[1][-1]
    assert (last["loss"], last["patients"]) == (ended.loss, ended.patients)


def test_a_study_of_it_is_stored_and_drawn(tmp_path):
    study = {"env": BINARY, "trials": 20, "scenarios": ["prior", {"risks": RISKS}]}
    run_study(study | {"policies": ["ewoc", "random"]}, tmp_path)
    wanted = evaluate(["ewoc", "random"], env=BINARY, trials=20).trials.final_dose
    np.testing.assert_array_equal(load(tmp_path).select(scenario="prior").trials.final_dose, wanted)
    assert main(["plot", str(tmp_path)]) == 0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gym.make(BINARY, model="2pld"), "for continuous outcomes.* model='logistic'"),
        (lambda: make(model=IDS[BINARY]["model"]), "for binary outcomes"),
        (lambda: make(scenario={"risks": RISKS}), "outcome='binary' and dose_levels"),
        (lambda: gym.make(BINARY, scenario={"risks": [0.1]}), "1 risks for 6"),
        (lambda: gym.make(BINARY, scenario={"risks": RISKS[::-1]}), "never fall"),
        (lambda: gym.make(BINARY, scenario={"risks": RISKS, "right": [7]}), "7 is not one of"),
        (lambda: make(weights="selection"), "needs dose_levels"),
        (lambda: make(actions="levels"), "needs a protocol with dose_levels"),
        (lambda: make(observation="counts"), "needs a protocol with dose_levels"),
        (lambda: TrialState.from_history([1], [0.5], env=BINARY), "patient 1: a binary response"),
        (lambda: row(naming(6)), "STOP needs estimate='chosen'"),
        (lambda: play(make(protocol=CHOSEN), naming(6)), "only actions='levels' can stop"),
        (lambda: row("optimal", protocol=CHOSEN), "last dose"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_outcomes_that_every_curve_rules_out_leave_a_posterior():
    model = {"name": "curves", "risks": [[0] * 6, [0] * 5 + [1]]}
    env = gym.make(BINARY, model=model, scenario={"risks": [1] * 6}, observation="belief")
    env.reset(seed=0)
    observed = [env.step(0)[0] for _ in range(3)][-1]
    assert observed[-8:-1].tolist() == [0, 0, 0, 0, 0.5, 0.5, 0]


def test_the_counts_of_a_history_with_uneven_cohorts():
    state = TrialState.from_history([1, 2, 2, 2, 2.5, 1, 6], [0, 1, 0, 1, 1, 0, 1], env=BINARY)
    observed = gym.make(BINARY).reset(options={"state": state})[0]
    assert 9 * observed[5:-1] == pytest.approx([2, 0, 4, 3, 0, 0, 0, 0, 0, 0, 1, 1])
