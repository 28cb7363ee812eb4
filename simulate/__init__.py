"""The material model and its solvers. Units are mm, s, kPa and kV, hence mN, nC and µJ."""

from dielast.simulate.case import Case
from dielast.simulate.errors import InputError
from dielast.simulate.loading import Cycle, Random, Relaxation, Sine, Table
from dielast.simulate.material import NITRILE, VHB4910, Material
from dielast.simulate.mesh.specimen import Mesh
from dielast.simulate.result import Fields, Result
from dielast.simulate.run import solve
from dielast.simulate.solvers import Adaptive, Paper
from dielast.simulate.specimens import Block, Point, Sheet

__all__ = [
    "NITRILE",
    "VHB4910",
    "Adaptive",
    "Block",
    "Case",
    "Cycle",
    "Fields",
    "InputError",
    "Material",
    "Mesh",
    "Paper",
    "Point",
    "Random",
    "Relaxation",
    "Result",
    "Sheet",
    "Sine",
    "Table",
    "solve",
]
