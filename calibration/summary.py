"""What the terminal, the metrics and the report all say about a calibration."""

import math

import numpy as np

from dielast.calibration.branches import shows_viscosity
from dielast.calibration.fit import Calibration, Comparison
from dielast.calibration.identifiability import LITTLE_EFFECT, ONE_RAMP
from dielast.calibration.lab.measurement import modes_of_strain
from dielast.calibration.lab.pooling import SAME_TEMPERATURE
from dielast.calibration.learning import Validation

IMPLAUSIBLE_RATIO = 300  # two elastomers differ by less, and Pa and kPa by more
POOR_ERROR = 0.2  # twice the published VHB's error on measured curves, so the input is likely at fault
_UNMOVED = 1e-3  # of a value; the tolerance at which a descent stops
_SHEAR_MODULI = (0.5, 2e4)  # kPa; the softest gels and the hardest rubbers lie within this range


def mean_error(calibration: Calibration, held_out: bool, stage: str) -> float | None:
    """The mean error `before` or `after` the fit. None if there is no such test, or one was not solved."""
    comparisons = (
        comparison for comparison in calibration.comparisons if comparison.test.held_out == held_out
    )
    errors = [comparison.test.error(getattr(comparison, stage)) for comparison in comparisons]
    return None if not errors or None in errors else float(np.mean(np.array(errors)))


def percent(error: float | None) -> str:
    """An error as it is shown."""
    return "not solved" if error is None else f"{error:.2%}"


def _viscosity_is_seen(calibration: Calibration) -> bool:
    return shows_viscosity([each.test for each in calibration.comparisons if not each.test.held_out])


def not_measured(calibration: Calibration) -> dict[str, str]:
    """The parameters that the fit has left at the values of the given material, each with the reason."""
    estimates, reasons = {estimate.name: estimate for estimate in calibration.estimates}, {}
    given = (calibration.given or calibration.start).parameters()
    for name, value in calibration.material.parameters().items():
        if name not in given or not math.isclose(value, given[name], rel_tol=_UNMOVED):
            continue
        if name not in estimates:
            reasons[name] = "it was not fitted, and is inherited from the starting material"
        elif estimates[name].remark in (LITTLE_EFFECT, ONE_RAMP):
            reasons[name] = f"it {estimates[name].remark}"
    return reasons


def headlines(calibration: Calibration) -> list[str]:
    """The mean errors, and the parameters that are not measured or not identifiable."""
    lines = [
        f"Mean error of the {group} tests: {percent(mean_error(calibration, held_out, 'before'))} before, "
        f"{percent(mean_error(calibration, held_out, 'after'))} after."
        for group, held_out in (("fitted", False), ("held-out", True))
        if any(comparison.test.held_out == held_out for comparison in calibration.comparisons)
    ]
    if calibration.parametric:
        lines.append(_validated(calibration.validation))
    if calibration.validation and calibration.validation.strength:
        lines.append(_learned_or_parametric(calibration))
    if device := [each for each in calibration.estimates if each.name in calibration.first_guesses]:
        lines.append(f"The device has {', '.join(f'{each.name} = {each.value:.4g}' for each in device)}.")
    if errors := calibration.errors_by_branches:
        tried = ", ".join(f"{percent(error)} with {count}" for count, error in errors.items())
        lines.append(
            f"The tests support branches={len(calibration.material.branches)}. The error is {tried}."
        )
    if unmeasured := not_measured(calibration):
        lines.append(f"Not measured, so these only reflect the starting material: {', '.join(unmeasured)}.")
    if loose := [
        each.name for each in calibration.estimates if not each.determined and each.name not in unmeasured
    ]:
        lines.append(f"These are not identifiable from the data: {', '.join(loose)}.")
        if set(calibration.determinable) & set(loose):
            lines.append(
                f"With the rest fixed, these would be identifiable: {', '.join(calibration.determinable)}."
            )
    for each in calibration.comparisons:
        offsets = each.test.offsets(each.after).items()
        notes = [*each.test.notes, *(f"its {name} has an offset of {shift:+.4g}" for name, shift in offsets)]
        if units := each.test.assumed_units:
            notes.append(f"where it states no unit, it was read as {', '.join(units)}")
        lines += [f"{each.test.label}: {note}." for note in notes]
    return lines + limits_of(calibration)


def limits_of(calibration: Calibration) -> list[str]:
    """What the form of the law or the choice of the tests leaves open."""
    modes = modes_of_strain(each.test for each in calibration.comparisons if not each.test.held_out)
    lines = []
    if advice := calibration.advice:
        keys = " ".join(f"material.{key}={value:.3g}" for key, value in advice.keys.items())
        lines.append(
            f"The law misses these modes systematically, and {advice.term} would lower its error from "
            f"{percent(advice.without)} to {percent(advice.error)}: add {keys} to the start, and to any `fit`."
        )
    if modes and modes <= {"uniaxial", "pure_shear"}:
        tested = " and ".join(
            {"uniaxial": "uniaxial tension", "pure_shear": "shear"}[mode] for mode in sorted(modes)
        )
        lines.append(
            f"The material was fitted in {tested} alone, so it is unmeasured in equibiaxial tension, in which "
            "actuators work. Add such a test or an actuator's log, and fit mu_i2 too."
        )
    return lines


