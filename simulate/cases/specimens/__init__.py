"""The specimens. Each is a subclass of `Specimen` in one module, and one member of `AnySpecimen`."""

from dielast.simulate.cases.specimens.actuators import Circular, Cone, Diaphragm
from dielast.simulate.cases.specimens.cube import Block, Point
from dielast.simulate.cases.specimens.mesh import Mesh
from dielast.simulate.cases.specimens.sheet import Sheet
from dielast.simulate.cases.specimens.specimen import Specimen
from dielast.simulate.settings import by_kind

AnySpecimen = Point | Block | Sheet | Circular | Cone | Diaphragm | Mesh
SPECIMENS: dict[str, type[Specimen]] = by_kind(AnySpecimen)
