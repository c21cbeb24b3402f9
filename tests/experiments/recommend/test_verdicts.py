"""What each design says once it may stop, and select a dose."""

import gymnasium as gym
import pytest

from dose_env import STOP
from dose_env.experiments.recommend._advice import advise

LEVELS = "--dose-levels 10,20,30,40 --start-dose 10 --max-step level"
CHOSEN = f"{LEVELS} --estimate chosen"


def verdicts(report):
    return [(each["verdict"], each["dose"]) for each in report["policies"]]


def test_designs_stop_when_the_lowest_level_is_too_toxic(command):
    flags = f"3+3 boin {CHOSEN}"
    assert verdicts(command("alltoxic.csv", flags)) == [("none", None)] * 2
    assert command.text("alltoxic.csv", flags).count("says stop, with no dose found") == 2
    assert "--estimate chosen" in command.text("alltoxic.csv", f"3+3 {LEVELS}")


@pytest.mark.parametrize("patients", [9, 45])
def test_a_design_selects_whether_it_stops_or_the_trial_ends(command, patients):
    flags = f"3+3 --patients {patients} {CHOSEN}"
    report = command("done.csv", flags)
    assert (verdicts(report), report["done"]) == ([("select", 20)], patients == 9)
    assert "selects 20" in command.text("done.csv", flags)


def test_one_design_may_stop_while_another_goes_on(command):
    flags = f"3+3 boin {CHOSEN} --target-risk 0.3 --no-only-escalation --no-overdose-control"
    assert verdicts(command("1NNN 2NNN 3TTN", flags)) == [("select", 20), ("treat", 20)]
    assert verdicts(command("1NNN 2NNN", flags)) == [("treat", 30), ("treat", 30)]


def give_up(state):
    return STOP


def test_any_policy_may_stop_once_the_first_cohort_is_treated(command):
    flags = f"{__name__}:give_up ewoc {CHOSEN}"
    assert verdicts(command("calm.csv", flags)) == [("none", None), ("treat", 20)]
    assert verdicts(command("dose,response / ", flags)) == [("treat", 10)] * 2
    assert "asked to stop, which is not admissible" in command.text("dose,response / ", flags)


@pytest.mark.parametrize(
    ("source", "flags", "verdict"),
    [
        ("dose,n,dlts / 10,3,0 / 20,6,1", "3+3", ("treat", 30)),
        ("dose,n,dlts / 10,3,0 / 20,6,1 / 30,6,2", "3+3", ("select", 20)),
        ("dose,n,dlts / 10,12,3", "boin --target-risk 0.25", ("treat", 10)),
        ("1NNN 2NNN 3NNN 1N", "3+3 --current-dose 30", ("treat", 40)),
    ],
)
def test_a_design_reads_tables_and_backfills_as_cohorts(command, source, flags, verdict):
    assert verdicts(command(source, f"{flags} {CHOSEN} --no-overdose-control")) == [verdict]


def test_a_dose_is_past_alpha_just_where_the_env_says_so_under_a_finite_prior():
    env, said, found = gym.make("DoseFinding-Binary-v0"), [], []
    for seed in range(3):
        env.reset(seed=seed)
        for level in 0, 1, 2, 2, 1, 0:
            advice = advise(env.unwrapped.state, {"it": lambda state, level=level: level + 1})
            said.append(advice["policies"][0]["infeasible"])
            found.append(env.step(level)[4]["infeasible"])
    assert said == found
    assert 0 < sum(said) < len(said)
