"""What the sidebar does: run, cancel, save the settings and open a saved run."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from shiny import Inputs, Session, reactive, render, ui

from dose_env.experiments.lab import _form, _html
from dose_env.experiments.lab._checks import Verdict, check
from dose_env.experiments.lab._fields import FIELDS, Mistake
from dose_env.experiments.lab._runs import Job, saved_runs
from dose_env.experiments.studies import Folder, open_finished

_POLL_SECONDS = 0.25


def serve_sidebar(
    input: Inputs, session: Session, opened: reactive.Value[Folder], runs: Path, workers: int
) -> Callable[[], Verdict]:
    """Returns a function that reads and checks the form."""
    job = reactive.Value[Job | None](None)
    news = reactive.Value[Any](None)

    def values() -> dict[str, Any]:
        return {name: input[name]() for name in FIELDS}

    @reactive.calc
    def verdict() -> Verdict:
        return check(values())

    @reactive.effect
    async def _mark_fields() -> None:
        marks = [
            {"kind": kind, "fields": each.fields, "message": str(each)}
            for kind, found in (("invalid", verdict().mistakes), ("doubtful", verdict().cautions))
            for each in found
        ]
        await session.send_custom_message("marks", {"marks": marks})

    @render.ui
    def status() -> Any:
        found = verdict()
        return [
            _pointer("Fix ", found.mistakes, "danger"),
            _pointer("Check ", found.cautions, "warning"),
            news(),
        ]

    @reactive.effect
    def _enable_buttons() -> None:
        ui.update_action_button("run", disabled=job() is not None)
        ui.update_action_button("cancel", disabled=job() is None)

    @reactive.effect
    @reactive.event(input.run)
    async def _run() -> None:
        if mistakes := verdict().mistakes:
            await session.send_custom_message("reveal", {"field": mistakes[0].fields[0]})
        elif job() is None:
            job.set(started := Job(_form.study_file(values()), runs, workers))
            session.on_ended(started.close)

    @reactive.effect
    async def _follow() -> None:
        if (current := job()) is None:
            return
        if current.running:
            news.set(_progress_bar(current.progress()))
            reactive.invalidate_later(_POLL_SECONDS)
            return
        if error := current.error():
            news.set(_html.problem(error))
        else:
            await show(current.folder, "Finished. Saved in")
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
    async def _open() -> None:
        # Windows puts quotes around a path that is copied.
        if not (path := input.path().strip(' "') or input.saved()):
            news.set(_html.problem("There is no saved run yet. Give the path of one."))
        elif folder := await show(Path(path), "Opened"):
            if filled := _form.values_of(folder.study):
                await session.send_custom_message("fill", filled)
            else:
                news.set(_html.note(f"Opened {path}. The form cannot hold its settings."))

    async def show(path: Path, words: str) -> Folder | None:
        try:
            folder = open_finished(path.expanduser())
        except (ValueError, OSError, RuntimeError) as error:
            news.set(_html.problem(error))
            return None
        await session.send_custom_message("forget", {})
        opened.set(folder)
        news.set(_html.note(f"{words} {path}"))
        return folder

    @reactive.effect
    def _list_runs() -> None:
        current = opened()
        listed = saved_runs(runs)
        chosen = str(current.path) if str(current.path) in listed else None
        ui.update_select("saved", choices=listed, selected=chosen)

    @render.ui
    def save_button() -> Any:
        if verdict().mistakes:
            return ui.tags.button("Save settings", class_="btn btn-default", disabled="")
        return ui.download_button("settings_file", "Save settings")

    @_html.download("study.toml")
    def settings_file() -> Iterator[bytes]:
        yield _form.study_file(values()).encode()

    return verdict


def _pointer(verb: str, found: list[Mistake], colour: str) -> Any:
    """A link to each field that has a message, which may be out of sight."""
    links: list[Any] = []
    for name in (each.fields[0] for each in found):
        links += [", ", ui.a(FIELDS[name].label, href="#", data_reveal=name)]
    return ui.div(verb, links[1:], class_=f"alert alert-{colour}", role="alert") if links else None


def _progress_bar(progress: tuple[int, int] | None) -> Any:
    if progress is None:
        words = "Preparing. A planner's first run on a task solves its tables."
        return [ui.tags.progress(), _html.note(words)]
    done, total = progress
    return [ui.tags.progress(value=done, max=total), _html.note(f"{done:,} of {total:,} trials")]
