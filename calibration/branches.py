"""Maxwell branches in place of a material's viscous part: where they start, and how many the tests support."""

from collections.abc import Sequence

import numpy as np

from dielast.calibration.lab.measurement import Measurement, is_viscous
from dielast.simulate import InputError, Material

MOST_BRANCHES = 12  # one for each decade of time is enough, and no test spans more decades
MOST_CHOSEN = 6  # by `branches=auto`, which pays a whole fit for each; measured VHB needs three


def shows_viscosity(tests: Sequence[Measurement]) -> bool:
    """Whether the tests can tell viscosity from elasticity. Single ramps at about one rate cannot."""
    rates = [test.steady_rate for test in tests if test.time_scales]
    steady = [rate for rate in rates if rate is not None]
    return len(steady) < len(rates) or (bool(steady) and max(steady) > 1.5 * min(steady))


def with_branches(start: Material, count: int, tests: Sequence[Measurement]) -> Material:
    """`start` with `count` branches, which share its viscous modulus and span the time scales of the `tests`."""
    scales = np.log([scales for test in tests if (scales := test.time_scales)])
    if count and not len(scales):
        raise InputError(
            "branches needs a mechanical test to fit them to: leave it out for a permittivity alone"
        )
    parameters = {key: value for key, value in start.parameters().items() if not is_viscous(key)}
    total = sum(branch.nu1 + branch.nu2 for branch in start.viscous_branches) or start.shear_modulus
    for number in range(1, count + 1):
        tau = float(np.exp(scales.min() + np.ptp(scales) * (number - 0.5) / count))
        parameters |= {f"branches.b{number}.nu": total / count, f"branches.b{number}.tau": tau}
    return Material.from_parameters(parameters)


def in_order(names: Sequence[str], material: Material) -> list[int]:
    """The permutation of the fitted parameters `names` that numbers the branches from the fastest to the slowest."""
    ranked = sorted(material.branches, key=lambda name: material.branches[name].tau)
    sources = {f"branches.b{number}": f"branches.{name}" for number, name in enumerate(ranked, 1)}
    moved = [
        ".".join((sources.get(head, head), tail)).lstrip(".")
        for head, _, tail in (n.rpartition(".") for n in names)
    ]
    return [names.index(name) for name in moved]
