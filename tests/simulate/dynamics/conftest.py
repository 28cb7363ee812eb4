from types import SimpleNamespace

import numpy as np
import pytest

from dielast.simulate import ELASTIC, Adaptive, Case, Cone, solve


@pytest.fixture(scope="session")
def silicone():
    """The material and the devices of the references with inertia."""
    film = {"thickness": 0.1, "prestretch": 1.3}
    return SimpleNamespace(
        material=ELASTIC.replace(branches={"b1": {"nu": 60, "tau": 0.004}}, density=1050),
        film=film,
        cone=Cone(**film, bias=1200, mass=20, damping=0.3),
    )


@pytest.fixture(scope="session")
def run():
    def solved(material, specimen, loading, status="ok", **solver):
        solver = Adaptive(**{"frames": 0, "mesh_tolerance": None, **solver})
        result = solve(Case(material=material, specimen=specimen, loading=loading, solver=solver))
        assert result.status == status, result.message
        assert (np.diff(result.time) > 0).all()
        return result

    return solved


@pytest.fixture(scope="session")
def imbalance():
    """What the energies miss of the work, over the peak of that."""

    def missed(result):
        curves = result.curves
        held = curves["stored_energy"] - curves["stored_energy"][0] + curves.get("kinetic_energy", 0)
        return (
            np.abs(held + curves["dissipated_energy"] - curves["work"]).max() / np.abs(curves["work"]).max()
        )

    return missed
