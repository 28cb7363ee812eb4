"""Run one of the paper's studies, and write its report, figures and CSV tables.

  integrators   the paper's RK5, backward Euler and BDF, and our own, on its triangle waves
  dissipation   mechanical against coupled loading, with and without the internal variable Ev
  spectroscopy  permittivity and loss against frequency and pre-stretch, beside the closed form
  sheet         the gripped sheet: force, contours, mesh convergence and the error of homogeneity

Examples:
  dielast study study=spectroscopy out=spectra
  dielast study study=integrators 'study.rk5_rates=[]'
"""

from collections.abc import Mapping
from typing import Any

from dielast.cli.paths import output_folder
from dielast.simulate.cases.files import material_from_config
from dielast.simulate.errors import InputError
from dielast.studies.dissipation import Dissipation
from dielast.studies.findings import Study
from dielast.studies.integrators import Integrators
from dielast.studies.sheet import SheetStudy
from dielast.studies.spectroscopy import Spectroscopy

_STUDIES: dict[str, type[Study]] = {
    "integrators": Integrators,
    "dissipation": Dissipation,
    "spectroscopy": Spectroscopy,
    "sheet": SheetStudy,
}


def main(config: Mapping[str, Any]) -> int:
    """Run the study, and write its files once it is complete."""
    kind = config["study"]["kind"]
    if kind not in _STUDIES:
        raise InputError(f"study.kind={kind!r}: choose from {', '.join(_STUDIES)}")
    study = _STUDIES[kind].parse(config["study"], "study")
    material, out = material_from_config(config["material"]), output_folder(config)
    if not material.is_dielectric:
        raise InputError(
            "every study applies a voltage, but the material has no permittivity: give material.eps_eq"
        )
    if material.density:
        raise InputError("the paper's studies have no inertia: set material.density=null")
    if kind != "sheet" and not material.eps_neq:
        raise InputError(
            f"study={kind} is about electric relaxation, which needs a material.eps_neq other than 0"
        )
    study.run(material).write(out)
    print(f"Report: {out / 'report.html'}")
    return 0
