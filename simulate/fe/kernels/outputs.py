"""What is computed from a converged stage: internal variables, stress, energies and their errors."""

from numpy.typing import NDArray

from dielast.simulate.constitutive import dielectric, hyperelastic, law, learned
from dielast.simulate.constitutive import tensors as t
from dielast.simulate.constitutive.layout import Materials, offsets
from dielast.simulate.fe.kernels.cells import TRIAL, Body, Elements, recall
from dielast.simulate.jit import kernel

# The integrals that `inspect` sums: the dissipated power, `law.energies`, three volumes, and the electric
# energy times the change of volume.
TOTALS = offsets(
    power=1,
    stored=1,
    mechanical=1,
    electric=1,
    negative_permittivity=1,
    untested=1,
    softened=1,
    swollen=1,
)


@kernel
def inspect(
    body: Body, trial: NDArray,
    internal: NDArray, rates: NDArray, cauchy: NDArray, field: NDArray, totals: NDArray,
) -> tuple[float, float]:  # fmt: skip
    """Fill the internal variables and their rates (point, component), the Cauchy stress and the true field.

    Adds to `totals` (TOTALS.size,), and returns the largest |det Cv - 1| and the largest `hyperelastic.locking`.
    """
    elements, materials = Elements(*body[0]), Materials(*body[1])
    first_point, volumes, drift, locking = elements.first_point, elements.volumes, 0.0, 0.0
    for c in range(len(first_point) - 1):
        m, branches = materials.constants[c], materials.branches[c]
        for q in range(first_point[c], first_point[c + 1]):
            (F, p, s), flows, volume = recall(m, branches, trial[q]), trial[q, TRIAL.size :], volumes[q]
            bulk = law.constraint(m, s, p)
            law.fill_internal(m, s, flows, internal[q])
            t.put(cauchy[q], 0, t.scale(1 / s.J, t.push_forward(F, law.response(m, s, bulk)[0])))
            t.put(field[q], 0, dielectric.true_field(F, s.C, s.E))
            stored, mechanical, electric = law.energies(m, s, bulk)
            totals[TOTALS.power] += volume * law.fill_rates(m, s, bulk, flows, rates[q])
            totals[TOTALS.stored] += volume * stored
            totals[TOTALS.mechanical] += volume * mechanical
            totals[TOTALS.electric] += volume * electric
            totals[TOTALS.swollen] += volume * electric * abs(p) / m.kappa
            totals[TOTALS.negative_permittivity] += volume * dielectric.has_negative_permittivity(m, s.C)
            totals[TOTALS.softened] += volume * dielectric.is_softening(m, s.C, s.E)
            I1 = s.isochoric * t.trace(s.C)
            totals[TOTALS.untested] += volume * learned.is_untested(m, I1, s.C, s.E)
            drift, locking = max(drift, law.volume_drift(m, flows)), max(locking, hyperelastic.locking(m, I1))
    return drift, locking


@kernel
def error_energies(body: Body, trial: NDArray, errors: NDArray, step: float) -> tuple[float, float]:
    """The integrals of `law.error_energies`, for `errors` (point, component) in the internal variables."""
    elements, materials = Elements(*body[0]), Materials(*body[1])
    first_point, volumes, mechanical, electric = elements.first_point, elements.volumes, 0.0, 0.0
    for c in range(len(first_point) - 1):
        m, branches = materials.constants[c], materials.branches[c]
        for q in range(first_point[c], first_point[c + 1]):
            state = recall(m, branches, trial[q])[2]
            densities = law.error_energies(m, state, trial[q, TRIAL.size :], errors[q], step)
            mechanical += volumes[q] * densities[0]
            electric += volumes[q] * densities[1]
    return mechanical, electric
