"""Which of a case's curves show what it does."""

from collections.abc import Mapping

from dielast.simulate.channels import Channel

AT_REST = 1e-9  # a curve that spans less holds only round-off
_LEAST_SHOWN = 0.01  # of the largest motion; symmetry keeps a smaller one still, but for the mesh's error


def most_moving(spans: Mapping[Channel, float]) -> list[Channel]:
    """The mechanical responses that change, by how far each `spans`.

    The whole specimen's come first, and then the motions of its parts. Reactions count only if nothing else does.
    """
    moving = [each for each in spans if spans[each] > AT_REST and not each.is_odd]
    parts = sorted(
        (each for each in moving if each.is_local and each.is_motion), key=lambda each: -spans[each]
    )
    whole = [each for each in moving if not each.is_local]
    return whole + [each for each in parts if spans[each] > _LEAST_SHOWN * spans[parts[0]]] or moving
