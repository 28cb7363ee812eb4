"""The paper's pre-stretched sheet between two grips."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from dielast.simulate.cases.history import History
from dielast.simulate.cases.interfaces.baseline import Baseline, HasBaseline
from dielast.simulate.cases.interfaces.networks import HasBoundaryValues, Numbers
from dielast.simulate.cases.specimens.specimen import Boxes, Specimen, check_thickness
from dielast.simulate.result import Result
from dielast.simulate.settings import Positive, Real, Unit

_GRIP_LAYER = 0.03  # the fraction of the half length over which the lifting leaves its value at the grip


class Sheet(Specimen, HasBaseline, HasBoundaryValues):
    """A sheet pre-stretched across its width (X1), gripped at both X2 edges, with electrodes on its faces.

    Dimensions are those of the whole sheet at rest, in mm. One eighth is meshed with `cells` boxes of six
    tetrahedra. Boxes at the centre are about `grading` times as long as those at the grip and the free edge.
    """

    fe_problem = "sheet"
    mesh_keys = ("cells", "grading")

    kind: Literal["sheet"] = "sheet"
    width: Annotated[Positive, Unit("mm")] = 100.0
    length: Annotated[Positive, Unit("mm")] = 70.0
    thickness: Annotated[Positive, Unit("mm")] = 1.0
    prestretch: Annotated[Real, Field(ge=1)] = 2.0
    cells: Boxes = (14, 12, 1)
    grading: Annotated[Real, Field(ge=1, le=1000)] = 5.0

    @model_validator(mode="after")
    def _check_thickness(self) -> Self:
        check_thickness(self.thickness, min(self.width, self.length) / 5)
        return self

    def prescribed_I1(self, history: History) -> float:
        """The pre-stretch is uniaxial. After it, the sheet keeps its width at the grips, and may narrow between."""
        length = history.stretch / self.prestretch**0.5
        return max(self.prestretch**2 + 2 / self.prestretch, (length**2 + 2 / length).max())

    def notes(self, history: History, result: Result) -> dict[str, str]:
        area = result.curves["compressed_area"]
        if result.status != "ok" or not len(times := result.time[area > 0.01]):
            return {}
        return {
            "compressed": f"Up to {area.max():.0%} of the sheet is under compression between t = {times[0]:.4g} and "
            f"{times[-1]:.4g} s, where a real one may wrinkle."
        }

    @classmethod
    def baseline(cls, config: Mapping[str, Any]) -> Baseline:
        """Pure shear: all of the sheet keeps the width that it has in the grips."""
        return Baseline(
            config["length"], config["width"], config["thickness"], config["prestretch"], axes=(1, 0, 2)
        )

    @classmethod
    def lengths(cls, number: Numbers) -> tuple[Any, Any, Any]:
        return number("width") / 2, number("length") / 2, number("thickness") / 2

    @classmethod
    def boundary_values(
        cls, xp: Any, number: Numbers, loads: Mapping[str, Any], position: tuple[Any, Any, Any]
    ) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        (x, y, z), size, prestretch = position, cls.lengths(number), number("prestretch")
        stretch, voltage = loads["stretch"], loads["voltage"]
        ungripped = xp.tanh((1 - y) / _GRIP_LAYER)
        thinning = 1 + (1 / stretch - 1) * ungripped
        lifting = (
            size[0] * x * (prestretch - 1),
            size[1] * y * (stretch * prestretch**-0.5 - 1),
            size[2] * z * (thinning * prestretch**-0.5 - 1),
            voltage * (1 + z) / 2,
        )
        return lifting, (x * ungripped, 4 * y * (1 - y), z * ungripped, 4 * z * (1 - z))
