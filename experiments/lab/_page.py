"""The lab's page. Whatever changes on it is an output, filled in by the other modules."""

from typing import Any

from shiny import ui

from dose_env.experiments.lab import _form
from dose_env.trial import PROFILES

_EMPTY: Any = None
_HEAD = (
    ui.tags.link(rel="stylesheet", href="lab.css"),
    ui.tags.link(rel="icon", href="data:,"),
    ui.tags.script(src="lab.js", defer=""),
)


def page() -> Any:
    tabs = ui.navset_underline(
        ui.nav_panel("Trial", *_trial_tab()),
        ui.nav_panel("Summaries", *_summaries_tab()),
        ui.nav_panel("Comparison", *_comparison_tab()),
        ui.nav_panel("Play", *_play_tab()),
        id="tab",
        header=ui.panel_conditional("input.tab != 'Play'", ui.output_ui("picker")),
    )
    title = ui.span("dose-env lab", ui.tags.small("For research only. Not for treating patients."))
    return ui.page_sidebar(
        _sidebar(),
        ui.head_content(*_HEAD),
        ui.busy_indicators.use(pulse=False),
        tabs,
        title=title,
        window_title="dose-env lab",
        lang="en",
    )


def _sidebar() -> Any:
    values = _form.default_values()

    def field(name: str) -> Any:
        label, value = _form.LABELS[name], values[name]
        if isinstance(value, bool):
            return ui.input_checkbox(name, label, value)
        if name in _form.CHOICES:
            return ui.input_select(name, label, _form.CHOICES[name])
        if name in _form.TEXT_FIELDS:
            return ui.input_text(name, label, value)
        return ui.input_numeric(name, label, value)

    def boxes(name: str, label: str, choices: list[str]) -> Any:
        return ui.input_checkbox_group(name, label, choices, selected=values[name], inline=True)

    design = (
        _fields(
            ui.input_select("scenario", "Scenario", _form.SCENARIO_NAMES),
            ui.input_select("weights", "Loss weights", list(PROFILES)),
        ),
        ui.panel_conditional(
            f"{_form.CURVES}.includes(input.scenario)",
            _fields(
                ui.input_numeric("mtd", "True MTD (optional)", _EMPTY),
                ui.input_numeric("sigma", "Noise σ (optional)", _EMPTY),
            ),
        ),
        boxes("models", "Models", _form.MODEL_NAMES),
        boxes("policies", "Policies", _form.policy_names()),
        _fields(*map(field, ("paths", "trials", "seed"))),
    )
    saved = (
        ui.input_select("saved", "Saved runs", [], width="100%"),
        ui.input_text("path", "Or the path of a run's folder", width="100%"),
        _row(ui.input_action_button("open", "Open run"), ui.output_ui("save_button")),
    )
    actions = _row(
        ui.input_action_button("run", "Run", class_="btn-primary"),
        ui.input_action_button("cancel", "Cancel", disabled=True),
    )
    return ui.sidebar(
        ui.div(actions, ui.output_ui("status", aria_live="polite"), class_="actions"),
        ui.accordion(
            ui.accordion_panel("Study", *design),
            ui.accordion_panel("Protocol", _fields(*map(field, _form.PROTOCOL_LABELS))),
            ui.accordion_panel("Open and save", *saved),
            open=True,
        ),
        width=350,
        gap=0,
    )


def _trial_tab() -> list[Any]:
    return [
        _with_results(
            ui.output_ui("player"), ui.input_checkbox("quantile", "Response quantile", width="auto")
        ),
        ui.output_ui("dashboard"),
        _with_results(
            _format("trial_format", "png", "svg", "pdf", "gif"),
            ui.download_button("trial_figure", "Export figure"),
        ),
    ]


def _summaries_tab() -> list[Any]:
    return [
        ui.output_ui("primary"),
        _with_results(ui.download_button("primary_table", "Export primary summaries")),
        ui.output_ui("posterior"),
        _with_results(ui.download_button("posterior_table", "Export posterior summaries")),
    ]


def _comparison_tab() -> list[Any]:
    return [
        ui.output_ui("paired"),
        _with_results(
            ui.download_button("summary_table", "Export summary"),
            ui.download_button("trials_table", "Export all trials"),
            _format("plots_format", "png", "svg", "pdf"),
            ui.download_button("plots_archive", "Export plots"),
        ),
        ui.output_ui("plots"),
    ]


def _play_tab() -> list[Any]:
    dosing = _row(
        ui.input_numeric("dose", "Next dose", _EMPTY, width="9rem"),
        ui.input_action_button("treat", "Treat cohort", class_="btn-primary"),
    )
    return [
        _row(
            ui.input_action_button("new_game", "New trial"),
            ui.panel_conditional("output.playing == 'yes'", dosing),
            ui.output_ui("prompt", aria_live="polite"),
        ),
        _flag("playing"),
        _flag("has_results"),
        ui.output_ui("verdict"),
        ui.output_ui("game_figure"),
    ]


def _fields(*children: Any) -> Any:
    return ui.div(*children, class_="fields")


def _row(*children: Any) -> Any:
    return ui.div(*children, class_="controls")


def _with_results(*children: Any) -> Any:
    return ui.panel_conditional("output.has_results == 'yes'", _row(*children))


def _format(name: str, *extensions: str) -> Any:
    return ui.input_select(
        name, "Format", {each: each.upper() for each in extensions}, width="6rem"
    )


def _flag(name: str) -> Any:
    """An output that only conditions read."""
    return ui.div(ui.output_text(name), hidden="")
