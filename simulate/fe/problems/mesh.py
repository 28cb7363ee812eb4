"""The problem that a user's mesh and conditions pose."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cases.case import Case
from dielast.simulate.cases.history import columns_of
from dielast.simulate.cases.solvers import Paper
from dielast.simulate.cases.specimens.conditions import CONSTANT as ALWAYS
from dielast.simulate.cases.specimens.conditions import Displacement, Electrode, NormalDisplacement, Rigid
from dielast.simulate.cases.specimens.mesh import Mesh
from dielast.simulate.cases.specimens.mesh_channels import fed_circuit, probe_channels
from dielast.simulate.channels import CHARGE, FORCE, STRETCH
from dielast.simulate.constitutive.law import AUGMENTATION
from dielast.simulate.constitutive.layout import tabulate
from dielast.simulate.constitutive.material import Material
from dielast.simulate.constitutive.reference import energy_in_I2, equilibrium_energy, relaxed_stresses
from dielast.simulate.endings import Load
from dielast.simulate.fe.discretisation import locating, meshes
from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.problems.conditions import Conditions
from dielast.simulate.fe.problems.limits.contact import contact_of
from dielast.simulate.fe.problems.limits.field import away_from_edges, with_true_field
from dielast.simulate.fe.problems.limits.films import films_of
from dielast.simulate.fe.problems.limits.outline import Outline
from dielast.simulate.fe.problems.limits.tension import with_film_tension
from dielast.simulate.fe.problems.problem import (
    CONSTANT,
    EXTENSION,
    VOLTAGE,
    Dirichlet,
    Functional,
    LoadFactors,
    Parts,
    Problem,
    Start,
    factors_of,
)
from dielast.simulate.fe.problems.thin import with_thin_cells
from dielast.simulate.fe.terms.motion import RubberMass
from dielast.simulate.fe.terms.solid import Solid
from dielast.simulate.fe.terms.term import Array
from dielast.simulate.mesh.geometry import Geometry

_RELAXED = object()  # the load factor that is 1 also before t = 0
_SPRING = object()  # the one that brings in the springs of negative rate


@lru_cache(maxsize=1)
def _space(
    geometry: Geometry, scale: float, interfaces: frozenset[tuple[int, int]], is_axisymmetric: bool
) -> Space:
    joined = geometry.adjoining_cells(g for g in geometry.groups if (g.dimension, g.tag) in interfaces)
    is_whole = len(joined) == len(geometry.adjoining_cells())
    mesh = meshes.from_arrays(scale * geometry.points, geometry.cells, geometry.shape)
    return Space(mesh, joined=None if is_whole else joined, is_axisymmetric=is_axisymmetric)


def _start(
    space: Space, materials: list[Material], index: NDArray[np.int64], stretches: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The unknowns of the mesh's own shape, with the pressure that frees the thinnest direction of each cell."""
    start, squares = np.zeros(space.size), stretches**2
    pressures = np.empty(len(index))
    for number, material in enumerate(materials):
        own: Any = squares[index == number]
        stress = -relaxed_stresses(material, own).min(axis=1)
        # The volume has not yet followed the pressure, so the augmentation adds to it; see `law.constraint`.
        energies = equilibrium_energy(material, own.sum(axis=1)) + energy_in_I2(
            material, (1 / own).sum(axis=1)
        )
        penalty = AUGMENTATION * (material.shear_modulus + 2 * energies / 3)
        kappa = material.bulk_modulus
        pressures[index == number] = (
            stress * (1 + penalty / kappa) * (1 + AUGMENTATION / 3 * (stress / kappa) ** 2)
        )
    total, weight = (space.lumped_on_pressure(each * space.cell_volumes) for each in (pressures, 1.0))
    return np.divide(total, weight, out=start, where=weight > 0)


def _first_loads(specimen: Mesh) -> str:
    """The loads that may act before any voltage does, in words."""
    voltages = specimen.channels.voltages
    kinds = {
        each.kind for each in specimen.conditions.values() if each.has_size and each.channel not in voltages
    }
    return " and ".join(sorted(kind.replace("_", " ").replace("rigid", "bias") for kind in kinds)) or "loads"


def _parts(specimen: Mesh, space: Space) -> Parts:
    """Where groups overlap, a cell counts to that of its material or pre-stretch, or else to the smallest."""
    geometry = specimen.grouped
    volumes = [group for group in geometry.groups if group.dimension == geometry.dimension]
    volumes.sort(key=lambda group: -len(group.members))
    volumes += map(specimen.volume, (*specimen.prestretch, *specimen.materials))
    regions: dict[str, NDArray[np.int64]] = {}
    for group in volumes:
        name = group.name or str(group.tag)
        regions.pop(name, None)
        regions[name] = group.members
    electrodes = {
        name: locating.nodes_of(space, group)
        for name, (condition, group, _) in specimen.setup().conditions.items()
        if isinstance(condition, Electrode)
    }
    return Parts(regions, electrodes)


