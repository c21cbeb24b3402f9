"""Suite 1's leaderboard as a Markdown page."""

import statistics
from collections.abc import Iterable, Iterator, Mapping

from dose_env.experiments.evaluation import METRICS, figure
from dose_env.experiments.leaderboard._board import Board, Row
from dose_env.experiments.leaderboard._markdown import as_text, interval, markdown
from dose_env.experiments.leaderboard._suite1 import AGENTS, TABLES
from dose_env.experiments.leaderboard._tables import SEED, Table, seeds_of

_HEAD = f"""\
# Leaderboard, suite 1

Mean balanced loss on the paper's tasks. Lower is better. For the tracks, and to publish, use
suite 2: `dose-env leaderboard`. The first command below makes this page and `leaderboard.json`,
which holds its figures. The second adds a row for your policy, or for the folder of an agent that
you trained, to every table where it runs.

```sh
dose-env benchmark --suite --workers 2
dose-env benchmark my_module:my_policy --suite --label "My policy"
```

`--only` picks tables by id, or a section: `ids`, `curves` or `classical`. `--out` names a folder
other than `docs`. Each row is saved as soon as it is measured, and other rows are kept. The
whole suite takes about 7 minutes of CPU on an AMD EPYC.

The rows of a table meet the same patients, from seed {SEED}. Brackets hold 95% intervals for the
noise of evaluation. A slow policy runs only the first trials of its table, so compare it by the
paired difference from EWOC, which uses just those. NPD counts patients with a DLT, NPO patients
dosed above the MTD, and RAE is the last dose's relative error. "Overruled" counts the cohorts of
a trial whose dose the protocol moved."""

_SECTIONS = {
    "ids": """\
## The registered ids

`optimal` is the Bayes optimum, which is known for 1PLD, and regret is the paired difference from
it. `ppo`, `sac` and `dqn` were trained on `DoseFinding-WideStep-v0`, and `generalist` on random
curves, so elsewhere their rows show transfer. AGT has no true MTD, and its loss is the expected
one. Rollouts under the models other than 1PLD are slow, and get so few paths and trials here that
their rows are only a rough guide.""",
    "curves": """\
## The paper's seven curves

The default protocol, with σ = 0.1 and each curve stretched to three MTDs. The paper's is 50. Each
trial is run on all seven, and its loss is the mean over them.

`generalist` is PPO trained on `scenario="random"`, whose MTD is uniform from 12.5 to 72.5. Its
settings and its checkpoint were chosen on that scenario alone. It has **overdose control off**,
while EWOC keeps its α bound. It sees the `trend` observation, which uses no model's posterior;
the env's model is 1PLD, as it is for rows that you add. See [Agents](agents.md).""",
    "classical": """\
## The classical designs

Every policy has the same eight levels (12, 20, ..., 68) and a cap of one level, with Only
Escalation and overdose control off and no DLT limit. Each trial is run on eight straight lines,
whose MTDs lie 2 above each level in turn, and figures are means over them. `ewoc` and the rollout
use 2PLD, which estimates σ. It is the right model for a line, so they are at their best here. See
[Classical designs](classical.md).""",
}

_BINARY = "3+3", "boin", "crm", "binary-ewoc", "blrm"
_OTHER_SEEDS = {name for agent in AGENTS for name in seeds_of(agent)[1:]}


def page(board: Board) -> str:
    blocks = [_HEAD]
    for section, introduction in _SECTIONS.items():
        filled = [
            (table, board.tables[key])
            for key, table in TABLES.items()
            if table.section == section and board.tables.get(key)
        ]
        blocks += [introduction] if filled else []
        if section == "classical":
            blocks += _gains(filled)
        for table, rows in filled:
            blocks += [f"### {table.title}", _ranking(table, rows), *_seed_spread(rows)]
    return "\n\n".join(blocks) + "\n"


def _ranking(table: Table, rows: Mapping[str, Row]) -> str:
    """Ordered by the paired difference where it is shown: it holds across numbers of trials."""
    shown = [label for label in rows if label not in _OTHER_SEEDS]
    paired = table.section != "curves"
    shown.sort(key=lambda label: rows[label].loss_diff if paired else rows[label].loss)
    cells = [{"Policy": as_text(label)} | _cells(table, rows[label]) for label in shown]
    return markdown(cells)


def _cells(table: Table, row: Row) -> dict[str, str]:
    cells = {"Trials": f"{row.trials:,}", "Loss": interval(row.loss)}
    if table.section == "curves":
        return cells | {task: figure(row.task_losses.get(task), ".4f") for task in table.tasks}
    cells["Loss − EWOC's"] = interval(row.loss_diff, "+")
    if row.regret is not None:
        cells["Regret"] = interval(row.regret, digits=5)
    for name in "npd", "npo", "rae", "overruled":
        metric, mean = METRICS[name], getattr(row, name)
        form = ".2f" if metric.factor == 1 else ".1f"
        cells[metric.short] = figure(None if mean is None else metric.factor * mean, form)
    return cells


def _seed_spread(rows: Mapping[str, Row]) -> Iterator[str]:
    cells = []
    for agent in AGENTS:
        if all(name in rows for name in seeds_of(agent)):
            losses = [rows[name].loss[0] for name in seeds_of(agent)]
            line = {"Agent": agent} | {f"Seed {k}": f"{x:.5f}" for k, x in enumerate(losses)}
            line["Mean"] = f"{statistics.mean(losses):.5f}"
            line["SD"] = f"{statistics.stdev(losses):.5f}"
            if "optimal" in rows:
                excess = [loss / rows["optimal"].loss[0] - 1 for loss in losses]
                line["Above the optimum"] = f"{min(excess):.1%} to {max(excess):.1%}"
            cells.append(line)
    if cells:
        yield "The loss by training seed, on the same trials. The table above shows seed 0."
        yield markdown(cells)


def _gains(filled: Iterable[tuple[Table, Mapping[str, Row]]]) -> Iterator[str]:
    cells = []
    for table, rows in filled:
        if all(label in rows for label in table.entries):
            best = min(_BINARY, key=lambda label: rows[label].loss[0])
            rollout = next(label for label in table.entries if label.startswith("mc-rollout"))
            planned = [-value for value in rows[rollout].loss_diff]
            cells.append(
                {
                    "Task": table.title,
                    "Best binary design": best,
                    "Continuous outcome": interval(rows[best].loss_diff, "+"),
                    "Planning": interval((planned[0], planned[2], planned[1]), "+"),
                }
            )
    if cells:
        yield (
            "The loss that each step saves. The continuous outcome takes the best binary design\n"
            "to `ewoc`, which also changes the model and the rule. Planning takes `ewoc` to its\n"
            "rollout."
        )
        yield markdown(cells)
