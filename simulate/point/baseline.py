"""The response of a specimen's homogeneous idealisation, which is a scaled material point."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cases.history import History
from dielast.simulate.cases.interfaces.baseline import Baseline
from dielast.simulate.cases.specimens import Point
from dielast.simulate.constitutive.material import Material
from dielast.simulate.point.cube import PURE_SHEAR, Support
from dielast.simulate.point.march import COMPLETED
from dielast.simulate.point.run import integrate


@dataclass(frozen=True)
class HomogeneousResponse:
    """Values at n times, along the specimen's axes. They are NaN if the point's solve stopped early."""

    force: NDArray[np.float64]  # (n,), mN
    charge: NDArray[np.float64]  # (n,), nC
    voltage: NDArray[np.float64]  # (n,), kV
    stretches: NDArray[np.float64]  # (n, 3)
    stress: NDArray[np.float64]  # (n, 6), Cauchy, kPa
    normal: NDArray[np.float64]  # (3,), the normal of the film over its thickness, 1/mm

    def fields(self, rows: NDArray[np.int64], points: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
        """Displacement, potential and stress, shaped as in `Fields`, at `rows` (frame,) and `points` (node, 3)."""
        return {
            "displacement": (self.stretches[rows, None] - 1) * points,
            "potential": np.outer(self.voltage[rows], 0.5 + points @ self.normal),
            "stress": np.broadcast_to(self.stress[rows, None], (len(rows), len(points), 6)),
        }


def homogeneous_response(
    material: Material, film: Baseline, history: History, times: NDArray[np.float64]
) -> HomogeneousResponse:
    """What `film` does at `times` (n,) in s under the specimen's `history`."""
    # The pre-stretch has shortened the film by the time at which the specimen's stretch is 1.
    cube = History.of(history.time, history.stretch / film.prestretch**0.5, history.voltage / film.thickness)
    asked, rows = np.unique(np.append(history.time[0], times), return_inverse=True)
    support = Support(PURE_SHEAR, False, 0.0, float(film.prestretch))
    curves, end, _ = integrate(material, support, cube, asked, Point.default_tolerance)
    stretch, voltage, force, charge, lateral_force = (
        curves[name][rows[1:]] if end.ending == COMPLETED else np.full(len(times), np.nan)
        for name in ("stretch", "voltage", "force", "charge", "lateral_force")
    )
    along, across, through = film.axes
    stretches, stress = np.full((len(times), 3), float(film.prestretch)), np.zeros((len(times), 6))
    stretches[:, along], stretches[:, through] = stretch, 1 / (stretch * film.prestretch)
    stress[:, along], stress[:, across] = force * stretch, lateral_force * film.prestretch
    return HomogeneousResponse(
        force * film.width * film.thickness,
        charge * film.width * film.length,
        voltage * film.thickness,
        stretches,
        stress,
        np.eye(3)[through] / film.thickness,
    )