def _with_limits(problem: Problem, specimen: Mesh, material: Material) -> Problem:
    space, outline, (used, index) = problem.space, Outline.of(specimen), specimen.volume_materials(material)
    moduli = np.array([each.shear_modulus for each in used])[index]
    films = films_of(space, outline, moduli, specimen.prestretches())
    problem = with_film_tension(problem, films, specimen.wrinkling)
    places, cells = away_from_edges(space, outline)
    problem = with_true_field(problem, places, problem.solid.materials.constants["breakdown"][cells])
    return replace(problem, touches_itself=contact_of(space, outline).occurs)


def given_cells(case: Case) -> Geometry:
    assert isinstance(case.specimen, Mesh)
    return case.specimen.grouped


def build(case: Case, finer: Geometry | None = None) -> Problem:
    assert isinstance(case.specimen, Mesh)
    specimen = case.specimen.on_cells(finer)
    problem = problem_on(specimen, case)
    problem = _with_limits(replace(problem, parts=_parts(specimen, problem.space)), specimen, case.material)
    if isinstance(case.solver, Paper):
        return problem
    return with_thin_cells(problem)


def problem_on(specimen: Mesh, case: Case) -> Problem:
    """The problem that `specimen` poses in `case`, with an output for every reaction, electrode and probe."""
    setup, history, time = specimen.setup(), case.loading.history(), case.load_times()
    space = _space(setup.geometry, specimen.scale, specimen.interfaces(), specimen.is_axisymmetric)
    conditions, own_cells = specimen.conditions.values(), space.mesh.topology.original_cell_index
    channels, factors = specimen.channels, list(LoadFactors.of(history.at(time)).values)
    places: dict[object, int] = {ALWAYS: CONSTANT} | {
        each.name: i for each, i in factors_of(channels).items()
    }
    is_preloaded = bool(specimen.prestretch) or any(each.relaxed for each in conditions)
    rates = [
        each.spring for each in conditions if isinstance(each, Rigid) and each.spring and each.spring < 0
    ]
    own: dict[object, Array] = {
        each.follows: np.interp(time, *columns_of(each.follows))
        for each in conditions
        if not isinstance(each.follows, str)
    }
    early = [_RELAXED] * is_preloaded + [_SPRING] * bool(rates)
    for key, values in (own | dict.fromkeys(early, factors[CONSTANT])).items():
        places[key] = len(factors)
        factors.append(values)
    spring_factor = places.get(_SPRING)
    used, index = specimen.volume_materials(case.material)
    materials = tabulate(*used).take(index[own_cells])

    posed = Conditions(space, materials, setup.conditions.values(), len(factors), spring_factor)
    for name, placed in setup.conditions.items():
        posed.add(name, placed, places[_RELAXED if placed.condition.relaxed else placed.condition.follows])
    posed.sum_single_supports()
    if setup.geometry.dimension == 2:
        posed.fix_section()
    if not case.is_electric:
        posed.is_dirichlet[space.potential_dofs] = True
    for name, point in specimen.probe_points().items():
        parts = zip(probe_channels(name), locating.probe(space, point), strict=True)
        posed.functionals |= {
            curve.name: Functional("unknowns", weights, is_at_a_point=True) for curve, weights in parts
        }

    # The curves `force` and `charge` are the work conjugates of the stretch and of the voltage.
    force, charge = np.zeros((2, space.size))
    travel = sum(
        abs(each.normal)
        if isinstance(each, NormalDisplacement)
        else float(np.linalg.norm([*each.components.values(), each.radial or 0.0]))
        for each in conditions
        if isinstance(each, Displacement | NormalDisplacement) and each.channel == STRETCH
    )
    force[space.displacement_dofs] = (posed.dirichlet_values[EXTENSION] + posed.pulled)[
        space.displacement_dofs
    ] / (travel or 1.0)
    charge[space.potential_dofs] = -posed.dirichlet_values[VOLTAGE, space.potential_dofs]

    stretches = specimen.prestretches()[own_cells] if specimen.prestretch else None
    start = Start(
        np.zeros(space.size) if stretches is None else _start(space, used, index[own_cells], stretches),
        loads=_first_loads(specimen),
        # Only a body that is already deflected may be stiff enough for a spring of negative rate.
        late=()
        if spring_factor is None
        else ((spring_factor, Load("spring", rates[0] if len(rates) == 1 else None)),),
        preload=np.isin(range(len(factors)), [places[key] for key in early]).astype(float)
        if is_preloaded
        else None,
    )
    solid = Solid(space, materials, prestretch=stretches)
    return Problem(
        terms=(solid, *RubberMass.of(solid), *posed.dead_loads(), *posed.terms),
        factors=LoadFactors(time, np.array(factors)),
        dirichlet=Dirichlet(posed.is_dirichlet, posed.dirichlet_values),
        start=start,
        functionals={
            FORCE.name: Functional("reactions", force),
            CHARGE.name: Functional("reactions", charge),
            **(posed.source_curves(fed) if (fed := fed_circuit(specimen.conditions)) else {}),
            **posed.functionals,
        },
        channels=channels,
    )
