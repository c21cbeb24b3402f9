"""Baselines, falling responses and the log scale change what users see, and nothing else."""

import gymnasium as gym
import numpy as np
import pytest

from dose_env import Scenario, TrialProtocol, TrialState
from dose_env.experiments import evaluate, load, run_study
from dose_env.models import MODELS
from dose_env.policies import EWOC, IvanovaKim
from tests.support import CONTINUOUS_MODELS, make, play, reference_state

# A way to turn a plain response into another, and the protocol that goes with it.
UNITS = {
    "shifted": (lambda y: y + 400, {"baseline": 400, "threshold": 403}),
    "mirrored": (lambda y: 1 - y, {"baseline": 1, "threshold": -2}),
    "exponentiated": (
        lambda y: 5 * np.exp(-y),
        {"baseline": 5, "threshold": 5 * np.exp(-3), "response_scale": "log"},
    ),
}
every_unit = pytest.mark.parametrize(("change", "fields"), UNITS.values(), ids=UNITS)
BASE = {"patients": 15, "max_step": 12}


def course(model, scenario, fields, **modes):
    env = make(model=model, scenario=scenario, protocol=BASE | fields, **modes)
    rewards, _ = play(env, EWOC(), seed=1)
    return env.unwrapped.state, rewards


@every_unit
@pytest.mark.parametrize("model", CONTINUOUS_MODELS)
def test_a_trial_in_other_units_gives_the_same_doses(model, change, fields):
    plain, rewards = course(model, Scenario(lambda dose: (dose - 5) / 9), {})
    other, others = course(model, Scenario(lambda dose: change((dose - 5) / 9)), fields)
    assert plain.dlts == other.dlts
    assert other.doses == pytest.approx(plain.doses, rel=1e-6)
    assert other.responses == pytest.approx(change(plain.responses), rel=1e-6)
    assert others == pytest.approx(rewards, abs=1e-6)


@every_unit
@pytest.mark.parametrize("scenario", ["prior", "random", "sigmoid", "table", "response"])
def test_so_it_does_for_every_kind_of_truth_and_policy(scenario, change, fields):
    def results(change, fields):
        truth = {
            "table": {"doses": [5, 30, 80], "means": change(np.array([0, 2.5, 6])).tolist()},
            "response": Scenario.from_response(lambda x, z: change(x / 12 + np.exp(z) / 5)),
        }.get(scenario, scenario)
        policies = {name: name for name in ("ewoc", "boin", "ivanova-kim", "ppo", "generalist")}
        policies["aimed"] = IvanovaKim(target_mean=change(2.0))
        trials = evaluate(policies, trials=10, scenario=truth, protocol=BASE | fields).trials
        return trials[["loss", "npd", "true_mtd"]].to_numpy()

    assert results(change, fields) == pytest.approx(results(lambda y: y, {}), abs=1e-5)


@every_unit
def test_histories_are_given_and_seen_in_the_users_units(change, fields):
    plain = reference_state("linear_n45", 30)
    given = np.append(change(plain.responses[:-1]), fields["threshold"])
    state = TrialState.from_history(plain.doses, given, protocol=fields)
    assert (state.responses.tolist(), state.dlts) == (given.tolist(), 1)
    assert state.belief.protocol.threshold == pytest.approx(3)
    env = make(protocol=fields, observation="history", render_mode="rgb_array")
    env.reset(options={"state": state})
    assert env.unwrapped.state.responses[-1] == fields["threshold"]
    assert env.render().any()


@pytest.mark.parametrize("model", CONTINUOUS_MODELS)
def test_a_model_asked_directly_takes_the_protocol_in_toxicity(model):
    shifted, plain = (MODELS[model]().prior(TrialProtocol(**f)) for f in (UNITS["shifted"][1], {}))
    assert shifted.mtd_quantile(0.3) == plain.mtd_quantile(0.3)


def test_a_study_stores_responses_in_the_users_units(tmp_path):
    run_study({"trials": 2, "protocols": UNITS["shifted"][1]}, tmp_path)
    assert np.concatenate(load(tmp_path).cohorts.responses).min() > 399


LOG = UNITS["exponentiated"][1]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: TrialProtocol(baseline=3), "threshold and baseline are both 3"),
        (lambda: TrialProtocol(response_scale="log"), "baseline and a threshold above zero"),
        (lambda: TrialState.from_history([6, 6], [1, 0], protocol=LOG), "patient 2: the log scale"),
        (lambda: make(scenario=Scenario(lambda x: 5 - x / 10), protocol=LOG), "log scale, but is"),
        (lambda: make(scenario={"doses": [5, 9], "means": [5, 0]}, protocol=LOG), "log scale"),
        (lambda: make(scenario=Scenario(lambda x: x), protocol=LOG), "must fall with dose"),
        (lambda: make(scenario=Scenario.from_response(lambda x, z: x - z)), "falls after z"),
        (lambda: make(scenario=Scenario.from_response(lambda x, z: z - x)), "falls after dose"),
        (lambda: gym.make("DoseFinding-AGT-v0", protocol={"baseline": 1}), "baseline of zero"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
