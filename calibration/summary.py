"""What the terminal, the metrics and the report all say about a calibration."""

import numpy as np

from dielast.calibration.fit import Calibration

IMPLAUSIBLE_RATIO = 300  # between elastomers there is less, and between Pa and kPa more
POOR_ERROR = 0.2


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


def headlines(calibration: Calibration) -> list[str]:
    """The mean errors, and the parameters that are not identifiable."""
    lines = [
        f"Mean error of the {group} tests: {percent(mean_error(calibration, held_out, 'before'))} before, "
        f"{percent(mean_error(calibration, held_out, 'after'))} after."
        for group, held_out in (("fitted", False), ("held-out", True))
        if any(comparison.test.held_out == held_out for comparison in calibration.comparisons)
    ]
    if loose := [estimate.name for estimate in calibration.estimates if not estimate.determined]:
        lines.append(f"These are not identifiable from the data: {', '.join(loose)}.")
        if set(calibration.determinable) & set(loose):
            lines.append(
                f"With the rest fixed, these would be identifiable: {', '.join(calibration.determinable)}."
            )
    return lines


def warnings_of(calibration: Calibration) -> list[str]:
    """Reasons to distrust the result."""
    found = []
    if not calibration.converged:
        found.append("The fit was still improving when it stopped: run it again from the fitted material.")
    m_k, eps_eq = calibration.material.m_k or 0.0, calibration.material.eps_eq or 0.0
    if m_k > eps_eq:
        found.append(
            "m_k exceeds eps_eq, so the permittivity turns negative where the material is stretched "
            f"along the field by more than {(m_k / (m_k - eps_eq)) ** 0.5:.3g}."
        )
    for comparison in calibration.comparisons:
        test, error = comparison.test, comparison.test.error(comparison.after)
        sizes = np.array([np.linalg.norm(test.measured), np.linalg.norm(comparison.before)])
        if sizes.max() > IMPLAUSIBLE_RATIO * sizes.min():
            found.append(
                f"{test.label} is over {IMPLAUSIBLE_RATIO} times off the starting material: check its units. "
                f"It was read as {test.description}."
            )
        if error is None:
            found.append(f"{test.label} cannot be solved to its end with the fitted material.")
        elif error > POOR_ERROR:
            found.append(f"The fitted material is {error:.0%} off {test.label}.")
    return found
