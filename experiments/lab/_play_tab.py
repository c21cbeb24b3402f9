"""The Play tab."""

import asyncio
import json
from collections.abc import Callable
from typing import Any, cast

import pandas as pd
from shiny import Inputs, reactive, render, req, ui

from dose_env.engine import shipped_answer
from dose_env.experiments.evaluation import as_policy
from dose_env.experiments.lab import _html, _tables
from dose_env.experiments.lab._checks import Verdict
from dose_env.experiments.lab._fields import AGENTS
from dose_env.experiments.lab._game import Game, Secret
from dose_env.experiments.lab._help import PANELS
from dose_env.experiments.plots import as_file, dose_paths
from dose_env.experiments.studies import Study
from dose_env.policies import EWOC, BayesOptimal, ConstrainedOptimal, Policy, why_unsolvable
from dose_env.rendering import Dashboard, Units
from dose_env.scenarios import Prior

_WELCOME = (
    "Choose each dose yourself, under the form's task and first model, and find an MTD that is "
    "drawn in secret. Then see EWOC, the optimum and any ticked agents treat the same patients."
)


def serve_play(input: Inputs, check_form: Callable[[], Verdict]) -> None:
    # A game changes in place, so the count of its steps goes with it.
    turn = reactive.Value[tuple[Game, int] | None](None)
    begun_from = reactive.Value[Study]()
    complaint = reactive.Value[Any](None)
    dashboard = reactive.calc(lambda: Dashboard())

    def game() -> Game:
        return cast(tuple[Game, int], req(turn()))[0]

    def advance(current: Game) -> None:
        complaint.set(None)
        turn.set((current, current.steps))
        if current.state.done:
            rivals.invoke(current, begun_from())

    @reactive.extended_task
    async def rivals(yours: Game, study: Study) -> tuple[Game, Any]:
        return yours, await asyncio.to_thread(_play_rivals, yours, study)

    @reactive.effect
    @reactive.event(input.new_game)
    def _start() -> None:
        if (study := check_form().study) is None:
            complaint.set(_html.problem("First fix the setting that is marked in the form."))
            return
        begun_from.set(study)
        advance(Game(Secret.draw(study.arguments(study.tasks[0]))))

    @reactive.effect
    @reactive.event(input.move)
    def _move() -> None:
        current, move = game(), input.move()
        # A key that is held down sends the same turn's dose many times.
        req(move["step"] == current.steps and not current.state.done)
        try:
            current.step(current.dose_of(move["dose"]))
        except ValueError as error:
            complaint.set(_html.problem(error))
        else:
            advance(current)

    @render.ui
    def dosing() -> Any:
        return None if game().state.done else _dose_box(game())

    @render.ui
    def game_problem() -> Any:
        return complaint()

    @render.ui
    def prompt() -> Any:
        return _html.note(_WELCOME if turn() is None else _prompt(game()))

    @render.ui
    def game_figure() -> Any:
        current = game()
        dashboard().show(current.states, current.truth, name=f"You, {current.state.model.name}")
        return [_html.frame(dashboard()), _html.glossary(PANELS, "help")]

    @render.ui
    @_html.explained
    def verdict() -> Any:
        req(game().state.done)
        if rivals.status() == "running" or rivals.result()[0] is not game():
            return _html.note("The others are playing. On a new task, the optimum is solved first.")
        return _verdict(*rivals.result()[1])


def _dose_box(game: Game) -> Any:
    """lab.js sends what this form holds."""
    choosing = game.state.choosing
    label, give, stop = (
        ("The MTD", "Name the MTD", "No dose is tolerable")
        if choosing
        else ("Next dose", "Treat cohort", "Stop treatment")
    )
    box = ui.tags.input(
        id="dose",
        value=game.text_of(game.suggestion()),
        class_="form-control",
        autocomplete="off",
        inputmode="decimal",
        aria_describedby="prompt game_problem",
    )
    return ui.tags.form(
        ui.tags.label(label, for_="dose"),
        box,
        ui.tags.button(give, class_="btn btn-primary"),
        ui.tags.button(stop, value="none", class_="btn btn-default") if game.may_stop else None,
        id="move_form",
        data_step=game.steps,
    )


def _prompt(game: Game) -> str:
    state, words = game.state, []
    if game.steps == 0:
        words.append(game.secret.origin)
    if game.moved_to is not None:
        words.append(f"The protocol moved that dose to {game.text_of(game.moved_to)}.")
    low, high = map(game.text_of, state.admissible)
    if state.done:
        words.append("The trial has ended.")
    elif state.choosing:
        words.append(f"Treatment has ended. Name the MTD, from {low} to {high}, or none.")
        words.append("The box suggests the posterior's median.")
    else:
        doses = f"only {low} is" if low == high else f"{low} to {high} are"
        words.append(f"Cohort {len(game.states)} of {state.protocol.cohorts}: {doses} admissible.")
        words.append("The box suggests EWOC's dose, and Enter gives it.")
    return " ".join(words)


def _play_rivals(yours: Game, study: Study) -> tuple[dict[str, Game], str]:
    task, limit = yours.secret.task, study.cost_limit
    policies: dict[str, Policy] = {"EWOC": EWOC()}
    remark = "The optimum is best on average over the prior, not in every trial."
    if reason := why_unsolvable(task.design):
        remark = f"There is no optimum here: {reason}."
    elif limit is not None and shipped_answer(task, limit):
        policies["Optimum within the limit"] = ConstrainedOptimal(cost_limit=limit)
    elif task.scenario == Prior():
        policies["Optimum"] = BayesOptimal()
    else:
        policies[f"Optimum for {task.design.model.name}"] = BayesOptimal()
        remark = "The optimum is best over its model's prior, and this truth is not from there."
    policies |= {name: as_policy(name) for name in study.policies if name in AGENTS}
    return {"You": yours} | {name: yours.played_by(p) for name, p in policies.items()}, remark


def _verdict(games: dict[str, Game], remark: str) -> Any:
    yours = games["You"]
    task, seed = yours.secret.task, yours.secret.seed
    rows = [
        {"Player": name} | _tables.outcome(game.result, task, seed) for name, game in games.items()
    ]
    paths = {"The same patients": {name: game.path for name, game in games.items()}}
    scenario = json.dumps(task.scenario.to_json())
    return [
        _html.table("The same truth and patients", pd.DataFrame(rows)),
        _html.note(f"{remark} This trial had the seed {seed} and the scenario {scenario}."),
        _html.picture(as_file(dose_paths(paths, Units()), "png"), "Dose paths"),
    ]
