"""The stretch of a specimen, from whichever measure of its deformation a table has."""

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.errors import InputError
from dielast.simulate.readers.columns import Columns
from dielast.simulate.readers.parsing.names import dimension_of, is_true_measure, plainly_named

MAX_STRETCH = 20.0  # no rubber reaches it, so such a number is in another unit
# The stretch as a power of the ratio of another dimension, in the modes of an incompressible film that fix it.
_POWERS = {
    "radial": {"equibiaxial": 1.0},
    "area": {"equibiaxial": 0.5, "pure_shear": 1.0},
    "thickness": {"equibiaxial": -0.5, "pure_shear": -1.0, "compression": 1.0},
}


def stretch_source(columns: Columns) -> str | None:
    """The column that gives the stretch: the stretch, else the strain, else the displacement."""
    taken = {each.name for each in columns.channels.further_loads}
    present = [
        each for each in ("stretch", "strain", "displacement") if each in columns and each not in taken
    ]
    # A vendor's strain is from the machine's gauge length. One that the user gives comes first.
    if columns.length is not None and "displacement" in present:
        asked = columns.form.columns or ()
        present = [q for q in present if q == "displacement" or q in asked or plainly_named(columns.label(q))]
    return next(iter(present), None)


def stretch_in(columns: Columns, mode: str | None = None) -> NDArray[np.float64] | None:
    """(row,), or None without a `stretch_source`.

    The `mode` of the test says what a strain of the area or the thickness means. In compression, a strain or a
    displacement may have either sign.
    """
    source = stretch_source(columns)
    if columns.form.length is not None and source != "displacement":
        cure = f". To use that, give columns: {{{source}: null}}" * ("displacement" in columns)
        columns.doubts.append(f"`length` has no effect, since the stretch is not from a displacement{cure}")
    if source is None:
        return None
    values = columns[source]
    if source == "displacement":
        if columns.length is None:
            raise InputError(
                f"{columns.path}: a displacement needs `length`, the gauge length in mm. If it is not prescribed, "
                "ignore it with columns: {displacement: null}"
            )
        values = values / columns.length
    if source != "stretch":
        values = -values if mode == "compression" and values.sum() > 0 else values
        is_true = is_true_measure(columns.label(source))
        values = np.exp(values.clip(max=100)) if is_true else 1 + values
        columns.notes += [f"{columns.label(source)!r} was read as a logarithmic strain"] * is_true
    cure = f'If it is in per cent, give units: {{{source}: "%"}}'
    if source == "displacement":
        cure = "Check `length`, and the unit of the displacement in `units`"
    at_rest = "it is 1 at rest, where the strain is 0"
    columns.refuse(values <= 0, f"the stretch must be positive ({at_rest}). {cure}")
    if source != "displacement" and (dimension := dimension_of(columns.label(source))):
        values = values ** _power(columns, source, dimension, mode, values)
        columns.notes.append(f"{columns.label(source)!r} was converted from the {dimension} {source}")
    columns.refuse(
        values > MAX_STRETCH,
        f"the {source} gives stretches up to {values.max():.4g}, which no rubber reaches. {cure}",
    )
    return values


def _power(
    columns: Columns, source: str, dimension: str, mode: str | None, ratios: NDArray[np.float64]
) -> float:
    label, powers = columns.label(source), _POWERS[dimension]
    if mode not in powers:
        raise InputError(
            f"{columns.path}: {label!r} gives the stretch only in the mode {' or '.join(powers)}. "
            f"Choose that, or ignore the column with columns: {{{source}: null}}"
        )
    if powers[mode] < 0 and (ratios - 1).sum() > 0:
        raise InputError(
            f"{columns.path}: {label!r} says that the film gets thicker. If it counts the thinning as positive, "
            f"give negate: [{source}]"
        )
    return powers[mode]
