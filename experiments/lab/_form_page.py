"""The form's HTML. Each field has its line of help, and a place where form.js puts a mistake."""

import json
from collections.abc import Iterable
from typing import Any

from shiny import ui

from dose_env.engine import IDS
from dose_env.experiments.lab import _form, _help
from dose_env.experiments.lab._fields import FIELDS, SCENARIO_FIELDS, Values
from dose_env.scenarios import SCENARIOS


def form() -> Any:
    values = _form.example_values()

    def rows(*names: str) -> list[Any]:
        return [_row([name], _help.FIELD_HELP.get(name), values) for name in names]

    def of_scenario(name: str) -> Any:
        having = [key for key, scenario in SCENARIOS.items() if name in scenario.model_fields]
        return ui.panel_conditional(f"{having}.includes(input.scenario)", rows(name))

    task = _section(
        "Task",
        rows("env", "scenario"),
        list(map(of_scenario, SCENARIO_FIELDS)),
        rows("weights", "cost_limit", "trials", "seed", "exact_regret"),
        is_open=True,
    )
    protocol = [_row(names, line, values) for names, line in _help.protocol_help().items()]
    saved = _section(
        "Open and save",
        ui.input_select("saved", "Saved runs", [], width="100%"),
        ui.input_text("path", "Or the path of a run's folder", width="100%"),
        _line("Any finished study opens. Saved settings are a file for dose-env run."),
        ui.div(
            ui.input_action_button("open", "Open run"),
            ui.output_ui("save_button"),
            class_="controls",
        ),
    )
    return ui.div(
        task,
        _section("Policies", rows("policies", "paths")),
        _section("Models", rows("models"), _model_settings()),
        _section("Protocol", protocol),
        saved,
        id="form",
        # Choosing a task fills in the form at once, so no half-changed form is ever checked.
        data_tasks=json.dumps({env_id: _form.task_values(env_id) for env_id in IDS}),
    )


def _section(title: str, *children: Any, is_open: bool = False) -> Any:
    return ui.tags.details(
        ui.tags.summary(title, ui.span(class_="help")), *children, open="" if is_open else None
    )


def _row(names: Iterable[str], line: str | None, values: Values) -> Any:
    names = list(names)
    help_id, mistake_id = f"{names[0]}-help", f"{names[0]}-mistake"
    boxes = [ui.div(_input(name, values[name]), data_field=name) for name in names]
    help_: Any = line
    if line is None and FIELDS[names[0]].kind == "choice":
        lines = _help.choice_help(names[0]).items()
        help_ = [ui.panel_conditional(f"input.{names[0]} == '{key}'", text) for key, text in lines]
    mistake = ui.div(id=mistake_id, class_="mistake")
    # A long list has its mistake at the top, where it is seen.
    parts: Any = [mistake, boxes] if FIELDS[names[0]].kind == "ticks" else [boxes, mistake]
    return ui.div(parts, ui.div(help_, id=help_id, class_="help"), class_="field")


def _input(name: str, value: Any) -> Any:
    field = FIELDS[name]
    if field.kind == "switch":
        return ui.input_checkbox(name, field.label, value)
    if field.kind == "choice":
        shown = {each: _help.short_id(each) for each in field.choices}
        return ui.input_select(name, field.label, shown, selected=value)
    if field.kind == "ticks":
        lines = _help.choice_help(name)
        ticks = {
            each: ui.span(each, " ", ui.span(lines[each], class_="help")) for each in field.choices
        }
        return ui.input_checkbox_group(name, field.label, ticks, selected=value)
    return ui.input_text(name, field.label, value, placeholder=field.blank, spellcheck="false")


def _model_settings() -> list[Any]:
    """A task's own settings for a model, which the form uses but has no fields for."""
    notes = []
    for env_id in IDS:
        for name in (name for name in FIELDS["models"].choices if name != "curves"):
            settings = _form.model_of(name, env_id).items()
            if words := ", ".join(f"{key} = {each}" for key, each in settings if key != "name"):
                line = _line(f"On this task, {name} has {words}.")
                notes.append(ui.panel_conditional(f"input.env == '{env_id}'", line))
    return [*notes, _line("The curves model has the 20 curves of the Binary task.")]


def _line(text: str) -> Any:
    return ui.p(text, class_="help")
