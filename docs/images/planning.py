"""Draws planning.png: where the optimum and EWOC choose differently."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from dose_env import TrialState
from dose_env.policies import EWOC, BayesOptimal

PROTOCOL = {"max_step": 7}
MEAN_AT_MTD = 3 - 0.1 * 1.2815516


def noiseless_path(policy, mtd):
    """Each cohort's dose when every response equals its mean."""
    doses = np.array([])
    while not (state := history(doses, mtd)).done:
        doses = np.append(doses, [policy(state)] * 3)
    return doses[::3]


def history(doses, mtd):
    return TrialState.from_history(doses, MEAN_AT_MTD * (doses - 5) / (mtd - 5), protocol=PROTOCOL)


figure, (paths, gaps) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")

for mtd in 30, 50, 70:
    paths.axhline(mtd, color="black", ls=":", lw=1, label="True MTD" * (mtd == 30))
    for name, policy, colour in ("EWOC", EWOC(), "#D55E00"), ("Optimum", BayesOptimal(), "#0072B2"):
        doses = noiseless_path(policy, mtd)
        label = name * (mtd == 30)
        paths.plot(np.arange(1, len(doses) + 1), doses, "o-", ms=3, color=colour, label=label)
paths.set(
    xlabel="Cohort", ylabel="Dose", title="Three trials without noise", xticks=range(1, 16, 2)
)
paths.legend(loc="lower right")

cohorts, last_doses = np.arange(2, 16), np.linspace(20, 50, 151)
shortfall = np.full((len(last_doses), len(cohorts)), np.nan)
for column, cohort in enumerate(cohorts):
    for row, last in enumerate(last_doses):
        if last <= 6 + 7 * (cohort - 2):
            state = history(np.linspace(6, last, cohort - 1).repeat(3), mtd=50)
            shortfall[row, column] = EWOC()(state) - BayesOptimal()(state)
mesh = gaps.pcolormesh(cohorts, last_doses, shortfall, cmap="cividis", vmin=0)
gaps.set(xlabel="Next cohort", ylabel="Last dose", title="After an even climb, with the MTD at 50")
figure.colorbar(mesh, label="EWOC's dose less the optimum's")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
