"""The functions of a learned law, drawn beside those of the parametric fit."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from dielast.report import Page, new_figure
from dielast.simulate import Material
from dielast.simulate.constitutive import reference

_COLUMNS = 3  # a row for each branch
_BEYOND = 1.3  # times the tested range, to show how the law goes on


class _Function(NamedTuple):
    title: str
    x_label: str
    y_label: str
    tested: float  # where the tests end along x
    of: Callable[[Material, Any], Any]


def add_learned_functions(page: Page, learned: Material, parametric: Material) -> None:
    """One panel for each network of `learned`."""
    functions = list(_functions(learned))
    figure, grid = new_figure(-(-len(functions) // _COLUMNS), min(len(functions), _COLUMNS))
    for axes, function in zip(grid.flat, functions, strict=False):
        is_permittivity = function.title == "permittivity"
        end = function.tested / _BEYOND**2 if is_permittivity else function.tested * _BEYOND
        x = np.geomspace(end, 1, 200) if is_permittivity else np.linspace(0, end, 200)
        for label, material, colour in (("parametric", parametric, "C1"), ("learned", learned, "C9")):
            with np.errstate(invalid="ignore"):  # beyond Gent's limit
                y = function.of(material, x) + 0 * x
            axes.plot(x, np.where(y > 0, y, np.nan), color=colour, label=label)
        axes.axvspan(function.tested, end, color="0.92", label="beyond the tests")
        axes.set(xlabel=function.x_label, ylabel=function.y_label)
        axes.set(xscale="log") if is_permittivity else axes.set(yscale="log")
        axes.set_title(function.title, fontsize="medium")
    for axes in grid.flat[len(functions) :]:
        axes.remove()
    grid[0, 0].legend(fontsize="small")
    page.heading("The learned functions")
    page.figure(
        figure,
        "Each viscosity is drawn with its other variable at rest. A fast branch is strained far less than the "
        "specimen, and where no test has taken it, its factors stay level.",
    )


def _functions(learned: Material) -> Iterator[_Function]:
    networks = learned.learned
    assert networks is not None
    strain = networks.tested.I1 - 3
    if networks.modulus:
        yield _Function(
            "equilibrium",
            "I1 - 3",
            "modulus (kPa)",
            strain,
            lambda m, x: reference.equilibrium_modulus(m, 3 + x),
        )
    if networks.modulus_i2 and networks.tested.I2:
        yield _Function(
            "second invariant",
            "I2 - 3",
            "modulus (kPa)",
            networks.tested.I2 - 3,
            lambda m, x: reference.modulus_in_I2(m, 3 + x),
        )
    if networks.permittivity:
        along = "squared stretch along the field"
        yield _Function("permittivity", along, "ε0", networks.tested.along_field, reference.true_permittivity)
    for name, own in networks.branches.items():
        assert own.viscosity_by_stress is not None
        yield from _of_branch(name, strain, own.viscosity_by_stress.knots[-1] * learned.branches[name].nu)


def _of_branch(name: str, strain: float, stress: float) -> Iterator[_Function]:
    def networks(m: Material) -> Any:
        return m.branch_networks[bool(m.paper_branch) + list(m.branches).index(name)]

    def modulus(m: Material, x: Any) -> Any:
        return reference.branch_modulus(m.branches[name].branch, 3 + x, networks(m))

    def by_stress(m: Material, x: Any) -> Any:
        branch = m.branches[name].branch
        return branch.eta0 * reference.viscosity_factor(networks(m).viscosity_by_stress, x / branch.nu1)

    def by_strain(m: Material, x: Any) -> Any:
        return m.branches[name].branch.eta0 * reference.viscosity_factor(networks(m).viscosity_by_strain, x)

    yield _Function(f"branch {name}", "I1e - 3", "modulus (kPa)", strain, modulus)
    yield _Function(f"branch {name}", "stress √J2 (kPa)", "viscosity (kPa s)", stress, by_stress)
    yield _Function(f"branch {name}", "I1v - 3", "viscosity (kPa s)", strain, by_strain)