def _validated(validation: Validation | None) -> str:
    if validation is None:
        return "One fitted test cannot show whether networks would predict another, so their weights stay at zero."
    return (
        f"Left out in turn, the fitted tests are predicted within {percent(validation.parametric)} by the parametric "
        f"law, and within {percent(validation.learned)} with networks."
        + " That is no clear gain, so their weights stay at zero."
        * (validation.strength is None)
    )


def _learned_or_parametric(calibration: Calibration) -> str:
    fitted = percent(mean_error(calibration, False, "parametric"))
    said = f"The parametric law that it was learned from is {fitted} off the fitted tests"
    if not any(comparison.test.held_out for comparison in calibration.comparisons):
        return f"{said}. No test is held out, so nothing shows which of the two predicts better."
    learned, parametric = (mean_error(calibration, True, stage) for stage in ("after", "parametric"))
    is_better = learned is not None and (parametric is None or learned < parametric)
    verdict = (
        "the learned law did better"
        if is_better
        else "the parametric law did better, so prefer parametric.yaml"
    )
    return f"{said}, and {percent(parametric)} off the held-out ones. On those, {verdict}."


def warnings_of(calibration: Calibration) -> list[str]:
    """Reasons to distrust the result."""
    found, material = [], calibration.material
    if not calibration.converged:
        found.append("The fit was still improving when it stopped: run it again from the fitted material.")
    viscous = sum(branch.nu1 + branch.nu2 for branch in material.viscous_branches)
    relaxing = viscous / (viscous + material.shear_modulus)
    is_mechanical = any(each.test.time_scales and not each.test.held_out for each in calibration.comparisons)
    if relaxing > 0.01 and is_mechanical and not _viscosity_is_seen(calibration):
        found.append(
            "The viscosity is not measured, because no fitted test has a hold, an unloading or a second rate. "
            f"Yet the material has one, as its start had, and loses {relaxing:.0%} of its stiffness as it relaxes. "
            "Add such a test, or start from material=elastic if the rubber is nearly elastic."
        )
    eps_eq, m_k, *_ = material.polarisation
    if m_k > eps_eq:
        found.append(
            "m_k exceeds eps_eq, so the permittivity turns negative where the material is stretched "
            f"along the field by more than {(m_k / (m_k - eps_eq)) ** 0.5:.3g}."
        )
    if is_mechanical and not _SHEAR_MODULI[0] < material.shear_modulus + viscous < _SHEAR_MODULI[1]:
        found.append(
            f"A shear modulus of {material.shear_modulus + viscous:.3g} kPa is not that of a rubber: "
            "check the units of the tests, and their `length` and `area`."
        )
    temperatures = [kelvin for each in calibration.comparisons if (kelvin := each.test.temperature)]
    if temperatures and np.ptp(temperatures) > SAME_TEMPERATURE:
        found.append(
            f"The tests' temperatures differ by {np.ptp(temperatures):.3g} degrees, but the model has no "
            "temperature: fit each one apart."
        )
    return found + [warning for each in calibration.comparisons for warning in _warnings_of_test(each)]


def _warnings_of_test(comparison: Comparison) -> list[str]:
    test, error = comparison.test, comparison.test.error(comparison.after)
    found = [f"{test.label}: {warning}." for warning in test.warnings]
    assumed = f" It states no unit, so it was read as {', '.join(test.assumed_units)}: set `units` if that is wrong."
    assumed *= bool(test.assumed_units)
    sizes = np.linalg.norm(np.array([test.measured, test.aligned(comparison.before)]) - test.origin, axis=1)
    if sizes.max() > IMPLAUSIBLE_RATIO * sizes.min():
        found.append(
            f"{test.label} is over {IMPLAUSIBLE_RATIO} times off the starting material: check its units.{assumed}"
        )
    if error is None:
        found.append(f"{test.label} cannot be solved to its end with the fitted material.")
    elif error > POOR_ERROR:
        found.append(f"The fitted material is {error:.0%} off {test.label}.{assumed} {test.cures}")
    return found


def left_out_lines(calibration: Calibration) -> list[str]:
    """A line for each test that has rows which were left out."""
    tests = (each.test for each in calibration.comparisons if each.test.left_out)
    return [
        f"Left out of {test.label}: {'; '.join(map(str, test.left_out[:5]))}{'; …' * (len(test.left_out) > 5)}."
        for test in tests
    ]
