"""The paper's 1-D problem: stretch and field along one axis rise and fall together."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from dielast.simulate import Table
from dielast.simulate.settings import Positive, Real
from dielast.studies.findings import Study, Values

INTERVALS = 200  # between reported times; even, so that the peak is one of them


class TriangleStudy(Study):
    """Waves to the stretch `peak` and the `field` in kV/mm, at each of the stretch `rates` in 1/s."""

    rates: Values = (0.01, 0.03, 0.05)
    peak: Annotated[Real, Field(gt=1, le=10)] = 3.0
    field: Positive = 20.0

    def wave(self, rate: float) -> tuple[float, float, float]:
        """The time to the peak in s, the peak stretch and the peak field in kV/mm."""
        return (self.peak - 1) / rate, self.peak, self.field

    def loads(self, rate: float) -> NDArray[Any]:
        """(3, n): the reported times in s, and the stretch and the field in kV/mm at them."""
        phase = np.linspace(0, 2, INTERVALS + 1)
        share = 1 - np.abs(phase - 1)
        return np.array([phase * self.wave(rate)[0], 1 + share * (self.peak - 1), share * self.field])

    def loading(self, rate: float) -> Table:
        """The wave as a loading of `specimen=point`."""
        return Table.from_arrays(*self.loads(rate))
