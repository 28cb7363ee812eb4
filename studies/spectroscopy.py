"""Permittivity and loss from runs in the time domain, beside their closed form."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.signal.windows import hann

from dielast.datasets.progress import Progress
from dielast.report import new_figure
from dielast.simulate import Case, Material, Point, Sine
from dielast.simulate.constitutive.spectrum import complex_permittivity, relaxation_time
from dielast.simulate.constitutive.terms import EPSILON_0
from dielast.simulate.settings import Count, Positive
from dielast.studies.findings import Findings, Study, Values, gap, solved

_CYCLES = 12  # the first half lets the start die away


def measure_permittivity(material: Material, frequency: float, prestretch: float) -> complex:
    """ε' - iε'' in multiples of ε0, of a film held at an equibiaxial `prestretch`, at `frequency` in Hz."""
    loading = Sine(frequency=frequency, cycles=_CYCLES, stretch=prestretch, voltage_amplitude=1.0)
    result = solved(Case(material=material, specimen=Point(mode="equibiaxial"), loading=loading))
    late = slice(len(result.time) // 2, -1)
    # At high frequency the start outlasts the run, as a slow drift that the window keeps out.
    probe = hann(len(result.time[late]), sym=False) * np.exp(-2j * np.pi * frequency * result.time[late])
    capacitance = (probe @ result.charge[late]) / (probe @ result.voltage[late])
    return complex(capacitance / (EPSILON_0 * prestretch**4))


class Spectroscopy(Study):
    """`points` frequencies from `lowest` to `highest` in Hz, at each of the equibiaxial `prestretches`."""

    kind: Literal["spectroscopy"] = "spectroscopy"
    prestretches: Values = (1.0, 1.5, 2.0, 3.0)
    lowest: Positive = 0.1
    highest: Positive = 1e7
    points: Annotated[Count, Field(ge=2, le=1000)] = 33

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.lowest >= self.highest:
            raise ValueError(f"lowest={self.lowest:g} must be below highest={self.highest:g}")
        return self

    def run(self, material: Material) -> Findings:
        findings = Findings("Dielectric spectroscopy")
        findings.page.text(
            f"A film is held at an equibiaxial pre-stretch under {_CYCLES} periods of an alternating voltage. "
            "Its apparent permittivity is the ratio of the Fourier components of charge and voltage over "
            "the later half, times the deformed thickness over the deformed area."
        )
        frequency = np.geomspace(self.lowest, self.highest, self.points)
        smooth = np.geomspace(self.lowest, self.highest, 400)
        figure, grid = new_figure(1, 2, width=10, height=3.8)
        rows = []
        for index, prestretch in enumerate(self.prestretches):
            measured = np.empty(self.points, complex)
            with Progress(f"Pre-stretch {prestretch:g}", self.points) as progress:
                for point, value in enumerate(frequency.tolist()):
                    measured[point] = measure_permittivity(material, value, prestretch)
                    progress.advance()
            exact, line = (complex_permittivity(material, at, prestretch**-2) for at in (frequency, smooth))
            findings.add_curves(
                "curves",
                {"prestretch": prestretch, "frequency (Hz)": frequency}
                | {"permittivity": measured.real, "loss": -measured.imag}
                | {"closed-form permittivity": exact.real, "closed-form loss": -exact.imag},
            )
            rows.append(
                {"prestretch": prestretch, "relaxation time (s)": relaxation_time(material, prestretch**-2)}
                | {"permittivity error": gap(measured.real, exact.real)}
                | {"loss error": gap(measured.imag, exact.imag)}
            )
            for axes, factor in zip(grid[0], (1, 1j), strict=True):
                axes.semilogx(smooth, (factor * line).real, f"C{index}", label=f"pre-stretch {prestretch:g}")
                axes.semilogx(frequency, (factor * measured).real, f"C{index}o", markersize=3.5)
        grid[0, 0].set(xlabel="frequency (Hz)", ylabel="apparent permittivity (ε0)")
        grid[0, 1].set(xlabel="frequency (Hz)", ylabel="loss (ε0)")
        grid[0, 1].legend()
        findings.figure(
            "spectroscopy", figure, "Dots are runs in the time domain, and lines the closed form."
        )
        findings.table(
            "summary", rows, "An error is the largest difference from the closed form, over its peak."
        )
        return findings
