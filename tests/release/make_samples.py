"""`python -m tests.release.make_samples FOLDER` makes the samples of an agent, a checkpoint and a
leaderboard of format 2, and of a data set of format 1. The stored copies are never made again.
"""

import os
import shutil
import sys
from pathlib import Path
from unittest.mock import patch

from dose_env.experiments.cli import _train, main
from dose_env.experiments.leaderboard._board import Board
from dose_env.experiments.leaderboard._suites import SUITE_2

TRAIN_2 = "train lagrangian-ppo --env DoseFinding-Memory-v0 --steps 700 --set n_envs=4 batch_size=4"
TRAIN_2 += " layers=[4,4] memory=2 optimiser=muon cost_limit=0.4 evaluations=2 evaluation_trials=20"
DATASET = "sample-v0"

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    whole, half = folder / "agent-2", folder / "checkpoint-2"

    def keep_halfway(evaluation):
        if evaluation.steps and not half.exists():
            shutil.copytree(whole, half, ignore=shutil.ignore_patterns("*.png"))

    with patch.object(_train, "_report", keep_halfway):
        main([*TRAIN_2.split(), "--out", str(whole)])
    (whole / "curve.png").unlink()

    os.environ["MINARI_DATASETS_PATH"] = str(folder / "dataset-1")
    main(f"dataset boin --env DoseFinding-Binary-v0 --trials 1 --name {DATASET}".split())

    rows = Board.read(SUITE_2.baselines).tables
    kept = {"DoseFinding-Memory-v0": "recurrent", "DoseFinding-Constrained-v0": "ewoc"}
    kept |= {"heavy-tails": "random"}
    tables = {key: {label: rows[key][label]} for key, label in kept.items()}
    (folder / "leaderboard-2").mkdir()
    Board(version=2, suite=2, tables=tables).write(folder / "leaderboard-2/leaderboard-2.json")
