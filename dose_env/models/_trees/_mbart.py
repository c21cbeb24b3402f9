"""mBART: a sum of trees that are each monotone."""

import math
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from dose_env.models._trees._belief import TreeModel
from dose_env.models._trees._cells import CELLS, Draws, Evidence
from dose_env.models._trees._monotone_chain import run_chain
from dose_env.models._trees._monotone_trees import TREE, add_steps, draw_point, draw_tree
from dose_env.support import Count, Cursor, Floats, kernel, open_cursor


class MBART(TreeModel):
    """Monotone BART (Chipman, George, McCulloch and Shively, 2022), sampled by a Markov chain."""

    name: ClassVar[str] = "mbart"

    draws: Annotated[Count, Field(ge=16, le=2**17)] = 2048
    rollout_draws: Annotated[Count, Field(ge=16, le=2**17)] = 160

    def _leaf_inflation(self) -> float:
        return 1.467

    def _prior_levels(self, size: int, rng: np.random.Generator) -> Floats:
        return _draw_steps(open_cursor(rng), self.trees, size).cumsum(axis=1)

    def _posterior(
        self, evidence: Evidence, draws: int, rng: np.random.Generator, hurried: bool
    ) -> Draws:
        draws = 16 * math.ceil(draws / 16)
        return Draws(*run_chain(rng, open_cursor(rng), evidence, self.trees, draws), np.ones(draws))


@kernel
def _draw_steps(cursor: Cursor, trees: int, size: int) -> Floats:
    steps, room = np.zeros((size, CELLS)), np.empty(1, TREE)
    for draw in range(size):
        for _ in range(trees):
            draw_tree(cursor, room[0])
            if room[0].leaves == 1:
                room[0].points[0] = draw_point(cursor)
            add_steps(room[0], steps[draw])
    return steps
