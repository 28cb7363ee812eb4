"""What the field adds to the stress, and what the internal variable Ev adds to both stress and charge."""

from typing import Literal

import numpy as np

from dielast.report import new_figure
from dielast.simulate import Adaptive, Case, Material, Result, Table
from dielast.studies.findings import Findings, gap, solved
from dielast.studies.triangle import TriangleStudy

# The effect of Ev on a slow cycle is smaller than the default tolerance.
_SOLVER = Adaptive(tolerance=1e-10)
_SWEPT_RATES = np.logspace(-2, 6, 17)
_STYLES = {"mechanical": "C7-", "coupled": "C0-", "coupled without Ev": "C1--"}


class Dissipation(TriangleStudy):
    """Mechanical against coupled loading, with and without Ev."""

    kind: Literal["dissipation"] = "dissipation"

    def run(self, material: Material) -> Findings:
        findings = Findings("Mechanical and electric dissipation")
        findings.page.text(
            f"The stretch rises to {self.peak:g} and falls again. When coupled, a field along it follows to "
            f"{self.field:g} kV/mm. Without Ev, polarisation follows the field at once (eps_neq = n_k = 0)."
        )
        figure, grid = new_figure(2, len(self.rates))
        rows = []
        for rate, axes in zip(self.rates, grid.T, strict=True):
            results = self._solve(material, rate)
            for name, result in results.items():
                findings.add_curves(
                    "curves",
                    {"rate (1/s)": rate, "loading": name, "time (s)": result.time, "stretch": result.stretch}
                    | {"field (kV/mm)": result.voltage, "stress (kPa)": result.force}
                    | {"electric displacement (nC/mm2)": result.charge},
                )
                axes[0].plot(result.stretch, result.force, _STYLES[name], label=name)
                axes[1].plot(result.stretch, result.force - results["mechanical"].force, _STYLES[name])
            axes[0].set(title=f"{rate:g} /s", xlabel="stretch", ylabel="nominal stress (kPa)")
            axes[1].set(xlabel="stretch", ylabel="stress due to the field (kPa)")
            rows.append(_effects(rate, results))
        grid[0, 0].legend(fontsize="small")
        findings.figure("dissipation", figure, "The stress, and below it the part that the field adds.")
        findings.table(
            "summary",
            rows,
            "An effect is the largest difference between two curves, over the peak. "
            "Below 1e-9 it is the solver's noise, here and in the next figure.",
        )

        swept = [_effects(rate, self._solve(material, rate)) for rate in _SWEPT_RATES.tolist()]
        findings.tables["rates"] = swept
        figure, grid = new_figure()
        for key in ("effect of Ev on stress", "effect of Ev on charge"):
            grid[0, 0].loglog(_SWEPT_RATES, [row[key] for row in swept], "o-", markersize=3, label=key)
        grid[0, 0].set(xlabel="stretch rate (1/s)", ylabel="difference over the peak")
        grid[0, 0].legend()
        findings.figure("rates", figure, "The same wave at other speeds. The model has no inertia.")
        return findings

    def _solve(self, material: Material, rate: float) -> dict[str, Result]:
        coupled = Case(material=material, loading=self.loading(rate), solver=_SOLVER)
        return {
            "mechanical": solved(coupled.replace(loading=Table.from_arrays(*self.loads(rate)[:2]))),
            "coupled": solved(coupled),
            "coupled without Ev": solved(coupled.replace(material=material.replace(eps_neq=0, n_k=0))),
        }


def _effects(rate: float, results: dict[str, Result]) -> dict[str, float]:
    mechanical, coupled, settled = (results[name] for name in _STYLES)
    return {
        "rate (1/s)": rate,
        "dissipated energy (uJ/mm3)": float(coupled.curves["dissipated_energy"][-1]),
        "effect of the field on stress": gap(mechanical.force, coupled.force),
        "effect of Ev on stress": gap(settled.force, coupled.force),
        "effect of Ev on charge": gap(settled.charge, coupled.charge),
    }
