"""The built-in specimens. Lengths are in mm."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from dielast.simulate.spec import Count, Positive, Real, Spec

Mode = Literal["uniaxial", "pure_shear", "equibiaxial", "simple_shear", "strip"]
MAX_TETRAHEDRA = 500_000  # a direct solver needs about 100 GiB there


def _check_cells(cells: tuple[int, int, int]) -> None:
    count = 6 * cells[0] * cells[1] * cells[2]
    if count > MAX_TETRAHEDRA:
        raise ValueError(f"cells={list(cells)} makes {count:,} tetrahedra; the limit is {MAX_TETRAHEDRA:,}")


class _Cube(Spec):
    mode: Mode = "uniaxial"
    control: Literal["stretch", "force"] = "stretch"
    force: Real = 0.0

    @model_validator(mode="after")
    def _check_control(self) -> Self:
        if self.control == "stretch" and self.force:
            raise ValueError("force is a dead load, which needs control=force")
        if self.control == "force" and self.mode == "simple_shear":
            raise ValueError("control=force needs another mode: a voltage does not actuate simple_shear")
        return self


class Point(_Cube):
    """A homogeneous, exactly incompressible 1 mm cube: force is nominal stress, and voltage is field.

    With `control="force"` it carries the dead load `force` (mN), and the stretch is a result.
    """

    kind: Literal["point"] = "point"


class Block(_Cube):
    """The test of `Point` by finite elements, on `cells` boxes of six tetrahedra."""

    kind: Literal["block"] = "block"
    cells: tuple[Count, Count, Count] = (1, 1, 1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_cells(self.cells)
        return self


class Sheet(Spec):
    """A sheet pre-stretched across its width (X1), gripped at both X2 edges, with electrodes on its faces.

    Dimensions are those of the whole sheet at rest. One eighth is meshed with `cells` boxes of six
    tetrahedra. Boxes at the centre are about `grading` times as long as those at the grip and the free edge.
    """

    kind: Literal["sheet"] = "sheet"
    width: Positive = 100.0
    length: Positive = 70.0
    thickness: Positive = 1.0
    prestretch: Annotated[Real, Field(ge=1)] = 2.0
    cells: tuple[Count, Count, Count] = (14, 12, 1)
    grading: Annotated[Real, Field(ge=1, le=1000)] = 5.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_cells(self.cells)
        return self
