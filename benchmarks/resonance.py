"""The frequency at which `silicone-cone-node`, or the model given, rings after a step, against finite elements.

The cones are new draws from its design, with a resistor small enough for a step to make them ring.
"""

import sys
import warnings

import numpy as np
from scipy.optimize import least_squares
from sweeps import print_table

from dielast.simulate import Table, solve
from dielast.surrogates import load_model
from dielast.surrogates.evaluation.run import fresh_design

CASES, SEED, RESISTANCE = 16, 11, 3.0  # the last in MΩ
TIME = np.linspace(0, 0.25, 251)  # s
SETTLED = 0.03  # s; by then the film is charged


def frequency_of(curve: np.ndarray) -> float:
    """Of the damped sine that fits best, in Hz."""
    time, values = TIME[TIME >= SETTLED], curve[TIME >= SETTLED]

    def misfit(guess: np.ndarray) -> np.ndarray:
        wave = np.exp((2j * np.pi * guess[0] - guess[1]) * time)
        terms = np.column_stack([wave.real, wave.imag, np.ones_like(time), np.exp(-2 * guess[1] * time)])
        return terms @ np.linalg.lstsq(terms, values)[0] - values

    fits = (least_squares(misfit, [start, 15], bounds=(0, 200)) for start in (8, 12, 16, 22, 30))
    return float(min(fits, key=lambda fit: fit.cost).x[0])


def main(name: str) -> None:
    model, rows = load_model(name), []
    for drawn in fresh_design([name], CASES, SEED).sample():
        voltage = 0.8 * drawn.loading.history().voltage.max()
        case = drawn.replace(
            specimen=drawn.specimen.replace(resistance=RESISTANCE),
            loading=Table.from_arrays(TIME, 1, np.interp(TIME, [0, 0.002], [0, voltage])),
            solver=drawn.solver.replace(frames=0, unpowered=False),
        )
        if (result := solve(case)).status == "ok":
            curves = result.curves, model.predict([case])[0].curves
            expected, found = (frequency_of(each["deflection"]) for each in curves)
            rows.append([voltage, expected, found, 100 * (found / expected - 1)])
    print_table(("step, kV", "finite elements, Hz", "surrogate, Hz", "error, %"), rows)
    errors = np.abs([row[-1] for row in rows])
    print(f"median {np.median(errors):.2f}%, worst {errors.max():.2f}%")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main(sys.argv[1] if sys.argv[1:] else "silicone-cone-node")
