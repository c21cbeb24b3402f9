"""`dose-env plot`."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from dose_env.experiments.studies import matching_tasks, open_finished
from dose_env.support import atomic_write, check_choice

Format = Literal["png", "svg", "pdf", "gif"]


def plot(
    folder: Path,
    *,
    formats: Annotated[
        list[Format] | None, Parameter(name="--format", consume_multiple=True)
    ] = None,
    out: Path | None = None,
    model: str | None = None,
    scenario: str | None = None,
    protocol: str | None = None,
    weights: str | None = None,
    policy: str | None = None,
    trial: int = 0,
    cohort: int | None = None,
    quantile: bool = False,
) -> None:
    """Write the comparison plots of a saved study, and the dashboard of one of its trials.

    Example: `dose-env plot runs/rollout --scenario linear --trial 3 --format png gif`

    Parameters
    ----------
    folder
        The folder of a finished study.
    formats
        Any of png, svg and pdf, and gif for the trial cohort by cohort. By default, png.
    out
        The folder to write to, if not FOLDER/plots.
    model
        Only the tasks with this label. The trial comes from the first task that is left.
    scenario
        Only the tasks with this label.
    protocol
        Only the tasks with this label.
    weights
        Only the tasks with this label.
    policy
        The label of the trial's policy, if not the first.
    trial
        The trial's number, from 0.
    cohort
        Show the trial after this many cohorts, and not at its end.
    quantile
        Add the response quantile that defines the MTD.
    """
    from dose_env.experiments.plots import SavedTrial, as_file, as_gif, comparisons, read_panels
    from dose_env.rendering import Dashboard

    saved = open_finished(folder)
    given = {"model": model, "scenario": scenario, "protocol": protocol, "weights": weights}
    tasks = matching_tasks(
        saved, {axis: label for axis, label in given.items() if label is not None}
    )
    policies = list(saved.study.policies)
    position = 0 if policy is None else policies.index(check_choice("policy", policy, policies))
    chosen, dashboard = (
        SavedTrial.read(saved, tasks[0], position, trial),
        Dashboard(units=saved.study.units),
    )
    chosen.show(dashboard, chosen.cohorts if cohort is None else cohort, quantile=quantile)

    def write(name: str, contents: bytes) -> None:
        path = (out or folder / "plots") / name
        with atomic_write(path) as file:
            file.write(contents)
        print(path)

    wanted = dict.fromkeys(formats or ["png"])
    if stills := [extension for extension in wanted if extension != "gif"]:
        figures = comparisons(read_panels(saved, tasks), saved.study.units)
        for name, figure in (figures | {f"trial-{trial}": dashboard.figure}).items():
            for extension in stills:
                write(f"{name}.{extension}", as_file(figure, extension))
    if "gif" in wanted:
        write(f"trial-{trial}.gif", as_gif(chosen, dashboard, quantile=quantile))
