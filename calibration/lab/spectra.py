"""Tests against frequency: the permittivity, and the storage and loss moduli."""

from dataclasses import dataclass

import numpy as np

from dielast.calibration.lab.listing import ListedTest, provenance
from dielast.calibration.lab.measurement import Axes, Measurement, Reach
from dielast.calibration.lab.pooling import check_no_restart
from dielast.simulate import InputError, Material
from dielast.simulate.cases.history import Array
from dielast.simulate.constitutive.spectrum import complex_permittivity, complex_shear_modulus
from dielast.simulate.readers.columns import Columns
from dielast.simulate.readers.parsing.names import words_of

# The small-strain modulus of an incompressible solid in each mode, over its shear modulus.
_SHEAR_MODULI = {
    "uniaxial": 3.0,
    "compression": 3.0,
    "pure_shear": 4.0,
    "equibiaxial": 6.0,
    "simple_shear": 1.0,
}
_LINEAR = ("mu1", "mu2", "nu1", "nu2", "eta0", "nu", "tau")  # the parameters of the response at small strain


@dataclass(frozen=True, kw_only=True)
class Permittivity(Measurement):
    """Permittivity in ε0 at `frequency` (n,) in Hz, then the loss if `measured` is twice as long."""

    frequency: Array
    prestretch: float

    def predict(self, material: Material) -> Array:
        permittivity = complex_permittivity(material, self.frequency, self.prestretch**-2)
        return np.append(permittivity.real, -permittivity.imag)[: len(self.measured)]

    def informs(self, material: Material) -> set[str]:
        keys = {"eps_eq", "eps_neq", "zeta"} | (set() if self.prestretch == 1 else {"m_k", "n_k"})
        return keys & material.parameters().keys()

    def reach(self, material: Material) -> Reach:
        return Reach(3.0, 3.0, min(1.0, self.prestretch**-4))  # it shows no stress

    @property
    def is_electric(self) -> bool:
        return True

    def axes(self) -> Axes:
        loss = " and loss" * (len(self.measured) > len(self.frequency))
        return Axes(self.frequency, "frequency (Hz)", f"permittivity{loss} (ε0)", True)


@dataclass(frozen=True, kw_only=True)
class Moduli(Measurement):
    """The storage modulus in kPa at `frequency` (n,) in Hz, then the loss modulus if `measured` is twice as long."""

    frequency: Array
    shear_moduli: float

    def predict(self, material: Material) -> Array:
        modulus = self.shear_moduli * complex_shear_modulus(material, self.frequency)
        return np.append(modulus.real, modulus.imag)[: len(self.measured)]

    def informs(self, material: Material) -> set[str]:
        return {key for key in material.parameters() if key.rpartition(".")[2] in _LINEAR}

    @property
    def time_scales(self) -> tuple[float, float]:
        return 1 / (2 * np.pi * self.frequency.max()), 1 / (2 * np.pi * self.frequency.min())

    def axes(self) -> Axes:
        loss = " and loss" * (len(self.measured) > len(self.frequency))
        return Axes(self.frequency, "frequency (Hz)", f"storage{loss} modulus (kPa)", True, True)


def _frequency(entry: ListedTest, columns: Columns) -> Array:
    entry.refuse_keys({"compared_rows", "smooth", "interval"}, "for a spectrum")
    frequency = columns["frequency"]
    columns.refuse(frequency <= 0, "the frequency must be positive")
    if not entry.pooled:
        check_no_restart(columns, np.log(frequency), "frequency")
    return frequency


def _check_loss(columns: Columns, name: str, loss: Array) -> None:
    if np.median(loss) < 0:
        raise InputError(
            f"{columns.path}: the {name} is negative, but must count as positive: give negate: [{name}]"
        )


def read_permittivity(entry: ListedTest, columns: Columns) -> Permittivity:
    frequency, measured = _frequency(entry, columns), columns["permittivity"]
    columns.refuse(measured < 0.5, "the permittivity is far below that of a vacuum: set `units`")
    if "loss" in columns:
        _check_loss(columns, "loss", columns["loss"])
        measured = np.append(measured, columns["loss"])
    return Permittivity(
        frequency=frequency,
        measured=measured,
        weights=np.ones(len(measured)),
        prestretch=entry.prestretch or 1.0,
        **provenance(entry, columns, "permittivity"),
    )


def read_moduli(entry: ListedTest, columns: Columns) -> Moduli:
    """A frequency sweep of a dynamic mechanical analyser or a rheometer."""
    if entry.mode not in _SHEAR_MODULI:
        raise InputError(f"{columns.path}: storage moduli need one of the modes {', '.join(_SHEAR_MODULI)}")
    entry.refuse_keys(
        {"rate", "stretch", "stress", "force", "voltage", "voltage_rate", "prestretch"}, "for storage moduli"
    )
    label = columns.label("storage_modulus")
    if words_of(label) & {"e'" if entry.mode == "simple_shear" else "g'"}:
        cure = "uniaxial" if entry.mode == "simple_shear" else "simple_shear"
        raise InputError(f"{columns.path}: {label!r} contradicts mode: {entry.mode}. Give mode: {cure}")
    frequency, parts = _frequency(entry, columns), [columns["storage_modulus"]]
    columns.refuse(parts[0] <= 0, "the storage modulus must be positive")
    if "loss_modulus" in columns:
        parts.append(columns["loss_modulus"])
        _check_loss(columns, "loss_modulus", parts[1])
    elif "tan_delta" in columns:
        parts.append(parts[0] * columns["tan_delta"])
        _check_loss(columns, "tan_delta", parts[1])
    # Moduli span decades, so each frequency's error is taken relative to its own complex modulus.
    weights = np.tile(1 / np.square(parts).sum(axis=0), len(parts))
    return Moduli(
        frequency=frequency,
        measured=np.concatenate(parts),
        weights=weights,
        shear_moduli=_SHEAR_MODULI[entry.mode],
        **provenance(entry, columns, f"{entry.mode} moduli"),
    )
