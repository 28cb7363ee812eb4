from pathlib import Path

import numpy as np
import pytest

from dielast.simulate import NITRILE, VHB4910, Table

REFERENCE = Path(__file__).parents[1] / "reference"
MODES = ("uniaxial", "pure_shear", "equibiaxial", "simple_shear")


class Reference:
    def __init__(self, path):
        self.name = path.stem
        self.time, self.stretch, self.voltage, self.force, self.charge = np.loadtxt(
            path, delimiter=",", skiprows=1
        ).T
        self.loading = Table.from_arrays(self.time, self.stretch, self.voltage)
        self.material = NITRILE if "nitrile" in self.name else VHB4910
        self.mode = next((mode for mode in MODES if mode in self.name), None)

    def error(self, result):
        """The largest error in force or charge, over its peak."""
        assert result.status == "ok", result.message
        np.testing.assert_array_equal(result.time, self.time)
        pairs = (result.force, self.force), (result.charge, self.charge)
        return max(
            np.abs(found - expected).max() / (np.abs(expected).max() or 1.0) for found, expected in pairs
        )


@pytest.fixture(params=sorted(REFERENCE.glob("point_*.csv")), ids=lambda path: path.stem)
def point_reference(request):
    return Reference(request.param)


@pytest.fixture(params=sorted(REFERENCE.glob("sheet_*.csv")), ids=lambda path: path.stem)
def sheet_reference(request):
    return Reference(request.param)


@pytest.fixture(scope="session")
def reference():
    return lambda name: Reference(REFERENCE / f"{name}.csv")


@pytest.fixture(scope="session")
def ideal():
    """An elastic, neo-Hookean, ideal dielectric."""
    return VHB4910.replace(mu2=0, nu1=0, nu2=0, m_k=VHB4910.eps_eq, eps_neq=0, n_k=0)


@pytest.fixture(scope="session")
def meshes():
    return Path(__file__).parent / "meshes"
