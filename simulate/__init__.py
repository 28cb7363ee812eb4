"""The material model and its solvers. Units are mm, s, kPa and kV, hence mN, nC and µJ."""

from dielast.simulate.cases.case import Case
from dielast.simulate.cases.loading import Chirp, Cycle, Pulses, Random, Relaxation, Sine, Table
from dielast.simulate.cases.solvers import Adaptive, Paper
from dielast.simulate.cases.specimens.actuators import Circular, Cone, Diaphragm
from dielast.simulate.cases.specimens.cube import Block, Point
from dielast.simulate.cases.specimens.mesh import Mesh
from dielast.simulate.cases.specimens.sheet import Sheet
from dielast.simulate.constitutive.material import ELASTIC, NITRILE, VHB4910, VHB4910_3BRANCH, Material
from dielast.simulate.errors import InputError
from dielast.simulate.result import Fields, Result
from dielast.simulate.run import solve

__all__ = [
    "ELASTIC",
    "NITRILE",
    "VHB4910",
    "VHB4910_3BRANCH",
    "Adaptive",
    "Block",
    "Case",
    "Chirp",
    "Circular",
    "Cone",
    "Cycle",
    "Diaphragm",
    "Fields",
    "InputError",
    "Material",
    "Mesh",
    "Paper",
    "Point",
    "Pulses",
    "Random",
    "Relaxation",
    "Result",
    "Sheet",
    "Sine",
    "Table",
    "solve",
]
