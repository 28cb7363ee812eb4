"""The problem of a ready-made actuator: that of its mesh, with its own curve and a watch on its tension."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cases.case import Case
from dielast.simulate.cases.specimens.actuators import Actuator
from dielast.simulate.fe.problems.mesh import problem_on
from dielast.simulate.fe.problems.problem import Event, Functional, Gauge, Problem
from dielast.simulate.fe.terms.solid import Solid, SolidAccount
from dielast.simulate.mesh.geometry import Geometry

_EDGE_ZONE = 3.0  # in mounted thicknesses; closer to an edge, the stress is not that of a membrane
# Times the shear modulus. A film without pre-stretch has round-off for its tension, and one that buckles under less
# than the second has gone slack.
_SLACK, _TAUT = -1e-6, 0.002
_WRINKLING = Event("loss_of_tension", lambda readings: readings["tension"] - _SLACK, near=_TAUT - _SLACK)


def given_cells(case: Case) -> Geometry:
    assert isinstance(case.specimen, Actuator)
    return case.specimen.as_mesh().grouped


def build(case: Case, finer: Geometry | None = None) -> Problem:
    actuator = case.specimen
    assert isinstance(actuator, Actuator)
    problem = problem_on(actuator.as_mesh().on_cells(finer), case)
    space, curve = problem.space, problem.functionals[actuator.mesh_curve]
    if length := actuator.reference_length:
        curve = Functional("departure", curve.weights / length, "1", offset=1.0)

    # The cells above each other make one ring of the membrane.
    inner = space.points[space.cell_nodes, 0].min(axis=1).round(9)
    starts = np.unique(np.concatenate(space.comm.allgather(inner)))
    rings, along = np.searchsorted(starts, inner), len(starts)

    def by_ring(values: NDArray[np.float64]) -> NDArray[np.float64]:
        return space.total(np.bincount(rings, values * space.cell_volumes, along))

    volumes = by_ring(np.ones(len(rings)))
    radii = by_ring(space.points[space.cell_nodes, 0].mean(axis=1)) / volumes
    # The borders of the edge zones are watched too, or the verdict would depend on where the rings happen to lie.
    edges, zone = np.array(actuator.edges), _EDGE_ZONE * actuator.mounted_thickness
    places = np.concatenate([radii, edges - zone, edges + zone]).clip(radii[0], radii[-1])
    distances = np.abs(places[:, None] - edges).min(axis=1)
    watched = places[distances >= 0.999 * min(zone, distances.max())]

    # The stress normal to the film is negligible, so the trace in the section is the meridional stress.
    at_points = rings.repeat(np.diff(space.elements.first_point))
    slots = (at_points[:, None] + along * np.array([0, 0, 1, 2, 2, 2])).ravel()
    weights = np.outer(
        space.elements.volumes / volumes[at_points], np.full(6, 1 / case.material.shear_modulus)
    )

    def tension(solid: Solid, account: SolidAccount) -> float:
        """The least membrane stress, over the shear modulus."""
        sums = np.bincount(slots, (account.stress * weights).ravel(), 3 * along)
        meridional, hoop, _ = space.total(sums).reshape(3, along)
        return float(np.interp(watched, radii, np.minimum(meridional, hoop)).min())

    functionals = {name: problem.functionals[name] for name in ("force", "charge")} | {actuator.curve: curve}
    functionals |= {
        name: problem.functionals[name] for name in ("film_voltage", "current") if name in problem.functionals
    }
    return replace(
        problem,
        functionals=functionals,
        gauges={"tension": Gauge(tension)},
        events=(_WRINKLING,),
        start=problem.start._replace(loads=actuator.describe_load(), first_share=actuator.first_share),
    )
