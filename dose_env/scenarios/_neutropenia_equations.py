"""Docetaxel's effect on neutrophils, solved into the table that the scenario reads.

    python -m dose_env.scenarios._neutropenia_equations

The equations are those of Friberg et al. (2002), with the values of Kloft et al. (2006) and the
kinetics of Bruno et al. (1996), as public model files give them. Time is in hours.
"""

import json
import math
from typing import Any

import numpy as np
from scipy.integrate import odeint
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import ndtr

from dose_env.scenarios._neutropenia import TABLE_FILE, TABLE_VERSION
from dose_env.support import Floats, atomic_write

BODY_SURFACE = 1.8  # m²
VOLUME, CLEARANCE = 8.31, 36.7  # L, and L/h
K12, K21, K13, K31 = 1.07, 1.74, 1.28, 0.0787
MG_PER_MICROMOLE = 0.808
BASELINE = 5.22  # 10⁹ cells/L
TRANSIT_TIME, FEEDBACK, SLOPE = 84.2, 0.1445, 15.57  # the slope is per µM

# The SDs of logarithms: between patients, and of a measurement.
BASELINE_SD, TRANSIT_SD, SLOPE_SD = math.sqrt(0.064), math.sqrt(0.0192), math.sqrt(0.128)
CLEARANCE_SD, MEASUREMENT_SD = 0.34, 0.424

DOSES = 0.2 * np.arange(51) ** 2  # mg/m², to 500
Z = np.linspace(-5, 5, 51)

_HOURS = np.geomspace(1, 5000, 4000)
# How many doses the equations are solved at, for each clearance and transit time.
_EXPOSURES = 33
# The nodes at which each way in which patients vary is summed over, in SDs.
_PATIENTS = np.linspace(-6.5, 6.5, 53)
# The baseline and the measurement only add to the log of the nadir.
_ADDED_SD = math.hypot(BASELINE_SD, MEASUREMENT_SD)


def log_nadir(dose: float, clearance: float = CLEARANCE, transit: float = TRANSIT_TIME) -> float:
    """The logarithm of the lowest count, as a share of the baseline, at the typical slope.

    The kinetics are linear, so another slope is the same as a dose changed in proportion.
    """
    k = 4 / transit

    def change(state: Floats, hour: float, infusion: float) -> list[float]:
        # The cells are held as logarithms, since the highest doses leave next to none.
        central, second, third, stem, transit1, transit2, transit3, blood = state.tolist()
        effect = SLOPE * central / VOLUME / MG_PER_MICROMOLE
        return [
            infusion - (clearance / VOLUME + K12 + K13) * central + K21 * second + K31 * third,
            K12 * central - K21 * second,
            K13 * central - K31 * third,
            k * ((1 - effect) * _exp(-FEEDBACK * blood) - 1),
            k * (_exp(stem - transit1) - 1),
            k * (_exp(transit1 - transit2) - 1),
            k * (_exp(transit2 - transit3) - 1),
            k * (_exp(transit3 - blood) - 1),
        ]

    accuracy: dict[str, Any] = {"rtol": 1e-8, "atol": 1e-10, "mxstep": 100_000}
    state = odeint(change, np.zeros(8), [0, 1], (BODY_SURFACE * dose,), **accuracy)[-1]
    return odeint(change, state, _HOURS, (0.0,), **accuracy)[:, -1].min()


def _exp(power: float) -> float:
    """No solution comes near this cap, but a step that the solver tries and rejects may."""
    return math.exp(min(power, 30))


def make_table() -> dict[str, Any]:
    """The log of the measured nadir at each dose, in the patient at each z. A high z is frail."""
    by_exposure = _solve_on_a_grid()
    density = np.exp(-(_PATIENTS**2) / 2)
    weights = np.einsum("i,j,k->ijk", density, density, density)
    rows = [math.log(BASELINE) - _ADDED_SD * Z]
    for dose in DOSES[1:]:
        exposures = math.log(dose) + SLOPE_SD * _PATIENTS
        rows.append(math.log(BASELINE) + _quantiles(-np.exp(by_exposure(exposures)), weights))
    return {
        "version": TABLE_VERSION,
        "doses": DOSES.round(6).tolist(),
        "z": Z.round(6).tolist(),
        "log_nadirs": np.round(rows, 4).tolist(),
    }


def _solve_on_a_grid() -> CubicSpline:
    """log(−`log_nadir`), which is nearly linear, as a spline in the log of the dose.

    Its values have an axis for the clearance and one for the transit time, over `_PATIENTS`.
    """
    reach = SLOPE_SD * _PATIENTS[-1]
    exposures = np.linspace(math.log(DOSES[1]) - reach, math.log(DOSES[-1]) + reach, _EXPOSURES)
    nodes = np.linspace(_PATIENTS[0], _PATIENTS[-1], 9)
    grid = np.ix_(
        np.exp(exposures),
        CLEARANCE * np.exp(CLEARANCE_SD * nodes),
        TRANSIT_TIME * np.exp(TRANSIT_SD * nodes),
    )
    depths = np.log(-np.vectorize(log_nadir)(*grid))
    for axis in 1, 2:
        depths = CubicSpline(nodes, depths, axis=axis)(_PATIENTS)
    return CubicSpline(exposures, depths)


def _quantiles(values: Floats, weights: Floats) -> Floats:
    """Those at `Z`, from the top, of the weighted values plus a normal of SD `_ADDED_SD`."""
    shares, edges = np.histogram(values, 10_000, weights=weights / weights.sum())
    centres = (edges[1:] + edges[:-1]) / 2

    def excess(quantile: float, z: float) -> float:
        return shares @ ndtr((quantile - centres) / _ADDED_SD) - ndtr(-z)

    return np.array([brentq(excess, edges[0] - 5, edges[-1] + 5, (z,), 1e-7) for z in Z])


if __name__ == "__main__":
    with atomic_write(TABLE_FILE) as file:
        file.write(json.dumps(make_table(), separators=(",", ":")).replace("],", "],\n").encode())
