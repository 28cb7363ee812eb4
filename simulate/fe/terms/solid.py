"""The rubber: the term that calls the compiled kernels.

Its unknowns are u, p and φ, and the `stretch` (batch, 6, WIDTH) that the law is given at the quadrature points. An
iterate is the first followed by the second. If it ends after the first, the law is given the displacement's stretch.
"""

from dataclasses import dataclass
from functools import cached_property
from math import isfinite, sqrt
from operator import ge
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dielast.simulate.constitutive import law
from dielast.simulate.constitutive.lanes import WIDTH
from dielast.simulate.constitutive.layout import Materials
from dielast.simulate.constitutive.tensors import IDENTITY
from dielast.simulate.fe.kernels import correction, outputs
from dielast.simulate.fe.kernels.cells import TRIAL, Elements, isochoric_strains, packed
from dielast.simulate.fe.kernels.outputs import TOTALS
from dielast.simulate.fe.kernels.residual import ROUGH, SHAPE, Shape, internal_forces
from dielast.simulate.fe.kernels.tangent import MODULI, stiffness
from dielast.simulate.fe.terms.term import Account, Array, Role, Stage, Term

NO_SHAPE = np.empty((0, SHAPE.size, WIDTH))
_NO_FIELD = 1e-12  # an electric energy below this share of the mechanical one is round-off


class Rough(NamedTuple):
    """The energies of `ROUGH` in µJ. They are NaN if the iterate is inadmissible."""

    strain: float = 0.0
    field: float = 0.0
    motion: float = 0.0
    whole: float = 0.0

    @property
    def is_admissible(self) -> bool:
        return isfinite(sum(self))

    def raised(self, other: "Rough") -> "Rough":
        return self if all(map(ge, self, other)) else Rough(*map(max, self, other))


@dataclass(kw_only=True, slots=True)
class SolidAccount(Account):
    """Its `internal` variables are (point, component)."""

    stress: Array  # (point, 6), Cauchy, kPa
    field: Array  # (point, 3), the true electric field, kV/mm
    energy_scales: tuple[float, float]  # mechanical and electric, µJ
    rough: Rough
    softened_share: float  # of the volume, in which `dielectric.is_softening`
    has_negative_permittivity: bool  # somewhere, for an instantaneous change of the field


class Found:
    """What the last residual of a solid was given and found, and the same of its last tangent."""

    def __init__(self, elements: Elements, materials: Materials) -> None:
        self.body, self.prestretch, self.iterate = packed(elements, materials), 1.0, np.empty(0)
        self.trial = np.zeros((len(elements.volumes), TRIAL.size + materials.flows_size))
        self.shape, self.tangent_shape = Shape.of(elements), Shape.of(elements)
        self.rough = Rough()
        self.moduli = np.empty((len(self.shape.batches), MODULI, WIDTH), np.float32)


