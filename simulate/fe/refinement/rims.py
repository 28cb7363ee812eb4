"""The rims of electrodes that end within a surface, which are resolved to the film's thickness and no further.

A sharp rim bears a concentrated force. The displacement under that has no bound, and on fine enough cells the surface
beside it folds at any voltage. A real rim is not sharp.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cases.specimens.actuators import Actuator
from dielast.simulate.cases.specimens.mesh import Mesh
from dielast.simulate.cases.specimens.mesh_channels import probe_channels
from dielast.simulate.cases.specimens.specimen import Specimen
from dielast.simulate.fe.problems.limits.outline import SMOOTH, Lines, Outline
from dielast.simulate.fe.terms.term import Array

_THICKEST = 0.05  # of the body's size; a thicker body counts as a film of this thickness
# In thicknesses.
_ZONE, _FINEST, _NEAR_PROBE = 2.0, 0.75, 0.2


class Rims(NamedTuple):
    lines: Lines
    thickness: float  # mm
    probes: dict[str, Array]  # by name, those that are not at a rim
    curves: frozenset[str] = frozenset()  # those of the other probes

    @classmethod
    def of(cls, specimen: Specimen) -> "Rims":
        mesh = specimen.as_mesh() if isinstance(specimen, Actuator) else specimen
        if not isinstance(mesh, Mesh):
            return cls(Lines(np.empty((0, 2, 3)), 1.0), 0.0, {})
        outline = Outline.of(mesh)
        facets, ridges = outline.facets, outline.ridges
        turns = np.zeros((ridges.numbers.max() + 1, 3))
        np.add.at(turns, ridges.numbers, ridges.inwards)
        is_flat = (np.bincount(ridges.numbers) == 1) | ((turns**2).sum(axis=1) < 2 - 2 * SMOOTH)
        is_rim = ridges.is_edge & is_flat[ridges.numbers] & facets.electrodes.any(axis=1)[ridges.facets]
        lines, area = (
            outline.lines(ridges.vertices[is_rim]),
            facets.areas[(facets.cells[:, 1] < 0) & ~facets.is_roller].sum(),
        )
        thickness = 1 / max(area / (2 * outline.volumes.sum()), 1 / (_THICKEST * outline.extent))
        probes = mesh.probe_points()
        clear = {
            name: at for name, at in probes.items() if lines.distances(at[None]) >= _NEAR_PROBE * thickness
        }
        curves = (each.name for name in probes.keys() - clear for each in probe_channels(name))
        return cls(lines, thickness, clear, frozenset(curves))

    def are_near(self, points: Array) -> NDArray[np.bool_]:
        """Which of the `points` (…, 3) in mm are too close for their displacements to count."""
        return (self.lines.distances(points.reshape(-1, 3)) < _ZONE * self.thickness).reshape(
            points.shape[:-1]
        )

    def are_final(self, middles: Array, lengths: Array) -> NDArray[np.bool_]:
        """Which edges with these `middles` (…, 3) and `lengths` in mm are to stay as they are."""
        is_final = lengths < _FINEST * self.thickness
        is_final[is_final] = self.are_near(middles[is_final])
        return is_final
