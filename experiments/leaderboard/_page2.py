"""Suite 2's leaderboard as a Markdown page."""

from collections.abc import Callable, Mapping

from dose_env.experiments.evaluation import METRICS, figure
from dose_env.experiments.leaderboard._board import Board, Estimate, Row
from dose_env.experiments.leaderboard._markdown import as_text, interval, markdown
from dose_env.experiments.leaderboard._suite2 import TABLES
from dose_env.experiments.leaderboard._tables import SEED, Table

FIGURE = "leaderboard-2.png"

_HEAD = f"""\
# Leaderboard, suite 2

The tasks, trials and seed of this suite are frozen, so cite a figure by its table and "suite 2".
A trial's loss weighs its dose-limiting toxicities (DLTs), its patients dosed above the maximum
tolerated dose, and its estimate's relative error (RAE). Lower is better.

```sh
dose-env leaderboard runs/mine --label "My agent" --out board
dose-env leaderboard runs/seed0 runs/seed1 runs/seed2 --label "My agent" --out board
dose-env leaderboard my_module:my_policy --steps 2000000 --only tracks --out board
```

Each adds one row, beside the baselines that ship with the package, to every table where the policy
runs. Policies that share a label are the training seeds of one agent. `--only` takes ids, `tracks`,
`open`, `held-out`, `protocols`, `curves` or `heavy-tails`. With no policy, the command measures
the baselines again. `leaderboard-2.json`, beside this page, has every figure, task by task.

- **Brackets** hold 95% intervals for the noise of evaluation. A table's rows meet the same
  patients, from seed {SEED}.
- **Rank** is one more than the number of rows that are surely better, with intervals apart.
- **Excess** is how far the loss is above the optimum's. Except on Constrained it comes from exact
  regret, which has far less noise than the loss.
- **Steps** are the environment steps of training.
- **Seeds** is the range over training seeds: of the excess if there is one, and otherwise of the
  loss. The other columns are the first seed's.
- **Won** counts the tasks on which the mean loss is below EWOC's, with its range over seeds."""

_SECTIONS = {
    "tracks": f"""\
## Tracks

The optimum of each is known.

![Excess over the optimum against steps of training]({FIGURE})

The lines are learning curves: the mean over seeds, within their range, on each run's own evaluation
trials. A run that was planned to stop early would do better there, as its learning rate would fall
sooner.""",
    "open": """\
## Open tasks

Nobody knows the best policy. `ewoc, gp` is EWOC under the model `gp`, and so on. Rollouts and the
tree models are too slow to run enough trials, and are left out.""",
    "held-out": """\
## Held-out tests

Do not train or tune on these. `universal` trained on protocols from the same distribution, and on
random curves with normal noise, some of which have shapes like the seven.""",
}


def page(board: Board) -> str:
    blocks = [_HEAD]
    for section, introduction in _SECTIONS.items():
        blocks.append(introduction)
        for key, table in TABLES.items():
            if table.section == section and (rows := board.tables.get(key)):
                blocks += [f"### {table.title}", table.about, _ranking(table, rows)]
    return "\n\n".join(blocks) + "\n"


def rank_of(row: Row, rows: Mapping[str, Row]) -> int | None:
    """None for a row that breaks its table's limit."""
    better = [one for one in rows.values() if one.limit_met and _score(one)[2] < _score(row)[1]]
    return 1 + len(better) if row.limit_met else None


def _score(row: Row) -> Estimate:
    return row.excess or row.loss


def _ranking(table: Table, rows: Mapping[str, Row]) -> str:
    order = sorted(rows, key=lambda label: (not rows[label].limit_met, _score(rows[label])))
    cells = [
        {"Policy": as_text(label), "Rank": figure(rank_of(rows[label], rows), "d")}
        | _cells(table, rows[label])
        for label in order
    ]
    return markdown(cells)


def _cells(table: Table, row: Row) -> dict[str, str]:
    cells = {"Trials": f"{row.trials:,}", "Loss": interval(row.loss)}
    if row.excess is None:
        cells["Loss − EWOC's"] = interval(row.loss_diff, "+")
    else:
        cells["Excess"] = "{:z.1%} [{:z.1%}, {:z.1%}]".format(*row.excess)
    if row.wins is not None and not table.exact:
        spread = f" ({_over_seeds(row, lambda one: one.wins or 0, 'd')})" if row.others else ""
        cells["Won"] = f"{row.wins} of {len(table.tasks)}{spread}"
    cells["DLTs"] = interval(row.cost, digits=3) if row.cost else f"{row.npd:.2f}"
    if table.cost_limit is None:
        error = METRICS["rae"]
        cells[error.short] = figure(None if row.rae is None else error.factor * row.rae, ".1f")
    cells["Steps"] = "–" if row.steps is None else f"{row.steps / 1e6:.3g} M"
    form = ".4f" if row.excess is None else ".1%"
    cells["Seeds"] = _over_seeds(row, lambda one: _score(one)[0], form) if row.others else "–"
    if row.limit_met and not all(other.limit_met for other in row.others):
        cells["Seeds"] += ", some over the limit"
    return cells


def _over_seeds(row: Row, measure: Callable[[Row], float], form: str) -> str:
    values = [measure(one) for one in (row, *row.others)]
    return f"{min(values):{form}} to {max(values):{form}}"