@dataclass(frozen=True, eq=False)
class Solid(Term):
    """A dissipative dielectric in every cell. It is a problem's first term, since its tangent replaces the last one.

    All that it is asked after a residual is about that iterate.
    """

    role = Role.BODY

    materials: Materials  # one for each cell
    relaxed_at: ArrayLike = IDENTITY  # (6,) or (point, 6), the unimodular C under which it has relaxed
    prestretch: Array | None = None  # (cell, 3); see `Elements.prestretched`
    thin_elements: Elements | None = None  # the space's with assumed strains, if the body may bend
    origin: Array | None = (
        None  # the `Shape.batches` of a relaxed start; errors count against the departure from it
    )
    precision: float = law.PRECISE  # of the internal variables

    @cached_property
    def found(self) -> Found:
        return Found(self._elements_at(1.0), self.materials)

    def _elements_at(self, power: float) -> Elements:
        elements = self.thin_elements or self.space.elements
        return elements if self.prestretch is None else elements.prestretched(self.prestretch**power)

    def negative_pivots(self) -> NDArray[np.bool_]:
        return ~self.space.is_displacement

    def residual(self, x: Array, stage: Stage, base: Array) -> Array:
        found, size = self.found, self.space.size
        if stage.prestretch != found.prestretch:
            found.body, found.prestretch = (
                packed(self._elements_at(stage.prestretch), self.materials),
                stage.prestretch,
            )
        forces, rough, origin = np.zeros(size), np.zeros(ROUGH.size), self.origin
        internal_forces(
            found.body, x, x[size:].reshape(-1, 6, WIDTH), base, stage.step,
            stage.electric_step, self.precision, NO_SHAPE if origin is None else origin, found.trial, found.shape,
            forces, rough,
        )  # fmt: skip
        found.iterate, found.rough = x, Rough(*self.space.total(rough).tolist())
        return self.space.accumulate(forces)

    def add_tangent(self, x: Array, stage: Stage, base: Array, upper: Array) -> None:
        found = self.found
        for kept, now in zip(found.tangent_shape, found.shape, strict=True):
            kept[:] = now
        stiffness(
            found.body, base, stage.step, stage.electric_step, found.trial, found.tangent_shape,
            upper, found.moduli,
        )  # fmt: skip

    def misfit_forces(self) -> Array:
        """The forces (unknown,) that the last tangent makes of the difference between the two stretches."""
        found, forces = self.found, np.zeros(self.space.size)
        correction.misfit_forces(found.body, found.tangent_shape, found.moduli, found.shape, forces)
        return self.space.accumulate(forces)

    def completed(
        self, change: Array, tangent_at: Shape, misfits: Array, weights: tuple[float, float, float]
    ) -> tuple[Array, NDArray[np.float32], float, float]:
        """The change of the iterate for a `change` (unknown,), with what `correction.complete` finds of it."""
        batches = len(tangent_at.batches)
        whole = np.empty(len(change) + 6 * WIDTH * batches)
        whole[: len(change)], stretches = change, whole[len(change) :].reshape(-1, 6, WIDTH)
        measure = np.empty((batches, correction.MEASURE.size, WIDTH), np.float32)
        square, steepest = correction.complete(
            self.found.body, change, tangent_at, misfits, weights, stretches, measure
        )
        return whole, measure.ravel(), sqrt(self.space.total(square)), self.space.largest(steepest)

    def iterate_of(self, x: Array, shape: Array | None = None) -> Array:
        """The unknowns `x` with the stretches of a `Shape.batches`, or else with those of the last residual."""
        return np.append(x, (self.found.shape.batches if shape is None else shape)[:, SHAPE.L : SHAPE.L + 6])

    def start(self) -> Array:
        return self.materials.relaxed(np.broadcast_to(self.relaxed_at, (len(self.space.elements.volumes), 6)))

    def time_steps(self, step: float, electric_step: float) -> Array:
        return self.materials.time_steps(step, electric_step)

    def account(self, x: Array, stage: Stage, base: Array, reactions: Array) -> SolidAccount:
        space, found, totals = self.space, self.found, np.zeros(TOTALS.size)
        internal, rates, stress = np.zeros(base.shape), np.zeros(base.shape), np.zeros((len(base), 6))
        field = np.zeros((len(base), 3))
        drift, locking = outputs.inspect(found.body, found.trial, internal, rates, stress, field, totals)
        sums = space.total(totals).tolist()
        electric = sums[TOTALS.electric] + _NO_FIELD * abs(sums[TOTALS.mechanical])
        peaks = {
            "det_cv_error": space.largest(drift),
            "locking": space.largest(locking),  # (I1 - 3)/jm
            "volume_change": sums[TOTALS.swollen]
            / (electric or 1.0),  # the mean |J - 1| where there is a field
        }
        if sums[TOTALS.untested]:
            peaks["untested_share"] = sums[TOTALS.untested] / space.volume
        return SolidAccount(
            internal=internal,
            rates=rates,
            energy=sums[TOTALS.stored],
            power=sums[TOTALS.power],
            peaks=peaks,
            stress=stress,
            field=field,
            energy_scales=(sums[TOTALS.mechanical], sums[TOTALS.electric]),
            rough=found.rough,
            softened_share=sums[TOTALS.softened] / space.volume,
            has_negative_permittivity=sums[TOTALS.negative_permittivity] > 0,
        )

    def error_energies(self, errors: Array, step: float) -> tuple[float, float]:
        """The mechanical and the electric energy in µJ of `errors` in its internal variables, after a `step` (s)."""
        energies = outputs.error_energies(self.found.body, self.found.trial, errors, step)
        return self.space.total(energies[0]), self.space.total(energies[1])

    def isochoric_strain(self) -> Array:
        """The unimodular C (point, 6)."""
        return isochoric_strains(self.found.trial)

    def first_invariants(self) -> Array:
        """I1 (point,) of the `isochoric_strain`."""
        return self.isochoric_strain()[:, :3].sum(axis=1)
