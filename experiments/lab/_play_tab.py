"""The Play tab."""

import asyncio
from collections.abc import Callable
from typing import Any, cast

import pandas as pd
from shiny import Inputs, reactive, render, req, ui

from dose_env.experiments.lab import _html, _tables
from dose_env.experiments.lab._game import Game
from dose_env.experiments.plots import as_file, dose_paths
from dose_env.experiments.studies import Study
from dose_env.policies import EWOC, BayesOptimal
from dose_env.rendering import Dashboard

_WELCOME = (
    "Choose each dose yourself, under the form's scenario, protocol and first model. "
    "Then see EWOC and the optimum on the same patients."
)


def serve_play(input: Inputs, read_form: Callable[[], Study]) -> None:
    # A game changes in place, so the count of its states goes with it.
    turn = reactive.Value[tuple[Game, int] | None](None)
    complaint = reactive.Value[Any](None)
    dashboard = reactive.calc(lambda: Dashboard())

    def game() -> Game:
        return cast(tuple[Game, int], req(turn()))[0]

    def advance(current: Game) -> None:
        complaint.set(None)
        turn.set((current, len(current.states)))
        ui.update_numeric("dose", value=float(f"{current.states[-1].admissible[0]:.12g}"))
        if current.done:
            rivals.invoke(current)

    @reactive.extended_task
    async def rivals(yours: Game) -> tuple[dict[str, Game], str | None]:
        return await asyncio.to_thread(_play_rivals, yours)

    @reactive.effect
    @reactive.event(input.new_game)
    def _start() -> None:
        try:
            study, last = read_form(), turn()
            advance(Game(study, last[0].number + 1 if last and last[0].study == study else 0))
        except ValueError as error:
            complaint.set(_html.problem(error))

    @reactive.effect
    @reactive.event(input.treat)
    def _treat() -> None:
        if input.dose() is None:
            complaint.set(_html.problem("Next dose needs a number"))
        elif not game().done:
            game().treat(float(input.dose()))
            advance(game())

    @_html.flag
    def playing() -> bool:
        return turn() is not None and not game().done

    @render.ui
    def prompt() -> Any:
        return complaint() or _html.note(_WELCOME if turn() is None else _prompt(game()))

    @render.ui
    def game_figure() -> Any:
        current = game()
        name = f"You, {current.study.tasks[0].model}, trial {current.number}"
        dashboard().show(current.states, current.truth, name=name)
        return _html.frame(dashboard())

    @render.ui
    def verdict() -> Any:
        req(game().done)
        if rivals.status() == "running":
            return _html.note("Playing EWOC and the optimum. The first time, this solves the task.")
        games, excuse = rivals.result()
        rows = [
            {"Player": name} | _tables.outcome(each.info, each.info["dose"])
            for name, each in games.items()
        ]
        paths = {"The same patients": {name: each.path for name, each in games.items()}}
        return [
            _html.table("The same truth and patients", pd.DataFrame(rows)),
            _html.note(
                excuse or "The optimum is best on average over the prior, not in every trial."
            ),
            _html.picture(as_file(dose_paths(paths, game().study.units), "png"), "Dose paths"),
        ]


def _play_rivals(yours: Game) -> tuple[dict[str, Game], str | None]:
    games = {"You": yours, "EWOC": yours.played_by(EWOC())}
    try:
        return games | {"Optimum": yours.played_by(BayesOptimal())}, None
    except ValueError as error:
        return games, f"There is no optimum here: {error}"


def _prompt(game: Game) -> str:
    moved = (
        f"The protocol moved that dose to {game.info['dose']:.6g}. "
        if game.info.get("overruled")
        else ""
    )
    if game.done:
        return f"{moved}The trial has ended."
    low, high = game.states[-1].admissible
    doses = f"only {low:.6g} is" if low == high else f"{low:.6g} to {high:.6g} are"
    return f"{moved}Cohort {len(game.states)}: {doses} admissible."
