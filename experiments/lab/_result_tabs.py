"""The three tabs that show the open run: Trial, Summaries and Comparison."""

import io
import math
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from shiny import Inputs, reactive, render, req, ui

from dose_env.experiments.lab import _html, _tables
from dose_env.experiments.plots import Panel, SavedTrial, as_file, as_gif, comparisons, read_panels
from dose_env.experiments.studies import SUMMARY_CSV, TRIALS_CSV, Folder, as_csv
from dose_env.rendering import Dashboard
from dose_env.trial import STOP

_EXAMPLE = (
    "An example, run as the lab started. Each policy chose the doses of the same simulated "
    "trials, to find the highest tolerable dose (the MTD) with few toxicities (DLTs). "
    "Change the form and press Run, or try it yourself in Play."
)
_NO_MTD = "The true MTD is unknown here, so the loss is the one that the model expects."


class _Selection:
    """What the user has picked from the open run. Each part is worked out once, when needed."""

    def __init__(self, input: Inputs, opened: reactive.Value[Folder]) -> None:
        self._input, self._opened = input, opened
        self.task, self.trial = reactive.calc(self._task), reactive.calc(self._trial)
        self.dashboard = reactive.calc(lambda: Dashboard(units=self.folder().study.units))
        self.panels = reactive.calc(self._panels)

    def folder(self) -> Folder:
        return self._opened()

    def number(self) -> int:
        number, trials = self._input.trial(), self.folder().study.trials
        if not isinstance(number, int) or not 0 <= number < trials:
            raise ValueError(f"Trial must be a whole number from 0 to {trials - 1}")
        return number

    def across_models(self) -> list[int]:
        """The chosen task, and those that differ from it in their model alone."""
        tasks = self.folder().study.tasks
        return [place for place, task in enumerate(tasks) if task[1:] == tasks[self.task()][1:]]

    def _task(self) -> int:
        return self._position("task", len(self.folder().plans))

    def _trial(self) -> SavedTrial:
        policy = self._position("policy", len(self.folder().study.policies))
        return SavedTrial.read(self.folder(), self.task(), policy, self.number())

    def _panels(self) -> list[Panel]:
        return read_panels(self.folder(), self.across_models())

    def _position(self, name: str, count: int) -> int:
        """For a moment after a run opens, the page still holds the last run's choice."""
        position = int(self._input[name]())
        req(position < count)
        return position


def serve_results(input: Inputs, opened: reactive.Value[Folder], example: Path) -> None:
    chosen = _Selection(input, opened)

    @render.ui
    def picker() -> Any:
        study = opened().study
        tasks = {str(place): study.short_name(task) for place, task in enumerate(study.tasks)}
        policies = {str(place): label for place, label in enumerate(study.policies)}
        last = study.trials - 1
        controls = ui.div(
            ui.input_select("task", "Model and scenario", tasks),
            ui.input_select("policy", "Policy", policies),
            ui.input_numeric("trial", f"Trial (0 to {last:,})", 0, min=0, max=last, width="11rem"),
            class_="controls",
        )
        # Comparison shows every model, policy and trial at once.
        has_choice = len(study.tasks) > len(study.models)
        shown = ui.panel_conditional(
            "true" if has_choice else "input.tab != 'Comparison'", controls
        )
        if opened().path != example:
            return shown
        return [ui.panel_conditional("input.tab == 'Comparison'", _html.note(_EXAMPLE)), shown]

    _serve_trial(input, chosen)
    _serve_summaries(chosen)
    _serve_comparison(input, chosen, example)


