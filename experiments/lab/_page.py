"""The lab's page. Whatever changes on it is an output, filled in by the other modules."""

from typing import Any

from shiny import ui

from dose_env.experiments.lab import _help, _html
from dose_env.experiments.lab._form_page import form

_HEAD = (
    ui.tags.link(rel="stylesheet", href="lab.css"),
    ui.tags.link(rel="icon", href="data:,"),
    ui.tags.script(src="form.js", defer=""),
    ui.tags.script(src="lab.js", defer=""),
)


def page() -> Any:
    tabs = ui.navset_underline(
        ui.nav_panel("Comparison", *_comparison_tab()),
        ui.nav_panel("Trial", *_trial_tab()),
        ui.nav_panel("Summaries", *_summaries_tab()),
        ui.nav_panel("Play", *_play_tab()),
        ui.nav_panel("Terms", _html.glossary(_help.TERMS | _help.COLUMNS)),
        id="tab",
        header=ui.panel_conditional(
            "!['Play', 'Terms'].includes(input.tab)", ui.output_ui("picker")
        ),
    )
    actions = _row(
        ui.input_action_button("run", "Run", class_="btn-primary"),
        ui.input_action_button("cancel", "Cancel", disabled=True),
    )
    return ui.page_fluid(
        ui.head_content(*_HEAD),
        ui.busy_indicators.use(pulse=False),
        ui.tags.header(
            ui.h1("dose-env lab"), ui.tags.small("For research only. Not for treating patients.")
        ),
        ui.tags.aside(
            ui.div(actions, ui.output_ui("status", aria_live="polite"), id="actions"), form()
        ),
        ui.tags.main(tabs),
        title="dose-env lab",
        lang="en",
    )


def _trial_tab() -> list[Any]:
    return [
        _row(
            ui.output_ui("player"), ui.input_checkbox("quantile", "Response quantile", width="auto")
        ),
        ui.output_ui("dashboard"),
        _row(
            _format("trial_format", "png", "svg", "pdf", "gif"),
            ui.download_button("trial_figure", "Export figure"),
        ),
        _html.glossary(_help.PANELS | _help.QUANTILE, "help"),
    ]


def _summaries_tab() -> list[Any]:
    return [
        ui.output_ui("primary"),
        _row(ui.download_button("primary_table", "Export primary summaries")),
        ui.output_ui("posterior"),
        _row(ui.download_button("posterior_table", "Export posterior summaries")),
    ]


def _comparison_tab() -> list[Any]:
    return [
        ui.output_ui("paired"),
        ui.output_ui("plots"),
        _row(
            ui.download_button("summary_table", "Export summary"),
            ui.download_button("trials_table", "Export all trials"),
            _format("plots_format", "png", "svg", "pdf"),
            ui.download_button("plots_archive", "Export plots"),
        ),
    ]


def _play_tab() -> list[Any]:
    return [
        _row(ui.input_action_button("new_game", "New trial"), ui.output_ui("dosing")),
        ui.output_ui("game_problem"),
        ui.output_ui("prompt", aria_live="polite"),
        ui.output_ui("verdict"),
        ui.output_ui("game_figure"),
    ]


def _row(*children: Any) -> Any:
    return ui.div(*children, class_="controls")


def _format(name: str, *extensions: str) -> Any:
    return ui.input_select(
        name, "Format", {each: each.upper() for each in extensions}, width="6rem"
    )
