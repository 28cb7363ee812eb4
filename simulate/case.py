"""A case: everything that determines one result."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from dielast.simulate.loading import Cycle, Loading, Sine, Table
from dielast.simulate.material import ELECTRIC_KEYS, VHB4910, Material
from dielast.simulate.mesh.specimen import Mesh
from dielast.simulate.solvers import Adaptive, Solver
from dielast.simulate.spec import Spec
from dielast.simulate.specimens import Block, Point, Sheet

SAMPLES_PER_PERIOD = 32


class Case(Spec):
    """A material, a specimen, a loading and a solver. It holds the content of its files, not their paths."""

    material: Material = VHB4910
    specimen: Point | Block | Sheet | Mesh = Point()
    loading: Loading = Cycle()
    solver: Solver = Adaptive()

    @model_validator(mode="after")
    def _check(self) -> Self:
        history, materials = self.loading.history(), [self.material]
        is_electric = history.voltage.any() or (isinstance(self.specimen, Mesh) and self.is_electric)
        if isinstance(self.specimen, Mesh):
            materials, _ = self.specimen.volume_materials(self.material)
            if is_electric:
                self.specimen.check_earthing()
        if is_electric and not all(material.is_dielectric for material in materials):
            keys = ", ".join(f"material.{key}" for key in ELECTRIC_KEYS)
            raise ValueError(
                f"the case has a voltage, but a material has no electric parameters: give {keys}"
            )
        if getattr(self.specimen, "control", None) == "force" and (history.stretch != 1).any():
            raise ValueError(
                "with specimen.control=force the stretch is a result, so the loading must keep it at 1 "
                "(try loading=relaxation loading.peak=1, or loading=sine)"
            )
        return self

    @property
    def is_electric(self) -> bool:
        """Whether there is a voltage, or another source of a field, at any time."""
        conditions = self.specimen.conditions.values() if isinstance(self.specimen, Mesh) else ()
        other_sources = any(
            condition.is_electric and condition.follows != "voltage" for condition in conditions
        )
        return other_sources or bool(self.loading.history().voltage.any())

    @property
    def tolerance(self) -> float:
        """The tolerance in force: the solver's own, or the default for this specimen."""
        return getattr(self.solver, "tolerance", None) or (1e-6 if isinstance(self.specimen, Point) else 1e-3)

    def config(self) -> dict[str, Any]:
        """The whole resolved configuration as JSON types. A table or a mesh appears as its SHA-256."""
        config = self.model_dump(mode="json")
        config["material"]["kappa"] = self.material.bulk_modulus
        if isinstance(self.solver, Adaptive):
            config["solver"]["tolerance"] = self.tolerance
        return config

    @property
    def id(self) -> str:
        """Sixteen hexadecimal digits of the hash of `config()`."""
        return _digest(self.config())

    @property
    def physics_id(self) -> str:
        """Like `id`, but shared by cases that differ only in solver settings or in a built-in mesh."""
        config = self.config()
        del config["solver"]
        for key in ("cells", "grading"):
            config["specimen"].pop(key, None)
        return _digest(config)

    def load_times(self) -> NDArray[np.float64]:
        """The times (n,) in s between which every load is linear. The loading sets the first and the last."""
        rows = self.loading.history().time
        for condition in self.specimen.conditions.values() if isinstance(self.specimen, Mesh) else ():
            rows = np.union1d(rows, condition.own_history()[0].clip(rows[0], rows[-1]))
        return rows

    def output_times(self) -> NDArray[np.float64]:
        """The times (n,) of the result's curves, in s."""
        if isinstance(self.loading, Table):
            return self.loading.history().time
        rows = self.load_times()
        if isinstance(self.loading, Sine):
            per_period = max(SAMPLES_PER_PERIOD, -(-(self.solver.samples - 1) // self.loading.cycles))
            return np.linspace(0, rows[-1], per_period * self.loading.cycles + 1)
        even = np.linspace(0, rows[-1], self.solver.samples)
        after = np.searchsorted(rows, even).clip(1, len(rows) - 1)
        distance = np.minimum(even - rows[after - 1], rows[after] - even)
        return np.union1d(rows, even[distance > 1e-9 * rows[-1]])

    def frame_times(self) -> NDArray[np.float64]:
        """The times (frame,) of the result's fields, in s: output times, evenly spread by their index."""
        times = self.output_times()
        return times[np.unique(np.linspace(len(times) - 1, 0, self.solver.frames).round().astype(int))]


def _digest(config: Mapping[str, Any]) -> str:
    # Adding zero turns -0.0 into 0.0, which is the same case.
    canonical = json.loads(json.dumps(config), parse_float=lambda text: float(text) + 0.0)
    return hashlib.sha256(json.dumps(canonical, sort_keys=True).encode()).hexdigest()[:16]