def _serve_trial(input: Inputs, chosen: _Selection) -> None:
    moved_to = reactive.Value[tuple[SavedTrial | None, int]]((None, 0))

    @reactive.effect
    @reactive.event(input.cohort)
    def _move() -> None:
        with suppress(ValueError):  # the dashboard shows it
            moved_to.set((chosen.trial(), input.cohort()))

    def draw() -> Dashboard:
        """A trial that has just been picked shows at its end."""
        trial, (moved, cohort) = chosen.trial(), moved_to()
        cohort = min(cohort, trial.cohorts) if moved is trial else trial.cohorts
        trial.show(chosen.dashboard(), cohort, quantile=input.quantile())
        return chosen.dashboard()

    @render.ui
    def player() -> Any:
        try:
            last = chosen.trial().cohorts
        except ValueError:
            return None
        # Shiny's own slider waits a quarter of a second before it reports. lab.js drives this one.
        return ui.div(
            ui.tags.button("Play", id="play", class_="btn btn-default"),
            ui.tags.input(id="slider", type="range", min=0, max=last, value=last),
            ui.tags.label("Cohort ", ui.span(last, id="position"), f" of {last}", for_="slider"),
            class_="player",
        )

    @render.ui
    @_html.explained
    def dashboard() -> Any:
        return _html.frame(draw())

    @_html.download(lambda: f"trial-{chosen.number()}.{input.trial_format()}")
    def trial_figure() -> Iterator[bytes]:
        if input.trial_format() == "gif":
            yield as_gif(chosen.trial(), chosen.dashboard(), quantile=input.quantile())
        else:
            yield as_file(draw().figure, input.trial_format())


def _serve_summaries(chosen: _Selection) -> None:
    def primary_rows() -> pd.DataFrame:
        return _tables.primary_summaries(chosen.folder(), chosen.across_models(), chosen.number())

    @render.ui
    @_html.explained
    def primary() -> Any:
        return _html.table(f"Primary summaries: trial {chosen.number()}", primary_rows())

    @render.ui
    @_html.explained
    def posterior() -> Any:
        trial = chosen.trial()
        title = f"Posterior summaries after each cohort: {trial.name}"
        return _html.table(title, _tables.posterior_summaries(trial))

    @_html.download("primary-summaries.csv")
    def primary_table() -> Iterator[bytes]:
        yield as_csv(primary_rows().replace(STOP, math.nan), for_excel=True)

    @_html.download("posterior-summaries.csv")
    def posterior_table() -> Iterator[bytes]:
        yield as_csv(_tables.posterior_summaries(chosen.trial()), for_excel=True)


def _serve_comparison(input: Inputs, chosen: _Selection, example: Path) -> None:
    @reactive.calc
    def figures() -> dict[str, Figure]:
        return comparisons(chosen.panels(), chosen.folder().study.units)

    @render.ui
    @_html.explained
    def paired() -> Any:
        folder = chosen.folder()
        parts: list[Any] = []
        study = folder.study
        # A panel that compares models stands for all of their tasks.
        for place, panel in zip(chosen.across_models(), chosen.panels(), strict=False):
            labels = study.tasks[place]
            protocol = "" if len(study.protocols) > 1 else f"{labels.protocol}: "
            parts.append(ui.h2(protocol.removeprefix("default: ") + panel.title))
            task = study.task(labels)
            if panel.summary["rae_mean"].isna().all():
                parts.append(_html.note(_NO_MTD))
            elif panel.baseline in study.policies and (
                answer := _tables.known_answer(task, study.cost_limit)
            ):
                parts.append(_html.note(answer))
            tables = _tables.comparison(folder, place, panel)
            parts += [_html.table(title, table) for title, table in tables.items()]
        return parts

    @render.ui
    @_html.explained
    def plots() -> Any:
        return _example_plots(example) if chosen.folder().path == example else _pictures(figures())

    @_html.download(SUMMARY_CSV)
    def summary_table() -> str:
        return str(chosen.folder().path / SUMMARY_CSV)

    @_html.download(TRIALS_CSV)
    def trials_table() -> str:
        return str(chosen.folder().path / TRIALS_CSV)

    @_html.download("plots.zip")
    def plots_archive() -> Iterator[bytes]:
        file, extension = io.BytesIO(), input.plots_format()
        with zipfile.ZipFile(file, "w") as archive:
            for name, figure in figures().items():
                archive.writestr(f"{name}.{extension}", as_file(figure, extension))
        yield file.getvalue()


@cache
def _example_plots(path: Path) -> list[Any]:
    """Every page opens on these, so they are drawn once."""
    folder = Folder.open(path)
    return _pictures(comparisons(read_panels(folder, [0]), folder.study.units))


def _pictures(figures: dict[str, Figure]) -> list[Any]:
    return [_html.picture(as_file(each, "png"), each.get_suptitle()) for each in figures.values()]
