"""Measured curves, and the model's answer to each."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dielast.simulate import Adaptive, Case, Material, Table, solve
from dielast.simulate.cases.specimens import Specimen
from dielast.simulate.cases.specimens.specimen import Baseline
from dielast.simulate.constitutive.spectrum import complex_permittivity
from dielast.simulate.constitutive.terms import Hyperelastic, ViscousBranch
from dielast.simulate.point.baseline import homogeneous_response

AVERAGED_ROWS = 500
# A fit magnifies the error of time steps: at the default of 1e-3, it moved mu1 by 2%.
FE_TOLERANCE = 1e-4


@dataclass(frozen=True, kw_only=True)
class Measurement(ABC):
    """One test: its `file` as the user wrote it, how that was read, and the `measured` values (n,)."""

    file: str
    label: str
    description: str
    held_out: bool
    measured: NDArray[np.float64]

    @abstractmethod
    def predict(self, material: Material) -> NDArray[np.float64]:
        """The model's values (n,) for `measured`; NaN where the solve did not get there."""

    @abstractmethod
    def informs(self) -> set[str]:
        """The parameters that this kind of test can say something about."""

    def simplified(self) -> Self:
        """A simplified test that is quick to predict, or the test itself if it is."""
        return self

    def residuals(self, predicted: NDArray[np.float64]) -> NDArray[np.float64]:
        """(n,), scaled so that their norm is the relative L2 error."""
        return (predicted - self.measured) / np.linalg.norm(self.measured)

    def error(self, predicted: NDArray[np.float64]) -> float | None:
        """The relative L2 error as a fraction, or None where the solve failed."""
        error = float(np.linalg.norm(self.residuals(predicted)))
        return error if np.isfinite(error) else None


@dataclass(frozen=True, kw_only=True)
class Tension(Measurement):
    """Nominal stress in kPa under `loading`, whose voltage is the field in kV/mm for a point.

    The loading's first rows may lead up to the measured ones.
    """

    specimen: Specimen
    loading: Table
    homogeneous: bool = False

    @property
    def film(self) -> Baseline | None:
        """The homogeneous idealisation of a specimen that needs finite elements."""
        return self.specimen.baseline(dict(self.specimen))

    def _case(self, material: Material) -> Case:
        solver = Adaptive(frames=0, tolerance=FE_TOLERANCE if self.specimen.fe_problem else None)
        return Case.parse(
            {"material": material, "specimen": self.specimen, "loading": self.loading, "solver": solver}
        )

    def predict(self, material: Material) -> NDArray[np.float64]:
        history, film = self.loading.history(), self.film
        if film and self.homogeneous:
            force = homogeneous_response(material, film, history, history.time).force
        else:
            reached = solve(self._case(material))
            force = np.full(len(history.time), np.nan)
            rows = len(force) if reached.status == "ok" else max(0, len(reached.force) - 1)
            force[:rows] = reached.force[:rows]
        area = film.width * film.thickness if film else 1.0
        return force[-len(self.measured) :] / area

    def informs(self) -> set[str]:
        mechanical = {*Hyperelastic.model_fields, *ViscousBranch.model_fields}
        return mechanical | ({"m_k"} if self.loading.history().voltage.any() else set())

    def simplified(self) -> Self:
        return replace(self, homogeneous=True) if self.film else self.averaged()

    def averaged(self) -> Self:
        """A long log as the means of its consecutive rows, and a short one as it is."""
        rows = len(self.measured)
        if rows <= 2 * AVERAGED_ROWS:
            return self
        starts = np.linspace(0, rows, AVERAGED_ROWS, endpoint=False).astype(int)

        def means(values: NDArray[np.float64]) -> NDArray[np.float64]:
            return np.add.reduceat(values[-rows:], starts) / np.diff(starts, append=rows)

        history = self.loading.history()
        loads = (history.time, history.stretch, history.voltage)
        loading = Table.from_arrays(*(np.append(load[: len(load) - rows + 1], means(load)) for load in loads))
        description = f"{self.description}, averaged to {AVERAGED_ROWS} rows"
        return replace(self, loading=loading, measured=means(self.measured), description=description)


@dataclass(frozen=True, kw_only=True)
class Spectrum(Measurement):
    """Permittivity in ε0 at `frequency` (n,) in Hz, then the loss if `measured` is twice as long."""

    frequency: NDArray[np.float64]
    prestretch: float

    def predict(self, material: Material) -> NDArray[np.float64]:
        permittivity = complex_permittivity(material, self.frequency, self.prestretch**-2)
        return np.append(permittivity.real, -permittivity.imag)[: len(self.measured)]

    def informs(self) -> set[str]:
        return {"eps_eq", "eps_neq", "zeta"} | (set() if self.prestretch == 1 else {"m_k", "n_k"})
