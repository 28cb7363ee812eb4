"""The 1 mm cube under a homogeneous test, as a material point and as a block of finite elements."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from dielast.simulate.cases.history import History
from dielast.simulate.cases.interfaces.curves import Symmetries
from dielast.simulate.cases.specimens.specimen import Boxes, Specimen
from dielast.simulate.channels import CHARGE, FORCE, STRETCH, VOLTAGE, Channels
from dielast.simulate.settings import Real, Unit

Mode = Literal["uniaxial", "pure_shear", "equibiaxial", "simple_shear", "strip"]


class _Cube(Specimen):
    takes_density = False

    mode: Mode = "uniaxial"
    control: Literal["stretch", "force"] = "stretch"
    force: Annotated[Real, Unit("mN")] = 0.0

    @model_validator(mode="after")
    def _check_control(self) -> Self:
        if self.control == "stretch" and self.force:
            raise ValueError("force is a dead load, which needs control=force")
        if self.control == "force" and self.mode == "simple_shear":
            raise ValueError("control=force needs another mode: a voltage does not actuate simple_shear")
        return self

    def check_loading(self, history: History) -> None:
        if self.control == "force" and (history.stretch != 1).any():
            raise ValueError(
                "with specimen.control=force the stretch is a result, so the loading must keep it at 1 "
                "(try loading=relaxation loading.peak=1, or loading=sine)"
            )

    def prescribed_I1(self, history: History) -> float:
        stretch = history.stretch
        if self.mode == "simple_shear":
            return 3 + ((stretch - 1) ** 2).max()
        # A strip's width is free, and I1 is least where it contracts as in a uniaxial test.
        width = stretch ** {"pure_shear": 0.0, "equibiaxial": 1.0}.get(self.mode, -0.5)
        return (stretch**2 + width**2 + (stretch * width) ** -2).max()

    @classmethod
    def channels_of(cls, config: Mapping[str, Any]) -> Channels:
        return Channels((VOLTAGE,), (STRETCH, FORCE, CHARGE)) if config["control"] == "force" else Channels()

    @classmethod
    def symmetries(cls, config: Mapping[str, Any]) -> Symmetries:
        return Symmetries(rests_at_zero=not config["force"], is_settled=not config["force"])


class Point(_Cube):
    """A homogeneous, exactly incompressible 1 mm cube. Its force is a nominal stress, and its voltage a field.

    With `control="force"` it carries the dead load `force` (mN), and the stretch is a result.
    """

    fe_problem = None
    default_tolerance = 1e-6

    kind: Literal["point"] = "point"


class Block(_Cube):
    """The test of `Point` by finite elements, on `cells` boxes of six tetrahedra."""

    fe_problem = "block"
    mesh_keys = ("cells",)

    kind: Literal["block"] = "block"
    cells: Boxes = (1, 1, 1)
