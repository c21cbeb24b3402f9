"""What the sidebar does: run, cancel, save the settings and open a saved run."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from shiny import Inputs, Session, reactive, render, ui

from dose_env.experiments.lab import _form, _html
from dose_env.experiments.lab._runs import Job, saved_runs
from dose_env.experiments.studies import Folder, Study, open_finished

_POLL_SECONDS = 0.25


def serve_sidebar(
    input: Inputs, session: Session, runs: Path, workers: int
) -> tuple[reactive.Value[Folder | None], Callable[[], Study]]:
    """Returns the run that is open, and a function that reads the form."""
    opened = reactive.Value[Folder | None](None)
    job = reactive.Value[Job | None](None)
    news = reactive.Value[Any](None)

    def values() -> dict[str, Any]:
        return {name: input[name]() for name in _form.default_values()}

    @reactive.calc
    def read_form() -> Study:
        study = _form.study_of(values())
        for labels in study.tasks:
            study.task(labels)
        return study

    @reactive.calc
    def mistake() -> ValueError | None:
        try:
            read_form()
        except ValueError as error:
            return error
        return None

    @render.ui
    def status() -> Any:
        return [mistake() and _html.problem(mistake()), news()]

    @reactive.effect
    def _enable_buttons() -> None:
        ui.update_action_button("run", disabled=job() is not None)
        ui.update_action_button("cancel", disabled=job() is None)

    @reactive.effect
    @reactive.event(input.run)
    def _run() -> None:
        if job() is None and mistake() is None:
            job.set(started := Job(_form.study_file(values()), runs, workers))
            session.on_ended(started.close)

    @reactive.effect
    def _follow() -> None:
        if (current := job()) is None:
            return
        if current.running:
            news.set(_progress_bar(current.progress()))
            reactive.invalidate_later(_POLL_SECONDS)
            return
        if error := current.error():
            news.set(_html.problem(error))
        else:
            show(current.folder, "Finished. Saved in")
        current.close()
        job.set(None)

    @reactive.effect
    @reactive.event(input.cancel)
    def _cancel() -> None:
        if current := job():
            current.close()
            job.set(None)
            news.set(_html.note("Cancelled. Run the same settings to go on from there."))

    @reactive.effect
    @reactive.event(input.open)
    def _open() -> None:
        # Windows puts quotes around a path that is copied.
        if not (path := input.path().strip(' "') or input.saved()):
            news.set(_html.problem("There is no saved run yet. Give the path of one."))
        elif folder := show(Path(path), "Opened"):
            if filled := _form.values_of(folder.study):
                for name, value in filled.items():
                    session.send_input_message(name, {"value": value})
            else:
                news.set(_html.note(f"Opened {path}. The form cannot hold its settings."))

    def show(path: Path, words: str) -> Folder | None:
        try:
            folder = open_finished(path.expanduser())
        except (ValueError, OSError, RuntimeError) as error:
            news.set(_html.problem(error))
            return None
        opened.set(folder)
        news.set(_html.note(f"{words} {path}"))
        return folder

    @reactive.effect
    def _list_runs() -> None:
        current = opened()
        listed = saved_runs(runs)
        chosen = str(current.path) if current and str(current.path) in listed else None
        ui.update_select("saved", choices=listed, selected=chosen)

    @render.ui
    def save_button() -> Any:
        if mistake():
            return ui.tags.button("Save settings", class_="btn btn-default", disabled="")
        return ui.download_button("settings_file", "Save settings")

    @_html.download("study.toml")
    def settings_file() -> Iterator[bytes]:
        yield _form.study_file(values()).encode()

    return opened, read_form


def _progress_bar(progress: tuple[int, int] | None) -> Any:
    if progress is None:
        words = "Preparing. A planner's first run on a task solves its tables."
        return [ui.tags.progress(), _html.note(words)]
    done, total = progress
    return [ui.tags.progress(value=done, max=total), _html.note(f"{done:,} of {total:,} trials")]
