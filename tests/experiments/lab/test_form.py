"""The form: what it offers, the studies that it stands for, and its mistakes."""

import tomllib

import pytest

from dose_env.engine import IDS, is_task_of
from dose_env.experiments.lab import _help
from dose_env.experiments.lab._checks import check
from dose_env.experiments.lab._fields import FIELDS, PROTOCOL_FIELDS, SCENARIO_FIELDS
from dose_env.experiments.lab._form import study_file, task_values, values_of
from dose_env.experiments.studies import Study
from dose_env.scenarios import SCENARIOS
from dose_env.trial import TrialProtocol


def form(task="WideStep", **changes):
    return task_values(f"DoseFinding-{task}-v0") | {"policies": ["ewoc"]} | changes


def test_every_setting_has_a_field_and_every_field_and_choice_a_line_of_help():
    assert set(PROTOCOL_FIELDS) == set(TrialProtocol.model_fields)
    assert set(SCENARIO_FIELDS) == {key for cls in SCENARIOS.values() for key in cls.model_fields}
    lines = {name: line for names, line in _help.protocol_help().items() for name in names}
    for name, field in FIELDS.items():
        if name not in lines | _help.FIELD_HELP:
            own = _help.choice_help(name)
            assert own
            lines |= {(name, choice): own[choice] for choice in field.choices}
    assert [key for key, line in lines.items() if len(line) < 20 or "`" in line] == []


@pytest.mark.parametrize("env_id", IDS)
def test_a_task_fills_the_form_with_exactly_its_id(env_id):
    values = task_values(env_id)
    verdict = check(values)
    assert (verdict.mistakes, verdict.cautions) == ([], [])
    study = verdict.study
    assert is_task_of(env_id, study.task(study.tasks[0]))
    assert study.cost_limit == IDS[env_id].get("cost_limit")
    assert values_of(study) == values


@pytest.mark.parametrize(
    "values",
    [
        form(scenario="sigmoid", mtd="30", noise="skewed", max_ratio="2", max_fall="4"),
        form(scenario="random", mtd_range="0.2, 0.4", models=["gp", "super-learner", "ideal"]),
        form(scenario="table", doses="5, 80", means="0, 6", weights="0.1, 0, 1"),
        form(scenario="mixed", scenarios="linear, sqrt", estimate="chosen"),
        form(scenario="linear", outcome="binary", models=["logistic"]),
        form("Binary", scenario="risks", risks="0.4, 0.5, 0.6, 0.7, 0.8, 0.9", right="none"),
        form("Neutropenia", potency="1.5", models=["1pld", "2pld"]),
        form(policies=["mc-rollout", "constrained-optimal", "3+3", "ppo"], cost_limit="0.5"),
        form("Constrained", cost_limit="", exact_regret=True),
    ],
)
def test_a_study_from_the_form_fills_it_in_again(values):
    study = check(values).study
    assert values_of(study) == values
    # JSON text, since the order of models and policies counts too.
    saved = Study.of(tomllib.loads(study_file(values)))
    assert saved.model_dump_json() == study.model_dump_json()


@pytest.mark.parametrize(
    ("values", "fields", "message"),
    [
        (form(alpha="0,05"), ["alpha"], "needs a number with a point, not a comma"),
        (form(patients="4.5"), ["patients"], "Patients needs a whole number."),
        (form(threshold="nan"), ["threshold"], "DLT threshold needs a number."),
        (form(target_risk="0.7"), ["target_risk"], "Target risk must be less than 0.5, not 0.7."),
        (form(seed="-1"), ["seed"], "Seed must be at least 0, not -1."),
        (form(max_dose="4"), ["max_dose", "min_dose"], "Highest dose (4) must be above lowest"),
        (form(baseline="3"), ["threshold", "baseline"], "Threshold and baseline are both 3"),
        (form(max_step="level"), ["max_step", "dose_levels"], "level needs dose levels"),
        (form(weights="selection"), ["weights", "dose_levels"], "needs dose levels"),
        (form(weights="1, 2"), ["weights"], "needs 3 numbers"),
        (form(outcome="binary"), ["models", "outcome"], "Choose from logistic, curves"),
        (form(scenario="linear", mtd="3O"), ["mtd"], "True MTD needs a number."),
        (form(scenario="linear", sigma="9"), ["sigma", "target_risk"], "Noise σ = 9 is too large"),
        (form(scenario="random", sigma_range="1, 2"), ["scenario", "target_risk"], "too large"),
        (form(scenario="linear", exact_regret=True), ["exact_regret"], "must be prior"),
        (form("Binary", scenario="risks", risks="0.1"), ["risks", "dose_levels"], "6 dose levels"),
        (form("Binary", policies=["ppo"]), ["policies"], "ppo cannot run here"),
        (form("2PLD", policies=["optimal"]), ["policies"], "optimal cannot run here"),
        (form(policies=["constrained-optimal"]), ["cost_limit", "policies"], "needs a limit"),
        (form(policies=["mc-rollout"], paths="0"), ["paths"], "Rollout paths must be at least 1"),
        (form(policies=["os:getcwd"]), ["policies"], "policies listed"),
        (form(models=None), ["models"], "at least one"),
    ],
)
def test_a_mistake_marks_its_fields_in_the_forms_words(values, fields, message):
    verdict = check(values)
    (mistake,) = verdict.mistakes
    assert (verdict.study, list(mistake.fields)) == (None, fields)
    assert message in str(mistake)
    assert "_" not in str(mistake)


def test_each_unreadable_field_is_marked_unless_it_is_out_of_sight():
    mistakes = check(form(seed="", max_step="x", mtd="x")).mistakes
    assert [mistake.fields for mistake in mistakes] == [("seed",), ("max_step",)]


def test_a_warning_marks_its_field_and_lets_the_study_run():
    verdict = check(form(dose_levels="6, 30"))
    assert verdict.study is not None
    assert [caution.fields for caution in verdict.cautions] == [("max_step",)]
