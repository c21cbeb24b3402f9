"""The six-panel figure: what it draws, and what it must not."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import norm

from dose_env.engine._state import replay, status_of
from dose_env.rendering._figure import Dashboard
from dose_env.rendering._posterior import MeanCurve, MtdPosterior
from dose_env.rendering._replay import states_until
from dose_env.rendering._units import Units
from tests.support import CONTINUOUS_MODELS, make, reference_state

SHORT = {"patients": 10, "max_step": 25, "dlt_limit": 4}


def trial(**arguments):
    """The states of one short trial, and its truth."""
    env = make(**{"scenario": "sigmoid", "protocol": SHORT} | arguments).unwrapped
    env.reset(seed=4)
    states = [env.state]
    while not env.state.done:
        env.step([0.8])
        states.append(env.state)
    return states, env._episodes.trials.truths


def drawn(axes):
    return {line.get_label(): line for line in axes.lines}


@pytest.mark.parametrize("model", CONTINUOUS_MODELS)
def test_a_replay_is_the_trial_and_all_of_the_posterior_is_drawn(model):
    states, truth = trial(model=model)
    again = replay(states[-1], states[-1].doses, states[-1].responses)
    assert [status_of(state).item() for state in again] == [
        status_of(state).item() for state in states
    ]

    dashboard = Dashboard()
    for count in 1, len(states):
        belief = states[count - 1].belief
        posterior = MtdPosterior.of(belief)
        area = posterior.density @ np.diff(posterior.edges)
        assert area + posterior.masses.sum() == pytest.approx(1, abs=1e-4)
        for dose in np.linspace(5.3, 79.6, 30):
            assert np.interp(dose, *posterior.cdf) == pytest.approx(belief.mtd_cdf(dose), abs=5e-3)

        dashboard.show(states[:count], truth, name="A name", quantile=True)
        shown = drawn(dashboard.figure.axes[4])
        assert ("Point masses" in shown, "Density" in shown) == (
            "bart" in model,
            "bart" not in model,
        )
        assert_nothing_overlaps(dashboard.figure)


def assert_nothing_overlaps(figure):
    figure.canvas.draw()
    boxes = [part.get_tightbbox() for part in (*figure.axes, *figure.texts)]
    assert not any(first.overlaps(second) for first, second in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.get_points())


def test_the_priors_mass_past_the_range_is_a_stem():
    posterior = MtdPosterior.of(reference_state("linear_n45", 0).belief)
    slope_at_top = (3 - 0.1 * norm.ppf(0.9)) / 75
    assert posterior.atoms.tolist() == [80]
    assert posterior.masses == pytest.approx([norm.cdf(slope_at_top, 0.04, 0.02)])


def test_the_band_and_the_quantile_are_the_posteriors():
    belief = reference_state("linear_n45", 9).belief
    curve = MeanCurve.of(belief)
    slopes = norm.ppf([0.05, 0.5, 0.95], belief.slope_mean, belief.slope_sd)
    ends = [curve.low[-1], curve.mean[-1], curve.high[-1]]
    assert ends == pytest.approx(75 * slopes, abs=0.25 * 75 * belief.slope_sd)
    assert curve.quantile - curve.mean == pytest.approx(0.1 * norm.ppf(0.9))


def test_the_panels_hold_the_trial():
    states, truth = trial(scenario={"name": "quadratic", "mtd": 40})
    last, dashboard = states[-1], Dashboard(units=Units(dose="$mg$"))
    dashboard.show(states, truth)
    doses, dlts, responses, curve, _, cdf = dashboard.figure.axes
    safe = last.responses < 3
    assert 0 < last.dlts == drawn(dlts)["DLTs"].get_ydata()[-1]
    assert drawn(doses)["Given"].get_ydata().tolist() == last.doses[safe].tolist()
    assert drawn(responses)["DLT"].get_ydata().tolist() == last.responses[~safe].tolist()
    ends = {end for state in states[:-1] for end in state.admissible}
    assert set(doses.collections[0].get_paths()[0].vertices[:, 1]) == ends
    assert drawn(cdf)["True MTD"].get_xdata()[0] == 40
    assert curve.get_xlabel() == r"Dose (\$mg\$)"


def test_a_frame_does_not_depend_on_the_frames_before_it():
    (states, truth), used, fresh = trial(), Dashboard(), Dashboard()
    used.show(trial(protocol={"patients": 4, "threshold": 9})[0], None, quantile=True)
    used.pixels()
    for count in 5, 4, 3:
        used.show(states[:count], truth)
        frame = used.pixels()
    fresh.show(states[:3], truth)
    assert (frame == fresh.pixels()).all()


def test_known_states_are_reused_only_if_they_lead_to_this_one():
    states, others = trial()[0], trial(scenario="linear")[0]
    assert states_until(states[3], states[:3]) == states[:4]
    for known in [], states[:2], others[:3]:
        found = states_until(states[3], known)
        assert [state.responses.tolist() for state in found] == [
            s.responses.tolist() for s in states[:4]
        ]


def test_the_truth_is_hidden_until_the_end():
    frames = []
    for top in 4, 9:  # the curves agree wherever these two cohorts go
        scenario = {"doses": [5, 40, 80], "means": [0, 1, top]}
        env = make(scenario=scenario, protocol={"patients": 6}, render_mode="rgb_array")
        env.reset(seed=0)
        frames.append([(env.step([1.0]), env.render())[1] for _ in range(2)])
    assert (frames[0][0] == frames[1][0]).all()
    assert (frames[0][1] != frames[1][1]).any()


# MoviePy leaves the pipes of its encoder for the garbage collector to close.
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_record_video(tmp_path):
    frames_of = pytest.importorskip("imageio_ffmpeg").count_frames_and_secs
    env = make(protocol={"patients": 6}, render_mode="rgb_array")
    with gym.wrappers.RecordVideo(env, str(tmp_path / "videos")) as recorder:
        recorder.reset(seed=0)
        while not recorder.step([1.0])[2]:
            pass
    (video,) = (tmp_path / "videos").iterdir()
    assert frames_of(video)[0] == 3


@pytest.mark.parametrize(("right", "shown"), [([], False), ([1], True)])
def test_no_true_mtd_is_shown_where_no_dose_is_tolerable(right, shown):
    scenario = {"risks": [0.35, 0.5, 0.6, 0.7, 0.8, 0.8], "right": right}
    env = gym.make("DoseFinding-Binary-v0", scenario=scenario, render_mode="ansi")
    env.reset(seed=0)
    while not env.step(6)[2]:
        pass
    assert ("True MTD: 1" in env.render(), "True MTD: none" in env.render()) == (
        shown,
        not shown,
    )
    dashboard = Dashboard()
    dashboard.show(states_until(env.unwrapped.state, []), env.unwrapped._episodes.trials.truths)
    assert ("True MTD" in drawn(dashboard.figure.axes[0])) == shown
